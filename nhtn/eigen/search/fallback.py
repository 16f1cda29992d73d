"""Sweeps first, and the matrix of the sector where their evidence is weak."""

from __future__ import annotations

from numpy.random import Generator

from ...exact.levels import NoLevelsError
from ...operators.memory import TooLargeError
from ..progress import Progress
from ..refine.answer import Answer
from ..refine.eigenpair import Eigenpair
from ..verdict.evidence import UNCONFIRMED
from .nearest import NearestSearch
from .ranking import Ranking
from .search import SCOUT, Search
from .whole_sector import WholeSector


class Fallback:
    """Where the matrix confirms nothing either, the answer of the sweeps stands."""

    def __init__(self, sweeps: Search | NearestSearch, ranking: Ranking, max_bond: int) -> None:
        self._sweeps, self._exact = sweeps, Search(WholeSector(ranking, max_bond))
        self._current: Search | NearestSearch = sweeps
        self._was_tried = False

    def _is_due(self) -> bool:
        if self._was_tried or not self._sweeps.is_finished():
            return False
        return any(answer.search == UNCONFIRMED for answer in self._sweeps.answers())

    def is_finished(self) -> bool:
        return self._current.is_finished() and not self._is_due()

    def sweep(self, rng: Generator) -> str:
        if not self._is_due():
            return self._current.sweep(rng)
        self._was_tried = True
        try:
            stage = self._exact.sweep(rng)
        except (NoLevelsError, TooLargeError):
            return SCOUT
        if self._exact.finder.evidence()[0] != UNCONFIRMED:
            self._current = self._exact
        return stage

    def estimate(self) -> tuple[Eigenpair, complex, float]:
        return self._current.estimate()

    def answers(self) -> list[Answer]:
        return self._current.answers()

    def progress(self) -> Progress:
        return self._current.progress()

    def restore(self, progress: Progress) -> None:
        if "spectrum" in progress.tables:
            self._current, self._was_tried = self._exact, True
        self._current.restore(progress)

    def reopen(self) -> None:
        self._current.reopen()
