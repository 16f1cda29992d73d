"""The gaps around a level, as far as the levels and starts of a search show them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np

from ...operators.sector import Sector
from ..refine.close_pair import ClosePair
from ..verdict import gaps, order
from ..verdict.errors import Gap
from ..verdict.gaps import Neighbour
from ..verdict.tolerances import Tolerances
from .level import Level
from .starts import EVOLVED, GAP, HERMITIAN, Start

# Levels further apart than this many couplings are not worth diagonalising in pairs. This only saves time.
_NEARBY = 0.05
# Each level of a cluster is unmixed at most this often.
_MOST_UNMIXINGS = 10


class Neighbours:
    """`levels` and `starts` are those of a pool. `others` holds the rest of the spectrum, where that is known, and
    `passed_over` eigenvalues that are known beforehand and not ranked."""

    def __init__(
        self, levels: list[Level], starts: list[Start], sector: Sector, tolerances: Tolerances,
        passed_over: Sequence[complex],
    ) -> None:  # fmt: skip
        self._sector = sector
        self._levels, self._starts, self._tolerances, self.passed_over = levels, starts, tolerances, passed_over
        self.others: np.ndarray | None = None
        self._close: dict[tuple[Level, Level], Neighbour] = {}
        self._unmixings = 0

    def beyond(self, levels: Sequence[Level]) -> list[Level]:
        """Return the ends of the random starts that were deflated against all these. They tell the gap."""
        numbers = {level.number for level in levels}
        free = (x for x in self._starts if x.kind in (GAP, HERMITIAN, EVOLVED) and numbers <= set(x.deflated))
        ends = {start.level for start in free if start.level not in start.deflated}
        return [level for level in self._levels if level.number in ends]

    def are_all_known(self) -> bool:
        """Return whether the matrix has given every level, or sweeps have found as many as a tiny sector has."""
        count = len(self._levels) + len(self.passed_over)
        is_sharp = all(level.pair.right.residual <= order.SHARP for level in self._levels)
        return self.others is not None or (is_sharp and count >= self._sector.dimension(cap=count + 1))

    def horizon(self, level: Level) -> float:
        """Return how far around `level` the levels found can be taken for all: as far as a deflated start had to go."""
        distances = (abs(other.pair.value - level.pair.value) for other in self.beyond([level]))
        return math.inf if self.are_all_known() else max(distances, default=-1.0)

    def bounding(self, level: Level) -> list[Level]:
        """Return the others that count. A state that has not settled is no level, unless it lies `beyond` this one."""
        beyond = self.beyond([level])

        def counts(other: Level) -> bool:
            apart, residual = abs(other.pair.value - level.pair.value), other.pair.right.residual
            return residual <= order.SETTLED or gaps.is_resolved_gap(apart, residual) or other in beyond

        return [other for other in self._levels if other is not level and counts(other)]

    def _around(self, level: Level, horizon: float) -> list[Neighbour]:
        value, residual = level.pair.value, level.pair.right.residual
        found = [gaps.neighbour(abs(x - value), residual, None) for x in self.passed_over if abs(x - value) <= horizon]
        for other in self.bounding(level):
            if (apart := abs(other.pair.value - value)) <= horizon:
                worse = max(residual, other.pair.right.residual)
                found.append(gaps.neighbour(apart, worse, self._close.get((level, other))))
        if self.are_all_known():
            distances = [] if self.others is None else np.abs(self.others - value).tolist()
            found += gaps.exact_neighbours(distances, self._tolerances.value)
        return found

    def gaps(self, level: Level) -> list[Gap]:
        """Return the gaps that a verdict can rest on."""
        return gaps.gaps_between(self._around(level, self.horizon(level)), level.pair.overlap, self._tolerances.value)

    def gaps_at_hand(self, level: Level) -> list[Gap]:
        """Return the gaps to the levels found, which will do for ranking it."""
        resolved = [neighbour for neighbour in self._around(level, math.inf) if neighbour.is_resolved]
        return gaps.gaps_between(resolved, level.pair.overlap, self._tolerances.value)

    def shifts(self, level: Level) -> dict[Level, float]:
        """Return how far its mixing with each close level moves its value."""
        return {other: close.shift for (own, other), close in self._close.items() if own is level}

    def weigh_close_pairs(self, wanted: list[Level], rng: np.random.Generator | None) -> None:
        """Diagonalise each wanted level together with each close one. Given `rng`, unmix those that need it."""
        self._close, tolerances = {}, self._tolerances
        refined = [level for level in self._levels if level.is_refined]
        for first, second in itertools.combinations(refined, 2):
            a, b, apart = first.pair, second.pair, abs(first.pair.value - second.pair.value)
            if first not in wanted or apart > _NEARBY:
                continue
            is_needed = second in wanted or second in self.beyond([first]) or apart <= tolerances.value
            if not (is_needed and (close := ClosePair(a, b)).is_regular):
                continue
            magnification = close.magnification(tolerances.vectors).tolist()
            mixture = gaps.Mixture(close.shifts, close.splitting, close.mixing, a.figures, b.figures, magnification)
            has_stalled = max(a, b, key=lambda pair: pair.residual).has_stalled()
            may_unmix = self._unmixings < _MOST_UNMIXINGS * (len(wanted) + 1)
            if rng and may_unmix and mixture.needs_unmixing(tolerances, has_stalled):
                close.unmix(rng)
                self._unmixings += 1
                first.refinement.reopen()
                second.refinement.reopen()
            else:
                self._close[first, second] = mixture.as_neighbour(of=0)
                self._close[second, first] = mixture.as_neighbour(of=1)
