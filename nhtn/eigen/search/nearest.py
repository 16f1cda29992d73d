"""The levels of a large sector that lie nearest to a point: by walks toward it, or else counted from the edge."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

from numpy.random import Generator

from ..progress import Progress
from ..refine.answer import Answer
from ..refine.eigenpair import Eigenpair
from ..verdict import evidence, order
from ..verdict.evidence import CONFIRMED
from .candidate import Candidate
from .exploration import Exploration
from .judging import answer_for
from .ranking import Ranking
from .search import Search


class CountFromEdge(Search):
    """Lists the levels in the direction of the point, until the last one lies too far in to be among the nearest.

    So it rests on the evidence of a search in a direction, which sweeps can give where moves predict poorly.
    """

    def __init__(self, near: Ranking, max_bond: int) -> None:
        assert near.point is not None
        operator = near.operator.rotated_toward(near.point - near.middle)
        self._k, self._point = near.k, operator.frame.value(near.operator.frame.energy(near.point))
        self._exploration = Exploration(Ranking(operator, near.tolerances, near.k + 1, None), max_bond, None)
        super().__init__(self._exploration)

    def _distance(self, level: Candidate) -> float:
        return abs(level.pair.value - self._point)

    def _by_distance(self) -> list[Candidate]:
        return sorted(self.ranking.wanted[:-1], key=self._distance)

    def _lead_of_last(self) -> float:
        """How much further from the point than the k nearest all levels from the last wanted one on must be."""
        return self.ranking.border - self._point.real - self._distance(self._by_distance()[self._k - 1])

    def _is_cut_off(self) -> bool:
        """Moves show early on if the point lies far inside."""
        exploration = self._exploration
        count = max(self.ranking.k, exploration.predicted_before(self._point.real))
        return count > self._k + evidence.MOST_COUNTED or len(exploration.log) > evidence.MOST_ATTEMPTS_TO_COUNT

    def is_finished(self) -> bool:
        return self._is_cut_off() or super().is_finished()

    def sweep(self, rng: Generator) -> str:
        stage, ranking = super().sweep(rng), self.ranking
        while len(ranking.levels) >= ranking.k and self._lead_of_last() <= order.CERTAIN * ranking.tolerances.value:
            ranking.k += 1
        return stage

    def nearest(self) -> list[Candidate]:
        """In order; or none, unless they are confirmed."""
        ranking, tol = self.ranking, self.ranking.tolerances.value
        if self._is_cut_off() or not self.is_finished() or self.finder.evidence()[0] != CONFIRMED:
            return []
        levels = self._by_distance()
        last, leads = levels[self._k - 1], {ranking.wanted[-1]: self._lead_of_last()}
        leads |= {level: self._distance(level) - self._distance(last) for level in levels[self._k :]}
        is_certain = all(
            order.is_not_ahead(x, ranking.error(rival), ranking.error(last), tol) for rival, x in leads.items()
        )
        return levels[: self._k] * is_certain


class NearestSearch:
    """The count comes second, since walks are cheaper and reach further in."""

    def __init__(self, walks: Search, max_bond: int) -> None:
        self._walks, self._max_bond = walks, max_bond

    @cached_property
    def _count(self) -> CountFromEdge:
        return CountFromEdge(self._walks.ranking, self._max_bond)

    def _have_walks_failed(self) -> bool:
        return self._walks.is_finished() and self._walks.finder.evidence()[0] != CONFIRMED

    def _current(self) -> Search:
        return self._count if self._have_walks_failed() else self._walks

    def _counted(self) -> list[Candidate]:
        return self._count.nearest() if self._have_walks_failed() else []

    def is_finished(self) -> bool:
        return self._current().is_finished()

    def sweep(self, rng: Generator) -> str:
        return self._current().sweep(rng)

    def estimate(self) -> tuple[Eigenpair, complex, float]:
        return self._count.estimate(levels[0]) if (levels := self._counted()) else self._walks.estimate()

    def answers(self) -> list[Answer]:
        counted = [answer_for(level, self._count.ranking, CONFIRMED, "", 0.0) for level in self._counted()]
        return counted or self._walks.answers()

    def progress(self) -> Progress:
        walks = self._walks.progress()
        if not self._have_walks_failed():
            return walks
        count = self._count.progress()
        sizes = {"wanted": [self._count.ranking.k], "first_level": [len(walks.levels)]}
        tables = {"from_edge": sizes, "starts_from_edge": count.tables["starts"]}
        return Progress(walks.levels + count.levels, walks.tables | tables)

    def restore(self, progress: Progress) -> None:
        if sizes := progress.tables.get("from_edge"):
            (self._count.ranking.k,), (first,) = sizes["wanted"], sizes["first_level"]
            self._count.restore(Progress(progress.levels[first:], {"starts": progress.tables["starts_from_edge"]}))
            progress = replace(progress, levels=progress.levels[:first])
        self._walks.restore(progress)

    def reopen(self) -> None:
        self._walks.reopen()
        self._count.reopen()
