"""The search for the first k levels.

Each candidate is kept clear of those ahead of it. The search goes on beyond k, until a start made by moving a
particle, any promising configurations and a random start have all failed to beat the k-th level. These spare levels
also give the gap that the error estimates need.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

from ...networks.state import State, random_state
from ..problem import Problem
from ..refine.eigenpair import Level
from ..refine.vector import Track
from ..verdict.messages import Finding
from .candidate import SCOUT, Candidate
from .configurations import Basins
from .judging import judge
from .moves import Hints
from .ranking import Ranking
from .rough_solve import CONFIGURATION, GIVEN, HINTED, RANDOM, Scout
from .sectors import Survey
from .whole_sector import is_small

_MOST_SPARES = 10
_MOST_CLOSE_SPARES = 4
# A hint is rough, so it is followed up even if it seems this far behind.
_BENEFIT_OF_DOUBT = 0.3


@dataclass
class Search:
    """`unhinted` is the newest wanted candidate for which no hint was left."""

    ranking: Ranking
    survey: Survey = field(default_factory=Survey)
    hints: Hints = field(default_factory=Hints)
    unhinted: int = -1
    basins: Basins = field(default_factory=Basins)

    def begin(self, problem: Problem, state: State | None = None, origin: str = GIVEN) -> None:
        if state is None:
            state, origin = random_state(problem.sector, min(8, problem.settings.max_bond), problem.rng), RANDOM
        candidates = self.ranking.candidates
        candidates.append(Candidate(len(candidates), Level(Track(state)), Scout(origin)))

    def sweeps(self, problem: Problem) -> Iterator[str]:
        ranking = self.ranking
        while not self.is_finished(problem):
            if self._is_surveying(problem):
                self.survey.advance(problem)
            elif self._needs_another(problem) and self._can_begin(problem):
                self._begin_next(problem)
            stages = []
            for rank, candidate in enumerate(ranking.candidates):
                brief = ranking.brief(problem, rank)
                if (stage := candidate.next_stage(problem, brief)) is None:
                    candidate.level.rest()
                    continue
                candidate.advance(problem, brief, stage)
                stages.append(stage)
                if stage != SCOUT and candidate.level.right.moved > 0.3:
                    for later in ranking.candidates[rank + 1 :]:
                        later.reopen()
            ranking.weigh_doublets(problem)
            ranking.reorder(problem)
            yield stages[0] if stages else SCOUT

    def is_finished(self, problem: Problem) -> bool:
        if any(self._stages(problem)) or self._is_surveying(problem):
            return False
        return not (self._needs_another(problem) and self._has_room(problem))

    def _stages(self, problem: Problem) -> list[str | None]:
        ranking = self.ranking
        return [c.next_stage(problem, ranking.brief(problem, rank)) for rank, c in enumerate(ranking.candidates)]

    def _scouts_outward(self, problem: Problem) -> bool:
        return self.ranking.point is None and not is_small(problem)

    def _is_surveying(self, problem: Problem) -> bool:
        return (
            self._scouts_outward(problem) and problem.conserves_unused_charge and not self.survey.is_finished(problem)
        )

    def _newest_wanted(self, problem: Problem) -> int:
        return max(candidate.birth for candidate in self.ranking.candidates[: problem.settings.k])

    def _failed_origins(self, problem: Problem) -> set[str]:
        """Those of the candidates that have come since the last one that made it into the first k."""
        return {c.scout.origin for c in self.ranking.placed if c.birth > self._newest_wanted(problem)}

    def _wants_hint(self, problem: Problem) -> bool:
        is_untried = self.unhinted != self._newest_wanted(problem) and HINTED not in self._failed_origins(problem)
        return self._scouts_outward(problem) and is_untried

    def _wants_basin(self, problem: Problem) -> bool:
        return self._scouts_outward(problem) and not self.basins.is_exhausted

    def _needs_another(self, problem: Problem) -> bool:
        ranking = self.ranking
        if ranking.fills_sector(problem):
            return False
        if RANDOM not in self._failed_origins(problem) or self._wants_hint(problem) or self._wants_basin(problem):
            return True
        if self.survey.contenders(problem, ranking.border(problem)):
            return True
        if ranking.spares_are_all_close(problem):
            return len(ranking.placed) < problem.settings.k + _MOST_CLOSE_SPARES
        # No level is nearer to a point than the smallest singular value that deflation leaves.
        newest = max(ranking.placed, key=lambda candidate: candidate.birth)
        return ranking.point is not None and not is_small(problem) and newest.scout.reach < ranking.border(problem)

    def _has_room(self, problem: Problem) -> bool:
        ranking, k = self.ranking, problem.settings.k
        is_lost = any(ranking.is_lost(problem, candidate) for candidate in ranking.placed)
        return len(ranking.candidates) < (k + 1 if is_lost else 2 * k + _MOST_SPARES)

    def _can_begin(self, problem: Problem) -> bool:
        """A new candidate needs rough left vectors of all the others, and the spares must have found their places."""
        # A small sector is solved in one go, so its deflation has to be exact from the start.
        enough = 1e-5 if is_small(problem) else 0.02
        for rank, (candidate, stage) in enumerate(zip(self.ranking.candidates, self._stages(problem))):
            is_rough = not candidate.level.trail or candidate.level.residual > enough
            if stage and (is_rough or rank >= problem.settings.k):
                return False
        return self._has_room(problem)

    def _begin_next(self, problem: Problem) -> None:
        border, levels = self.ranking.border(problem), [candidate.level for candidate in self.ranking.candidates]
        found, origin = [level.right.state for level in levels], HINTED
        state = self.survey.take(problem, border)
        if state is None and self._wants_hint(problem):
            state = self.hints.best(problem, levels[: problem.settings.k], found, border + _BENEFIT_OF_DOUBT)
            if state is None:
                self.unhinted = self._newest_wanted(problem)
        if state is None and self._wants_basin(problem):
            state, origin = self.basins.take(problem, found[: problem.settings.k][-1], found), CONFIGURATION
        if state or self._needs_another(problem):
            self.begin(problem, state, origin)

    def reopen(self) -> None:
        for candidate in self.ranking.candidates:
            candidate.reopen()

    def estimate(self, problem: Problem) -> tuple[Level, complex, float]:
        first = self.ranking.candidates[0]
        return first.level, first.level.value, self.ranking.error(problem, first)

    def findings(self, problem: Problem) -> list[Finding]:
        is_scouting = len(self.ranking.placed) < len(self.ranking.candidates) or self._is_surveying(problem)
        return judge(problem, self.ranking, is_complete=not (is_scouting or self._needs_another(problem)))
