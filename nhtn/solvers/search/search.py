"""The search for the first k levels.

Each candidate is kept clear of those ahead of it. The search goes on beyond k, until every kind of start has failed
to beat the k-th level. These spare levels also give the gap that the error estimates need.
"""

from __future__ import annotations

import numpy as np

from ...files.records import Progress
from ...networks.state import State
from ...results.settings import Settings
from ...transforms.framed import FramedOperator
from ..refine.answer import Answer
from ..refine.eigenpair import Eigenpair
from ..verdict.tolerances import Tolerances
from .candidate import Candidate
from .configurations import ConfigurationStarts
from .judging import judge
from .moves import MoveStarts
from .ranking import Ranking
from .rough_solve import GIVEN, RANDOM, SCOUT
from .sectors import SectorStarts, has_hidden_sectors
from .starts import RandomStarts, Starts
from .whole_sector import is_small

_MOST_SPARES = 10


class Search:
    def __init__(self, operator: FramedOperator, settings: Settings, start: State | None) -> None:
        point = None if settings.target is None else operator.frame.value(settings.target)
        self.ranking = Ranking(operator, Tolerances.of(settings, operator.frame), settings.k, point, settings.max_bond)
        looks_outward = point is None and not is_small(operator.sector)
        has_sectors = looks_outward and has_hidden_sectors(operator)
        self._sectors = SectorStarts(operator, settings.k, settings.max_bond) if has_sectors else None
        self._starts: list[Starts] = [self._sectors] if self._sectors else []
        self._starts += [MoveStarts(), ConfigurationStarts(), RandomStarts()] if looks_outward else [RandomStarts()]
        self._begin(start, GIVEN if start else RANDOM, np.random.default_rng(settings.seed))

    def _begin(self, state: State | None, origin: str, rng: np.random.Generator) -> None:
        ranking = self.ranking
        pair = Eigenpair.starting_from(ranking.operator, state, ranking.max_bond, rng)
        ranking.candidates.append(Candidate(len(ranking.candidates), pair, origin, ranking.point))

    def progress(self) -> Progress:
        return Progress([c.saved() for c in self.ranking.candidates] + (self._sectors.saved() if self._sectors else []))

    def restore(self, progress: Progress) -> None:
        ranking = self.ranking
        levels = [level for level in progress.levels if level.sector.charge == ranking.operator.sector.charge]
        ranking.candidates = [
            Candidate.restored(ranking.operator, level, ranking.max_bond, ranking.point, birth)
            for birth, level in enumerate(levels)
        ]
        ranking.weigh_close_pairs(None)
        if self._sectors:
            self._sectors.restore(progress.levels[len(levels) :])

    def reopen(self) -> None:
        for candidate in self.ranking.candidates:
            candidate.refinement.reopen()

    def sweep(self, rng: np.random.Generator) -> str:
        ranking, stages = self.ranking, []
        if self._sectors and self._is_surveying():
            self._sectors.advance(rng)
        elif self._pending() and self._can_begin():
            for starts in self._pending():
                if state := starts.take(ranking, rng):
                    self._begin(state, starts.origin, rng)
                    break
        for rank, candidate in enumerate(ranking.candidates):
            demands = ranking.demands(rank)
            if (stage := candidate.next_stage(demands, rank < ranking.k)) is None:
                candidate.pair.rest()
                continue
            candidate.advance(stage, demands, rng)
            stages.append(stage)
            if stage != SCOUT and candidate.pair.right.moved > 0.3:
                for later in ranking.candidates[rank + 1 :]:
                    later.refinement.reopen()
        ranking.weigh_close_pairs(rng)
        ranking.reorder()
        return stages[0] if stages else SCOUT

    def is_finished(self) -> bool:
        return not (any(self._stages()) or self._is_surveying() or (self._pending() and self._has_room()))

    def _stages(self) -> list[str | None]:
        ranking = self.ranking
        return [c.next_stage(ranking.demands(rank), rank < ranking.k) for rank, c in enumerate(ranking.candidates)]

    def _is_surveying(self) -> bool:
        return self._sectors is not None and not self._sectors.is_finished()

    def _pending(self) -> list[Starts]:
        return [] if self.ranking.fills_sector() else [s for s in self._starts if s.is_pending(self.ranking)]

    def _has_room(self) -> bool:
        ranking = self.ranking
        is_lost = any(ranking.is_lost(candidate) for candidate in ranking.placed)
        return len(ranking.candidates) < (ranking.k + 1 if is_lost else 2 * ranking.k + _MOST_SPARES)

    def _can_begin(self) -> bool:
        """A new candidate needs rough left vectors of all the others, and the spares must have found their places."""
        # A small sector is solved in one go, so its deflation has to be exact from the start.
        enough = 1e-5 if is_small(self.ranking.operator.sector) else 0.02
        for rank, (candidate, stage) in enumerate(zip(self.ranking.candidates, self._stages())):
            is_rough = not candidate.pair.trail or candidate.pair.residual > enough
            if stage and (is_rough or rank >= self.ranking.k):
                return False
        return self._has_room()

    def estimate(self) -> tuple[Eigenpair, complex, float]:
        first = self.ranking.candidates[0]
        return first.pair, first.pair.value, self.ranking.error(first)

    def answers(self) -> list[Answer]:
        is_rough = len(self.ranking.placed) < len(self.ranking.candidates) or self._is_surveying()
        return judge(self.ranking, is_complete=not (is_rough or self._pending()))
