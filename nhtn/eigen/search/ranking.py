"""The levels that a search has found, in order, and what they say about each other."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from enum import Enum
from functools import cached_property

import numpy as np

from ...networks import measures
from ...networks.state import random_state
from ...transforms.framed import FramedOperator
from ..refine.close_pair import ClosePair
from ..verdict import gaps, order
from ..verdict.errors import Gap
from ..verdict.evidence import ALIKE, SAME_LEVEL
from ..verdict.gaps import Neighbour
from ..verdict.tolerances import Tolerances
from .candidate import Candidate

# Levels further apart than this many couplings are not worth diagonalising in pairs. This only saves time.
NEARBY = 0.05

# Where a whole sector ties, trying every level would take for ever.
_MOST_LOST_IMAGES = 4
# Rough solves of equally entangled levels leave residuals within this factor of each other.
_LIGHTER = 0.7


class Place(Enum):
    """Of a spare level, against the last wanted one."""

    BEHIND = "behind"
    TIED = "tied"
    OPEN = "open"


class Ranking:
    """`levels` stand best first, by real part or by distance from `point`. The first k are wanted, the others spare.

    `others` holds the rest of the spectrum, where that is known. `passed_over` holds eigenvalues that are known
    beforehand, and not ranked.
    """

    def __init__(
        self,
        operator: FramedOperator,
        tolerances: Tolerances,
        k: int,
        point: complex | None,
        passed_over: Sequence[complex] = (),
    ) -> None:
        self.operator, self.tolerances, self.k, self.point = operator, tolerances, k, point
        self.levels: list[Candidate] = []
        self.others: np.ndarray | None = None
        self.passed_over = passed_over
        self._close: dict[tuple[int, int], Neighbour] = {}
        self._unmixings = 0

    @property
    def descends(self) -> bool:
        """Whether sweeps minimise the very key by which levels are ranked."""
        return self.operator.frame.hermitian and self.point is None

    def key(self, value: complex) -> float:
        return value.real if self.point is None else abs(value - self.point)

    @property
    def wanted(self) -> list[Candidate]:
        return self.levels[: self.k]

    @property
    def spares(self) -> list[Candidate]:
        return self.levels[self.k :]

    @property
    def border(self) -> float:
        """The key that a level must beat to be wanted."""
        return self.key(self.levels[self.k - 1].pair.value) if len(self.levels) >= self.k else math.inf

    def gap_levels(self) -> list[Candidate]:
        """Those on which free searches ended that were kept clear of all wanted levels."""
        numbers = {level.number for level in self.wanted}
        return [spare for spare in self.spares if numbers <= set(spare.beyond)]

    def distance(self, spare: Candidate) -> float:
        """From the nearest wanted level."""
        return min(abs(spare.pair.value - level.pair.value) for level in self.wanted)

    def numbered(self, number: int) -> Candidate | None:
        return next((level for level in self.levels if level.number == number), None)

    @cached_property
    def scale(self) -> float:
        """The size of a typical coupling along the order. Across a band it can be far below one."""
        mpo = self.operator.frame.mpo
        return 1.0 if self.point is not None else mpo.hermitian_norm() / math.sqrt(len(mpo))

    @property
    def tie_width(self) -> float:
        leading = [x for x in self.spares if x.is_refined and x.pair.residual <= order.SETTLED] + self.gap_levels()
        return order.tie_width(self.scale, max(map(self.distance, leading), default=0.0))

    @cached_property
    def middle(self) -> complex:
        """Roughly, of the spectrum."""
        state = random_state(self.operator.sector, 8, np.random.default_rng(0))
        return measures.matrix_element(state, self.operator.right.operator, state)

    @property
    def weight(self) -> float:
        """What moves any level found well past the middle of the spectrum, and so past the next one."""
        depth = max((abs(level.pair.value - self.middle) for level in self.levels), default=0.0)
        return 2 * depth + 10 * math.sqrt(self.operator.length)

    def knows_all(self) -> bool:
        """From the matrix, or because a search has settled on as many levels as a tiny sector has."""
        if self.others is not None:
            return True
        count = len(self.levels) + len(self.passed_over)
        return count >= self.operator.sector.dimension(cap=count + 1) and all(
            level.pair.right.residual <= order.SHARP for level in self.levels
        )

    def horizon(self, level: Candidate) -> float:
        """How far around `level` the found ones can be taken for all: as far as a free search that was kept clear
        of it had to go."""
        if self.knows_all():
            return math.inf
        found = [other for other in self.levels if level.number in other.beyond]
        return max((abs(other.pair.value - level.pair.value) for other in found), default=-1.0)

    def bounds_gap(self, other: Candidate, level: Candidate) -> bool:
        """A state that has not settled is no level, and only counts if a free search for the next one ended on it."""
        apart, residual = abs(other.pair.value - level.pair.value), other.pair.right.residual
        return residual <= order.SETTLED or gaps.is_resolved_gap(apart, residual) or level.number in other.beyond

    def _neighbours(self, level: Candidate) -> list[tuple[float, Neighbour]]:
        distances = [abs(value - level.pair.value) for value in self.passed_over]
        neighbours = [(apart, gaps.neighbour(apart, level.pair.right.residual, None)) for apart in distances]
        for other in self.levels:
            if other is not level and self.bounds_gap(other, level):
                apart = abs(other.pair.value - level.pair.value)
                residual = max(level.pair.right.residual, other.pair.right.residual)
                measured = self._close.get((level.number, other.number))
                neighbours.append((apart, gaps.neighbour(apart, residual, measured)))
        if self.knows_all():
            distances = [] if self.others is None else np.abs(self.others - level.pair.value).tolist()
            neighbours += [(0.0, neighbour) for neighbour in gaps.exact_neighbours(distances, self.tolerances.value)]
        return neighbours

    def gaps(self, level: Candidate) -> list[Gap]:
        """Those that a verdict can rest on."""
        horizon = self.horizon(level)
        within = [neighbour for apart, neighbour in self._neighbours(level) if apart <= horizon]
        return gaps.gaps_between(within, level.pair.overlap, self.tolerances.value)

    def is_blurred_by(self, level: Candidate, other: Candidate) -> bool:
        """Whether mixing with close neighbours keeps `level` from `tol`, and most of all with this vaguer one."""
        shifts = {x: close.shift for x in self.levels if (close := self._close.get((level.number, x.number)))}
        is_worst = sum(shifts.values()) > self.tolerances.value and shifts.get(other) == max(shifts.values())
        return is_worst and other.pair.residual > level.pair.residual

    def working_gaps(self, level: Candidate) -> list[Gap]:
        """Those to the levels at hand, which will do for ranking it."""
        clear = [neighbour for _, neighbour in self._neighbours(level) if neighbour.is_resolved]
        return gaps.gaps_between(clear, level.pair.overlap, self.tolerances.value)

    def error(self, level: Candidate) -> float:
        """For ranking it. That of a rough solve rests on no gap."""
        return level.value_error(self.working_gaps(level) if level.is_refined else [])

    def place(self, spare: Candidate) -> Place:
        pair, last = spare.pair, self.levels[self.k - 1]
        lead, error, tol = self.key(pair.value) - self.border, self.error(spare), self.tolerances.value
        if order.is_behind(lead, error, last_error := self.error(last), tol) or order.rests_behind(
            lead, pair.residual, pair.drift, len(pair.residuals), pair.has_stalled()
        ):
            return Place.BEHIND
        is_best = spare.is_refined and (pair.has_stalled() or self._has_symmetry_of_ties())
        is_tied = order.ties(lead, error + last_error * is_best, tol, self.tie_width, is_best)
        return Place.TIED if is_tied or self._is_mirror_image(spare, last) else Place.OPEN

    def doubt_among_ties(self) -> float:
        """How far ahead of the last wanted level a tie may lie that has not been resolved to `tol`; else zero."""
        tol, last = self.tolerances.value, self.wanted[-1]
        vague = (x for x in self.spares if self.error(x) > tol and self.place(x) is Place.TIED)
        return (
            self.tie_width if self.tie_width > tol and any(not self._is_mirror_image(x, last) for x in vague) else 0.0
        )

    def is_undecided(self, level: Candidate) -> bool:
        """Whether refining it may yet show that it ties."""
        if level in self.wanted or level.pair.has_stalled() or level.has_failed_to_settle:
            return False
        lead = abs(self.key(level.pair.value) - self.border)
        return order.CERTAIN * self.error(level) > lead and self.place(level) is Place.OPEN

    def _is_cramped(self) -> bool:
        """Whether the last wanted level fills the bond short of `tol`."""
        last = self.wanted[-1]
        return last.pair.right.is_full and last.is_refined and self.error(last) > self.tolerances.value

    def _is_lighter(self, spare: Candidate) -> bool:
        """Whether it is clearly less entangled than the last wanted level."""
        return spare.roughness < _LIGHTER * self.wanted[-1].roughness

    def heavy_spares(self) -> list[Candidate]:
        """The refined ones that the bond would hold no better than the last wanted level, if it cannot hold that."""
        heavy = [spare for spare in self.spares if spare.is_refined and not self._is_lighter(spare)]
        return heavy if heavy and self._is_cramped() else []

    def seeks_lighter_tie(self) -> bool:
        """Whether the bond cannot hold the last wanted level, and others seem to tie with it, but no lighter one."""
        if not (self.spares and self._is_cramped()):
            return False
        tol = self.tolerances.value
        settled = (x for x in self.spares if x.is_refined and x.pair.residual <= order.SETTLED)
        hopeful = (x for x in self.spares if self._is_lighter(x) and not x.pair.has_stalled() and self.error(x) > tol)
        has_tie = any(abs(self.key(x.pair.value) - self.border) <= self.error(x) < self.distance(x) for x in settled)
        return has_tie and all(self.place(x) is Place.BEHIND for x in hopeful)

    def _is_mirror_image(self, level: Candidate, other: Candidate) -> bool:
        """The conjugate of a real operator's eigenpair is another, with exactly the same real part."""
        if self.operator.frame.mpo.dtype.kind == "c" or self.operator.frame.hermitian or self.point is not None:
            return False
        a, b, errors = level.pair, other.pair, self.error(level) + self.error(other)
        if abs(a.value.imag) <= errors or not order.may_be_same_value(abs(a.value - b.value.conjugate()), errors):
            return False
        return abs(measures.overlap(a.right.state, b.right.state.conjugate)) ** 2 > SAME_LEVEL

    def _has_symmetry_of_ties(self) -> bool:
        """One tie that holds as far as it can be resolved, and is no copy or conjugate, points to a symmetry. To
        resolve all its ties would be idle."""
        last, tol, width = self.levels[self.k - 1], self.tolerances.value, self.tie_width
        for spare in self.spares:
            value, lead = spare.pair.value, self.key(spare.pair.value) - self.border
            apart = min(abs(value - last.pair.value), abs(value - last.pair.value.conjugate()))
            if abs(lead) <= width < apart:
                error = self.error(spare)
                if (spare.pair.has_stalled() or error <= tol) and abs(lead) <= tol + error + self.error(last):
                    return True
        return False

    def look_alike(self, level: Candidate, other: Candidate) -> bool:
        """Whether a rough solve could tell them apart neither by their places nor by their vectors."""
        lead = abs(self.key(level.pair.value) - self.key(other.pair.value))
        return not self.operator.frame.hermitian and lead <= order.SETTLED and level.weight_in(other) > ALIKE

    def twin_of(self, candidate: Candidate) -> Candidate | None:
        """The level that `candidate` has turned out to be."""
        pair = candidate.pair
        for level in self.levels:
            if level is candidate:
                continue
            if level.number in candidate.clear_of or (candidate.is_refined and candidate.was_kept_from(level)):
                if candidate.has_fallen_on(level):
                    return level
                continue
            apart = abs(level.pair.value - pair.value)
            errors = sum(
                x.pair.residual + (x.pair.drift if x.is_refined else x.rough.error) for x in (level, candidate)
            )
            errors += self.tolerances.value
            if order.may_be_same_value(apart, errors) and order.is_same_level(
                candidate.weight_in(level), apart, errors
            ):
                return level
        return None

    def insert(self, candidate: Candidate) -> None:
        self.levels.append(candidate)
        self.reorder()

    def reorder(self) -> None:
        levels = self.levels
        for newest in range(1, len(levels)):
            for i in range(newest, 0, -1):
                if not self._overtakes(levels[i], levels[i - 1], is_between_spares=i > self.k):
                    break
                levels[i - 1], levels[i] = levels[i], levels[i - 1]
        # Among ties the order is not transitive, so that a spare may beat the wanted level but not those between.
        for i in range(self.k + 1, len(levels)):
            if self._overtakes(levels[i], levels[self.k - 1], is_between_spares=False):
                levels.insert(self.k - 1, levels.pop(i))

    def _overtakes(self, rival: Candidate, holder: Candidate, is_between_spares: bool) -> bool:
        tol = self.tolerances.value
        lead, errors = self.key(rival.pair.value) - self.key(holder.pair.value), (self.error(rival), self.error(holder))
        if is_between_spares:
            # By the worst that they can be, so that a vague spare does not stand in the way of a sharp one.
            return lead + errors[0] - errors[1] < -tol
        # Of two that tie, the better one is whichever can be delivered; in a Jordan block only one has a vector.
        if errors[0] <= tol and self._has_lost_its_image(holder) and self._may_find_its_image(rival):
            return lead < tol
        # The error of a rough solve ignores the overlap, so it cannot show that level to be the sharper of the two.
        stalled = rival.pair.has_stalled(), holder.pair.has_stalled() and (rival.is_refined or rival.is_exact)
        return order.overtakes(lead, errors, stalled, tol, self.tie_width)

    def _has_lost_its_image(self, level: Candidate) -> bool:
        refinement = level.refinement
        return refinement.has_intermediates and refinement.has_lost_its_image(self.tolerances.state, self.gaps(level))

    def _may_find_its_image(self, level: Candidate) -> bool:
        """Its sweeps may have been broken off when it lost the lead, or never begun."""
        if level.refinement.has_intermediates:
            return not self._has_lost_its_image(level)
        return sum(other.refinement.has_intermediates for other in self.levels) < self.k + _MOST_LOST_IMAGES

    def weigh_close_pairs(self, rng: np.random.Generator | None) -> None:
        """And, given a generator, unmix those that need it."""
        self._close = {}
        near = [x for x in self.levels if x.is_refined and self.distance(x) <= NEARBY]
        for first, second in itertools.combinations(near, 2):
            is_needed = (
                second in self.wanted or first.number in second.beyond or self.distance(second) <= self.tolerances.value
            )
            if first not in self.wanted or not is_needed:
                continue
            a, b = first.pair, second.pair
            if abs(a.value - b.value) > NEARBY or not (close := ClosePair(a, b)).is_regular:
                continue
            magnification = close.magnification(self.tolerances.vectors).tolist()
            figures = gaps.Mixture(close.shifts, close.splitting, close.mixing, a.figures, b.figures, magnification)
            has_stalled = max(a, b, key=lambda pair: pair.residual).has_stalled()
            if rng and figures.needs_unmixing(self.tolerances, has_stalled) and self._unmixings < 10 * len(near):
                close.unmix(rng)
                self._unmixings += 1
                first.refinement.reopen()
                second.refinement.reopen()
            else:
                self._close[first.number, second.number] = figures.as_neighbour(of=0)
                self._close[second.number, first.number] = figures.as_neighbour(of=1)
