"""The levels nearest to a point, counted from the edge of the spectrum."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from ..progress import Progress
from ..verdict import evidence, messages, order
from ..verdict.evidence import CONFIRMED, UNCONFIRMED
from .level import Level
from .pool import Pool
from .refining import Job
from .search import Search


class CountFromEdge(Search):
    """This lists the levels from the point's side inward, until the last lies too far in to be among the nearest.

    So it rests on the evidence of a search in a direction, which starts can give where excitations predict poorly.
    """

    def __init__(self, near: Pool, max_bond: int) -> None:
        assert near.point is not None
        operator = near.operator.rotated_toward(near.point - near.middle)
        self._k, self._point = near.k, operator.frame.value(near.operator.frame.energy(near.point))
        super().__init__(Pool(operator, near.tolerances, near.k + 1, None), max_bond)

    def _distance(self, level: Level) -> float:
        return abs(level.pair.value - self._point)

    def _by_distance(self) -> list[Level]:
        return sorted(self.pool.wanted[:-1], key=self._distance)

    def _lead_of_last(self) -> float:
        """Return how much further from the point than the k nearest all levels from the last wanted one on must be."""
        return self.pool.border - self._point.real - self._distance(self._by_distance()[self._k - 1])

    def _is_cut_off(self) -> bool:
        """The excitations of the first level show early on if the point lies far inside."""
        pool, predictions = self.pool, map(self.particle_hole.predictions, self.pool.levels[:1])
        count = max(pool.k, sum(int((x.values.real < self._point.real).sum()) for x in predictions))
        return count > self._k + evidence.MOST_COUNTED or len(pool.starts) > evidence.MOST_ATTEMPTS_TO_COUNT

    def phases(self) -> Iterator[Job | None]:
        pool = self.pool
        while len(pool.levels) >= pool.k and self._lead_of_last() <= order.CERTAIN * pool.tolerances.value:
            pool.k += 1
            pool.update([])
        if not self._is_cut_off():
            yield from super().phases()

    def leading(self) -> list[Level]:
        return self._by_distance()[: self._k]

    def evidence(self) -> tuple[str, str]:
        if self._is_cut_off() or super().evidence()[0] != CONFIRMED:
            return UNCONFIRMED, messages.SEARCH_UNFINISHED
        pool, levels, tol = self.pool, self._by_distance(), self.pool.tolerances.value
        last, leads = levels[self._k - 1], {pool.wanted[-1]: self._lead_of_last()}
        leads |= {level: self._distance(level) - self._distance(last) for level in levels[self._k :]}
        for level, lead in leads.items():
            error = pool.error(level)
            if not (order.is_behind(lead, error, pool.error(last), tol) or order.ties(lead, error, tol)):
                return UNCONFIRMED, messages.TOO_CLOSE_TO_CALL
        return CONFIRMED, ""

    def progress(self) -> Progress:
        progress = super().progress()
        return replace(progress, tables=progress.tables | {"count": {"wanted": [self.pool.k]}})

    def restore(self, progress: Progress) -> None:
        (self.pool.k,) = progress.tables["count"]["wanted"]
        super().restore(progress)
