"""The search for the first k levels.

Each candidate starts at random, clear of those found before. One more than k is always sought. That spare level
tests whether a better one was missed, and gives the gap that the error estimates need; it is only refined until its
place in the order is certain.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field

from ..networks import measures
from ..networks.state import State, random_state
from .candidate import SCOUT, Brief, Candidate
from .doublet import CLOSE, Doublet, Projection
from .finding import Finding
from .hints import Hints
from .level import Gap, Level
from .problem import Problem
from .scout import GIVEN, HINTED, RANDOM, Scout
from .survey import Survey
from .track import Track
from .whole_sector import is_small

_MOST_SPARES = 10
_MOST_TIES = 4
# Levels that agree in the order to this precision, where no better can be had, are taken to tie.
_UNRESOLVED = 1e-3


@dataclass
class Search:
    """`candidates` are in order, best first, except that one still scouting stands last.

    `confirmations` counts the latest candidates in a row that did not make it into the first k.
    """

    point: complex | None = None
    candidates: list[Candidate] = field(default_factory=list)
    births: list[int] = field(default_factory=list)
    survey: Survey = field(default_factory=Survey)
    hints: Hints = field(default_factory=Hints)
    unhinted: int = -1
    doublets: list[Doublet] = field(default_factory=list)
    unmixings: int = 0

    def begin(self, problem: Problem, state: State | None = None, origin: str = GIVEN) -> None:
        if state is None:
            state, origin = random_state(problem.sector, min(8, problem.settings.max_bond), problem.rng), RANDOM
        self.candidates.append(Candidate(Level(Track(state)), Scout(origin)))
        self.births.append(len(self.births))

    def _begin_next(self, problem: Problem) -> None:
        state, k = self.survey.take(problem, self._border(problem)), problem.settings.k
        if state is None and self._wants_hint(problem):
            levels = [candidate.level for candidate in self.candidates]
            state = self.hints.best(
                problem, levels[:k], [level.right.state for level in levels], self._border(problem) + 0.3
            )
            if state is None:
                self.unhinted = max(self.births[:k])
                if not self._needs_another(problem):
                    return
        self.begin(problem, state, HINTED)

    def _wants_hint(self, problem: Problem) -> bool:
        """Until a hint has failed to improve on the present first k, or none is left."""
        if self.point is not None or is_small(problem) or self.unhinted == max(self.births[: problem.settings.k]):
            return False
        return HINTED not in self._confirmations(problem)

    def sweeps(self, problem: Problem) -> Iterator[str]:
        while not self.is_finished(problem):
            stages = []
            if self._is_surveying(problem):
                self.survey.advance(problem)
                stages.append(SCOUT)
            elif self._needs_another(problem) and self._can_begin(problem):
                self._begin_next(problem)
            for rank, candidate in enumerate(self.candidates):
                brief = self._brief(problem, rank)
                if (stage := candidate.next_stage(problem, brief)) is None:
                    candidate.level.rest()
                    continue
                candidate.advance(problem, brief, stage)
                stages.append(stage)
                if stage != SCOUT and candidate.level.right.moved > 0.3:
                    for later in self.candidates[rank + 1 :]:
                        later.reopen()
            self._weigh_doublets(problem)
            self._reorder(problem)
            yield stages[0] if stages else SCOUT

    def is_finished(self, problem: Problem) -> bool:
        busy = any(c.next_stage(problem, self._brief(problem, rank)) for rank, c in enumerate(self.candidates))
        return not (busy or self._is_surveying(problem) or (self._needs_another(problem) and self._has_room(problem)))

    def _border(self, problem: Problem) -> float:
        """The real part that a level must beat to be among the first k."""
        placed = self._placed()[: problem.settings.k]
        return self._key(placed[-1]) - problem.tol if len(placed) == problem.settings.k else math.inf

    def _is_surveying(self, problem: Problem) -> bool:
        applies = self.point is None and not is_small(problem) and problem.conserves_unused_charge
        return applies and not self.survey.is_finished(problem)

    def _key(self, candidate: Candidate) -> float:
        value = candidate.level.value
        return value.real if self.point is None else abs(value - self.point)

    def _placed(self) -> list[Candidate]:
        return [candidate for candidate in self.candidates if candidate.scout.is_done]

    def _weigh_doublets(self, problem: Problem) -> None:
        self.doublets, tol, state_tol = [], problem.tol, problem.settings.state_tol
        refined = [(c, birth) for c, birth in zip(self.candidates, self.births) if c.level.trail]
        for (a, birth_a), (b, birth_b) in itertools.combinations(refined, 2):
            if (
                abs(a.level.value - b.level.value) > CLOSE
                or not (pair := Projection(problem, a.level, b.level)).is_regular
            ):
                continue
            doublet = pair.doublet([birth_a, birth_b])
            # The rest of the spectrum couples the two in second order, which no unmixing can see.
            blur = a.level.residual * b.level.residual / min(a.level.overlap, b.level.overlap)
            matters = doublet.splitting > tol / 2 and (doublet.shift > tol / 10 or doublet.mixing > state_tol / 10)
            if matters and doublet.mixing * doublet.splitting > blur and self.unmixings < 10 * len(refined):
                pair.unmix()
                self.unmixings += 1
                a.reopen()
                b.reopen()
                doublet = Projection(problem, a.level, b.level).doublet([birth_a, birth_b])
            doublet.mixing += blur / (doublet.splitting + 1e-300)
            self.doublets.append(doublet)

    def _gaps(self, problem: Problem, candidate: Candidate) -> list[Gap]:
        placed, level = self._placed(), candidate.level
        own = next(birth for c, birth in zip(self.candidates, self.births) if c is candidate)
        weighed = {sum(doublet.births) - own: doublet for doublet in self.doublets if own in doublet.births}
        neighbours = []
        for other, birth in zip(placed, self.births):
            apart = abs(other.level.value - level.value)
            if doublet := weighed.get(birth):
                neighbours.append((doublet.splitting, doublet.shift, doublet.mixing))
            elif other is not candidate:
                neighbours.append((apart, apart, 1.0))
        if len(placed) == problem.sector.dimension(cap=len(placed) + 1):
            neighbours.append((math.inf, 0, 0))
        elif len(placed) <= problem.settings.k or self._spares_are_all_close(problem):
            # Until a spare level is known, and among very many close ones, a typical gap has to do.
            neighbours.append((0.1, math.inf, 1))
        gaps, spread, mixing = [], 0.0, 0.0
        for distance, shift, angle in sorted(neighbours):
            # Between levels that are far from orthogonal, the resolvent is larger than their distance suggests.
            gaps.append(Gap(spread, distance * level.overlap**0.5, mixing))
            spread, mixing = spread + shift, mixing + angle * (distance > problem.tol)
        return gaps

    def _error(self, problem: Problem, candidate: Candidate) -> float:
        return candidate.value_error(problem, self._gaps(problem, candidate))

    def _brief(self, problem: Problem, rank: int) -> Brief:
        candidate, k, tol = self.candidates[rank], problem.settings.k, problem.tol
        if rank >= k:
            tol = max(tol, (self._key(candidate) - self._key(self.candidates[k - 1])) / 3)
            if rank > k and self._key(self.candidates[k]) - self._key(self.candidates[k - 1]) <= 10 * problem.tol:
                # One exact tie points to a symmetry, which would make it costly and idle to resolve them all.
                tol = max(tol, _UNRESOLVED / 3)
            if self.point is not None and candidate.scout.reach > self._key(self.candidates[k - 1]):
                tol = max(tol, min(abs(candidate.level.value - other.level.value) for other in self.candidates[:k]) / 3)
        earlier = [other.level for other in self.candidates[:rank]]
        return Brief(self._gaps(problem, candidate), tol, rank < k, earlier, self.point)

    def _reorder(self, problem: Problem) -> None:
        """A level overtakes another only when it is ahead beyond doubt, so that ties keep their order."""
        order, errors = self.candidates, [self._error(problem, candidate) for candidate in self.candidates]
        # Estimates are cautious. For a level that can get no better, a tenth of its estimate has to decide.
        margins = [error / 10 if c.level.stalled(problem) else error for c, error in zip(order, errors)]
        for newest in range(1, len(self._placed())):
            for i in range(newest, 0, -1):
                lead, margin = (
                    self._key(order[i - 1]) - self._key(order[i]),
                    max(problem.tol / 2, *margins[i - 1 : i + 1]),
                )
                is_easier = errors[i] <= problem.tol < errors[i - 1] and order[i - 1].level.stalled(problem)
                if lead <= (-margin if is_easier else margin):
                    break
                for row in order, errors, margins, self.births:
                    row[i - 1], row[i] = row[i], row[i - 1]

    def _spares_are_all_close(self, problem: Problem) -> bool:
        k, placed = problem.settings.k, self._placed()
        return all(
            any(abs(spare.level.value - other.level.value) <= CLOSE for other in placed[:k]) for spare in placed[k:]
        )

    def _confirmations(self, problem: Problem) -> list[str]:
        """The origins of the candidates that have come since the last one that made it into the first k."""
        latest = max(self.births[: problem.settings.k])
        return [c.scout.origin for c, birth in zip(self._placed(), self.births) if birth > latest]

    def _needs_another(self, problem: Problem) -> bool:
        k, placed = problem.settings.k, self._placed()
        if len(placed) == problem.sector.dimension(cap=len(placed) + 1):
            return False
        if len(placed) <= k or RANDOM not in self._confirmations(problem) or self._wants_hint(problem):
            return True
        if self.survey.contenders(problem, self._border(problem)):
            return True
        if self._spares_are_all_close(problem):
            return len(placed) < k + _MOST_TIES
        if is_small(problem):
            return False
        # No level is nearer to a point than the smallest singular value that deflation leaves.
        newest = placed[self.births.index(len(placed) - 1)]
        return self.point is not None and newest.scout.reach < self._key(placed[k - 1]) - problem.tol

    def _has_room(self, problem: Problem) -> bool:
        lost = [c for c in self._placed() if c.level.stalled(problem) and self._error(problem, c) > problem.length]
        k = problem.settings.k
        return len(self.candidates) < (k + 1 if lost else 2 * k + _MOST_SPARES)

    def _can_begin(self, problem: Problem) -> bool:
        """A new candidate needs rough left vectors of all the others, and whether it is needed must be settled."""
        if not self._has_room(problem):
            return False
        for rank, candidate in enumerate(self.candidates):
            level, stage = candidate.level, candidate.next_stage(problem, self._brief(problem, rank))
            if stage == SCOUT or (stage and (not level.trail or level.residual > 0.02 or rank >= problem.settings.k)):
                return False
        return True

    def reopen(self) -> None:
        for candidate in self.candidates:
            candidate.reopen()

    def estimate(self, problem: Problem) -> tuple[Level, complex, float]:
        first = self.candidates[0]
        return first.level, first.level.value, self._error(problem, first)

    def findings(self, problem: Problem) -> list[Finding]:
        return [self._finding(problem, rank) for rank in range(min(problem.settings.k, len(self.candidates)))]

    def _finding(self, problem: Problem, rank: int) -> Finding:
        candidate, placed = self.candidates[rank], self._placed()
        level, gaps, doubt = candidate.level, self._gaps(problem, candidate), ""
        error = self._error(problem, candidate)
        coalesced = False
        for other in placed:
            if other is candidate:
                continue
            apart, blur = abs(other.level.value - level.value), error + self._error(problem, other)
            if (
                apart <= 10 * blur + problem.tol
                and measures.distance(level.right.state, other.level.right.state) < 0.01
            ):
                coalesced = True
            mirrored = abs(other.level.value - level.value.conjugate()) < blur
            if (
                abs(self._key(other) - self._key(candidate)) < blur
                and blur > max(_UNRESOLVED, 3 * problem.tol)
                and apart > blur
                and not mirrored
            ):
                error, doubt = (
                    max(error, apart),
                    "Another level is too close to it in the order to tell which is first.",
                )
        if self._needs_another(problem) or self._is_surveying(problem) or len(placed) < len(self.candidates):
            error, doubt = max(error, 1.0), "The search for other levels did not finish, so it may be the wrong one."
        pair_error = max(error for _, error in candidate.pair_errors(problem, gaps))
        return Finding(level, level.value, error, candidate.vectors(problem, gaps), pair_error, doubt, coalesced)
