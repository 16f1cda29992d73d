"""Finding the levels from the matrix of the sector."""

from __future__ import annotations

import numpy as np

from ...exact.levels import first_levels
from ...networks.amplitudes import from_amplitudes
from ...operators.basis import Basis
from ...operators.matrices import mpo_matrix
from ...runs.settings import EXACT
from ..progress import Progress
from ..refine.eigenpair import Eigenpair
from ..refine.vector import SweptVector
from ..verdict import messages
from ..verdict.evidence import CONFIRMED, EXHAUSTIVE, UNCONFIRMED
from .candidate import Candidate
from .ranking import Ranking
from .rough_solve import RoughSolve

_ORIGIN = "whole sector"
# Levels that tie with the last wanted one are kept at hand, in case that one cannot be delivered.
_MOST_TIES = 4


class WholeSector:
    """`values` holds every eigenvalue that was found, in order. A level's number is its place among them."""

    method = EXACT

    def __init__(self, ranking: Ranking, max_bond: int) -> None:
        self.ranking, self._max_bond = ranking, max_bond
        self.running: list[Candidate] = []
        self.values, self._search = np.zeros(0, complex), ""

    def _solved(self, pair: Eigenpair, *_: object) -> RoughSolve:
        return RoughSolve(pair, None, self.ranking.point)

    def progress(self) -> Progress:
        table = {"value": list(self.values), "search": [self._search]}
        return Progress([level.saved() for level in self.ranking.levels], {"spectrum": table})

    def restore(self, progress: Progress) -> None:
        ranking = self.ranking
        if table := progress.tables.get("spectrum"):
            self.values, (self._search,) = np.array(table["value"]), table.get("search", [EXHAUSTIVE])
            ranking.levels = [
                Candidate.restored(ranking.operator, x, self._max_bond, self._solved) for x in progress.levels
            ]
            ranking.others = np.delete(self.values, [level.number for level in ranking.levels])

    def is_finished(self) -> bool:
        return bool(self._search)

    def sweep(self, rng: np.random.Generator) -> bool:
        if self.is_finished():
            return False
        ranking, operator = self.ranking, self.ranking.operator
        basis, sector = Basis.of(operator.sector), operator.sector
        matrix = mpo_matrix(operator.frame.mpo, basis)
        found = first_levels(matrix, ranking.k, ranking.point, operator.frame.hermitian, ranking.passed_over)
        self.values, self._search = found.values, search_of(found.is_complete, found.is_sure)
        keys = np.array([ranking.key(value) for value in self.values])
        count = min(int(np.sum(keys <= keys[ranking.k - 1] + ranking.tolerances.value)), ranking.k + _MOST_TIES)
        for number in range(count):
            right = from_amplitudes(found.vector(number, False), basis, sector)
            pair = Eigenpair.starting_from(operator, right, self._max_bond)
            if not operator.is_one_sided:
                left = from_amplitudes(found.vector(number, True), basis, sector)
                pair.left = SweptVector(operator.left, left, self._max_bond)
            pair.value = complex(self.values[number])
            for vector in pair.swept_vectors():
                vector.compress(rng)
            pair.measure()
            ranking.levels.append(Candidate(number, _ORIGIN, self._solved(pair)))
        ranking.others = self.values[count:]
        return True

    def is_about_to_improve(self) -> bool:
        return False

    def is_walking(self) -> bool:
        return False

    def expects_gap(self) -> bool:
        return False

    def merge_twins(self, swept: list[Candidate]) -> None:
        """Each level has its own place in the spectrum, even if it has the vector of another."""

    def evidence(self) -> tuple[str, str]:
        return self._search, messages.CHECK_UNDECIDED * (self._search == UNCONFIRMED)

    def error_floor(self, level: Candidate) -> float:
        """At too small a bond, sweeps may take a level away from its eigenvalue."""
        return float(abs(self.values[level.number] - level.pair.value))


def search_of(is_complete: bool, is_sure: bool) -> str:
    return EXHAUSTIVE if is_complete else CONFIRMED if is_sure else UNCONFIRMED
