"""The candidates of a search in order, and what they say about each other."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, field

from ..problem import Problem
from ..refine.close_pair import CLOSE, Doublet, Projection
from ..refine.eigenpair import Gap
from .candidate import Brief, Candidate

# Levels that agree in the order to this precision, where no better can be had, are taken to tie.
UNRESOLVED = 1e-3
# Levels further apart than this, sweeps separate by themselves.
_NEARBY = 0.05
# Below this residual a vector has settled on a level, and later ones can be kept clear of it.
ROUGH = 0.03


@dataclass
class Ranking:
    """`candidates` stand best first, by real part or by distance from `point`; one still scouting stands last.

    The first k are wanted, and the others are spares.
    """

    point: complex | None = None
    candidates: list[Candidate] = field(default_factory=list)
    doublets: list[Doublet] = field(default_factory=list)
    unmixings: int = 0

    def key(self, candidate: Candidate) -> float:
        value = candidate.level.value
        return value.real if self.point is None else abs(value - self.point)

    @property
    def placed(self) -> list[Candidate]:
        return [candidate for candidate in self.candidates if candidate.scout.is_done]

    def border(self, problem: Problem) -> float:
        """The key that a level must beat to be wanted."""
        k, placed = problem.settings.k, self.placed
        return self.key(placed[k - 1]) - problem.tol if len(placed) >= k else math.inf

    def fills_sector(self, problem: Problem) -> bool:
        return problem.sector.dimension(cap=len(self.placed) + 1) == len(self.placed)

    def spares_are_all_close(self, problem: Problem) -> bool:
        k, values = problem.settings.k, [candidate.level.value for candidate in self.placed]
        return all(any(abs(spare - wanted) <= CLOSE for wanted in values[:k]) for spare in values[k:])

    def gaps(self, problem: Problem, candidate: Candidate) -> list[Gap]:
        own, level = candidate.birth, candidate.level
        weighed = {sum(doublet.births) - own: doublet for doublet in self.doublets if own in doublet.births}
        neighbours = []
        for other in self.placed:
            apart = abs(other.level.value - level.value)
            if doublet := weighed.get(other.birth):
                neighbours.append((doublet.splitting, doublet.shift, doublet.mixing))
            elif other is not candidate:
                neighbours.append((apart, apart, 1.0))
        if self.fills_sector(problem):
            neighbours.append((math.inf, 0, 0))
        elif self.spares_are_all_close(problem):
            # Until a spare level is known, and among very many close ones, a typical gap has to do.
            neighbours.append((0.1, math.inf, 1))
        gaps, spread, mixing = [], 0.0, 0.0
        measured = sum(doublet.shift for doublet in weighed.values())
        for distance, shift, angle in sorted(neighbours):
            # Between levels that are far from orthogonal, the resolvent is larger than their distance suggests.
            gaps.append(Gap(max(spread, measured), distance * level.overlap**0.5, mixing))
            spread, mixing = spread + shift, mixing + angle * (distance > problem.tol)
        return gaps

    def error(self, problem: Problem, candidate: Candidate) -> float:
        return candidate.value_error(problem, self.gaps(problem, candidate))

    def is_outclassed(self, problem: Problem, candidate: Candidate) -> bool:
        """Whether a spare has come to rest far behind. A tiny overlap may leave its value uncertain for good, but
        its place is then as well founded as that of a scout."""
        level = candidate.level
        behind = self.key(candidate) - self.border(problem) - problem.tol
        return self.point is None and len(level.trail) >= 4 and behind > 3 * (level.residual + level.drift) + _NEARBY

    def is_lost(self, problem: Problem, candidate: Candidate) -> bool:
        is_adrift = candidate.level.stalled(problem) and self.error(problem, candidate) > problem.length
        return is_adrift and not self.is_outclassed(problem, candidate)

    def brief(self, problem: Problem, rank: int) -> Brief:
        """A spare is only refined until its place in the order is certain."""
        candidate, k, tol = self.candidates[rank], problem.settings.k, problem.tol
        if rank >= k:
            last = self.key(self.candidates[k - 1])
            tol = math.inf if self.is_outclassed(problem, candidate) else max(tol, (self.key(candidate) - last) / 3)
            if rank > k and self.key(self.candidates[k]) - last <= 10 * problem.tol:
                # One exact tie points to a symmetry, which would make it costly and idle to resolve them all.
                tol = max(tol, UNRESOLVED / 3)
            if self.point is not None and candidate.scout.reach > last:
                tol = max(tol, min(abs(candidate.level.value - c.level.value) for c in self.candidates[:k]) / 3)
        earlier = [other.level for other in self.candidates[:rank]]
        return Brief(
            self.gaps(problem, candidate),
            tol,
            rank < k,
            earlier,
            self.point,
            self._knows_rivals(problem, candidate),
            self._residual_cap(problem, rank),
        )

    def _residual_cap(self, problem: Problem, rank: int) -> float:
        """Deflation hands a level's residual on to those behind it, and so can hold them up."""
        if problem.frame.hermitian or rank + 1 == len(self.candidates):
            return math.inf
        behind = self.candidates[rank + 1 : problem.settings.k]
        rough = math.inf if problem.one_sided else ROUGH
        return min([rough, *(later.stuck_short_of(problem, self.gaps(problem, later)) for later in behind)])

    def _knows_rivals(self, problem: Problem, candidate: Candidate) -> bool:
        """Whether a spare has been placed, and every nearby level has been refined as far as it goes."""
        own = candidate.level
        nearby = [c.level for c in self.candidates if c is not candidate and abs(c.level.value - own.value) < _NEARBY]
        return (self.fills_sector(problem) or problem.settings.k < len(self.placed) == len(self.candidates)) and all(
            level.stalled(problem) or level.residual < own.residual / 10 for level in nearby
        )

    def weigh_doublets(self, problem: Problem) -> None:
        self.doublets, tol, state_tol = [], problem.tol, problem.settings.state_tol
        refined = [candidate for candidate in self.candidates if candidate.level.trail]
        for a, b in itertools.combinations(refined, 2):
            apart = abs(a.level.value - b.level.value)
            pair = Projection(problem, a.level, b.level) if apart <= _NEARBY else None
            if not (pair and pair.is_regular):
                continue
            doublet = pair.doublet([a.birth, b.birth])
            # The rest of the spectrum couples the two in second order, which no unmixing can see.
            blur = a.level.residual * b.level.residual / min(a.level.overlap, b.level.overlap)
            is_mixed = doublet.mixing > state_tol / 10 and apart <= max(
                30 * min(a.level.residual, b.level.residual), CLOSE
            )
            matters = doublet.splitting > tol / 2 and (doublet.shift > tol / 10 or is_mixed)
            if matters and doublet.mixing * doublet.splitting > blur and self.unmixings < 10 * len(refined):
                pair.unmix()
                self.unmixings += 1
                a.reopen()
                b.reopen()
            else:
                doublet.mixing += blur / (doublet.splitting + 1e-300)
                self.doublets.append(doublet)

    def reorder(self, problem: Problem) -> None:
        """A level overtakes another only when it is ahead beyond doubt, so that ties keep their order."""
        order = self.candidates
        for newest in range(1, len(self.placed)):
            for i in range(newest, 0, -1):
                if not self._overtakes(problem, order[i], order[i - 1]):
                    break
                order[i - 1], order[i] = order[i], order[i - 1]

    def _overtakes(self, problem: Problem, rival: Candidate, holder: Candidate) -> bool:
        errors = self.error(problem, rival), self.error(problem, holder)
        stalled = rival.level.stalled(problem), holder.level.stalled(problem)
        # Estimates are cautious. For a level that can get no better, a tenth of its estimate has to decide.
        margin = max(problem.tol / 2, *(error / (10 if stuck else 1) for error, stuck in zip(errors, stalled)))
        # Of two that tie, the better one is whichever can be delivered; in a Jordan block only one has a vector.
        wins_a_tie = stalled[1] and errors[0] <= problem.tol < errors[1]
        wins_a_tie |= errors[0] <= problem.tol and holder.has_lost_its_image(problem) and not rival.images
        return self.key(holder) - self.key(rival) > (-margin if wins_a_tie else margin)
