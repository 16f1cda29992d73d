"""The candidates of a search in order, and what they say about each other."""

from __future__ import annotations

import itertools
import math

from numpy.random import Generator

from ...transforms.framed import FramedOperator
from ..refine.close_pair import ClosePair
from ..refine.refinement import Demands
from ..verdict.errors import Gap
from ..verdict.gaps import CLOSE, TYPICAL_GAP, Neighbour, gaps_between
from ..verdict.order import NEARBY, ROUGH, UNRESOLVED
from ..verdict.tolerances import Tolerances
from .candidate import Candidate
from .whole_sector import is_small

_MOST_CLOSE_SPARES = 4


class Ranking:
    """`candidates` stand best first, by real part or by distance from `point`; one still rough stands last.

    The first k are wanted, and the others are spares.
    """

    def __init__(
        self, operator: FramedOperator, tolerances: Tolerances, k: int, point: complex | None, max_bond: int
    ) -> None:
        self.operator, self.tolerances, self.k, self.point, self.max_bond = operator, tolerances, k, point, max_bond
        self.candidates: list[Candidate] = []
        self._close: dict[frozenset[int], Neighbour] = {}
        self._unmixings = 0

    def key(self, candidate: Candidate) -> float:
        value = candidate.pair.value
        return value.real if self.point is None else abs(value - self.point)

    @property
    def placed(self) -> list[Candidate]:
        return [candidate for candidate in self.candidates if candidate.rough.is_done]

    @property
    def wanted(self) -> list[Candidate]:
        return self.candidates[: self.k]

    @property
    def newest_wanted(self) -> int:
        return max(candidate.birth for candidate in self.wanted)

    def failed_origins(self) -> set[str]:
        """Those of the candidates that have come since the last one that made it into the first k."""
        return {c.rough.origin for c in self.placed if c.birth > self.newest_wanted}

    @property
    def border(self) -> float:
        """The key that a level must beat to be wanted."""
        placed = self.placed
        return self.key(placed[self.k - 1]) - self.tolerances.value if len(placed) >= self.k else math.inf

    def fills_sector(self) -> bool:
        return self.operator.sector.dimension(cap=len(self.placed) + 1) == len(self.placed)

    def _spares_are_all_close(self) -> bool:
        values = [candidate.pair.value for candidate in self.placed]
        return all(any(abs(spare - wanted) <= CLOSE for wanted in values[: self.k]) for spare in values[self.k :])

    def needs_more_spares(self) -> bool:
        if self._spares_are_all_close():
            return len(self.placed) < self.k + _MOST_CLOSE_SPARES
        # No level is nearer to a point than the smallest singular value that deflation leaves.
        newest = max(self.placed, key=lambda candidate: candidate.birth)
        return self.point is not None and not is_small(self.operator.sector) and newest.rough.reach < self.border

    def gaps(self, candidate: Candidate) -> list[Gap]:
        neighbours, measured = [], 0.0
        for other in self.placed:
            apart = abs(other.pair.value - candidate.pair.value)
            if close := self._close.get(frozenset((candidate.birth, other.birth))):
                neighbours.append(close)
                measured += close.shift
            elif other is not candidate:
                neighbours.append(Neighbour(apart, apart, 1.0))
        if self.fills_sector():
            neighbours.append(Neighbour(math.inf, 0, 0))
        elif self._spares_are_all_close():
            neighbours.append(Neighbour(TYPICAL_GAP, math.inf, 1))
        return gaps_between(neighbours, measured, candidate.pair.overlap, self.tolerances.value)

    def error(self, candidate: Candidate) -> float:
        return candidate.value_error(self.gaps(candidate))

    def is_outclassed(self, candidate: Candidate) -> bool:
        """Whether a spare has come to rest far behind. A tiny overlap may leave its value uncertain for good, but
        its place is then as well founded as that of a rough solve."""
        pair, behind = candidate.pair, self.key(candidate) - self.border - self.tolerances.value
        return self.point is None and len(pair.trail) >= 4 and behind > 3 * (pair.residual + pair.drift) + NEARBY

    def is_lost(self, candidate: Candidate) -> bool:
        is_adrift = candidate.pair.has_stalled() and self.error(candidate) > self.operator.length
        return is_adrift and not self.is_outclassed(candidate)

    def demands(self, rank: int) -> Demands:
        """A spare is only refined until its place in the order is certain."""
        candidate, k, tolerances = self.candidates[rank], self.k, self.tolerances
        if rank >= k:
            tol, last = tolerances.value, self.key(self.candidates[k - 1])
            tol = math.inf if self.is_outclassed(candidate) else max(tol, (self.key(candidate) - last) / 3)
            if rank > k and self.key(self.candidates[k]) - last <= 10 * tolerances.value:
                # One exact tie points to a symmetry, which would make it costly and idle to resolve them all.
                tol = max(tol, UNRESOLVED / 3)
            if self.point is not None and candidate.rough.reach > last:
                tol = max(tol, min(abs(candidate.pair.value - c.pair.value) for c in self.wanted) / 3)
            tolerances = Tolerances(tol, tolerances.state, vectors=0)
        earlier = [other.pair for other in self.candidates[:rank]]
        # Far enough that a deflated level cannot be taken for the next one.
        weight = 20 * math.sqrt(self.operator.length) + 5 * rank
        return Demands(
            tolerances, self.gaps(candidate), earlier, weight, self._knows_rivals(candidate), self._residual_cap(rank)
        )

    def _residual_cap(self, rank: int) -> float:
        """Deflation hands a level's residual on to those behind it, and so can hold them up."""
        if self.operator.frame.hermitian or rank + 1 == len(self.candidates):
            return math.inf
        needs = [
            later.refinement.stuck_short_of(self.tolerances, self.gaps(later)) for later in self.wanted[rank + 1 :]
        ]
        return min([math.inf if self.operator.is_one_sided else ROUGH, *needs])

    def _knows_rivals(self, candidate: Candidate) -> bool:
        """Whether a spare has been placed, and every nearby level has been refined as far as it goes."""
        own = candidate.pair
        nearby = [c.pair for c in self.candidates if c is not candidate and abs(c.pair.value - own.value) < NEARBY]
        return (self.fills_sector() or self.k < len(self.placed) == len(self.candidates)) and all(
            pair.has_stalled() or pair.residual < own.residual / 10 for pair in nearby
        )

    def weigh_close_pairs(self, rng: Generator | None) -> None:
        """And unmix those that need it, given a generator."""
        self._close, tol, state_tol = {}, self.tolerances.value, self.tolerances.state
        refined = [candidate for candidate in self.candidates if candidate.pair.trail]
        for first, second in itertools.combinations(refined, 2):
            a, b = first.pair, second.pair
            apart = abs(a.value - b.value)
            if apart > NEARBY or not (close := ClosePair(a, b)).is_regular:
                continue
            # The rest of the spectrum couples the two in second order, which no unmixing can see.
            blur = a.residual * b.residual / min(a.overlap, b.overlap)
            is_mixed = close.mixing > state_tol / 10 and apart <= max(30 * min(a.residual, b.residual), CLOSE)
            matters = close.splitting > tol / 2 and (close.shift > tol / 10 or is_mixed)
            if rng and matters and close.mixing * close.splitting > blur and self._unmixings < 10 * len(refined):
                close.unmix(rng)
                self._unmixings += 1
                first.refinement.reopen()
                second.refinement.reopen()
            else:
                angle = close.mixing + blur / (close.splitting + 1e-300)
                self._close[frozenset((first.birth, second.birth))] = Neighbour(close.splitting, close.shift, angle)

    def reorder(self) -> None:
        """A level overtakes another only when it is ahead beyond doubt, so that ties keep their order."""
        order = self.candidates
        for newest in range(1, len(self.placed)):
            for i in range(newest, 0, -1):
                if not self._overtakes(order[i], order[i - 1]):
                    break
                order[i - 1], order[i] = order[i], order[i - 1]

    def _overtakes(self, rival: Candidate, holder: Candidate) -> bool:
        errors, tol = (self.error(rival), self.error(holder)), self.tolerances.value
        stalled = rival.pair.has_stalled(), holder.pair.has_stalled()
        # Estimates are cautious. For a level that can get no better, a tenth of its estimate has to decide.
        margin = max(tol / 2, *(error / (10 if stuck else 1) for error, stuck in zip(errors, stalled)))
        # Of two that tie, the better one is whichever can be delivered; in a Jordan block only one has a vector.
        has_lost_its_image = holder.refinement.has_lost_its_image(self.tolerances.state) and not rival.refinement.images
        wins_a_tie = errors[0] <= tol and ((stalled[1] and tol < errors[1]) or has_lost_its_image)
        return self.key(holder) - self.key(rival) > (-margin if wins_a_tie else margin)
