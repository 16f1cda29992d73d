"""Finding the levels from the matrix of the sector."""

from __future__ import annotations

from collections.abc import Iterator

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
from . import refining
from .level import Level
from .phases import SCOUT, Phases
from .pool import Pool
from .refining import Job

# Levels that tie with the last wanted one are kept at hand, in case that one cannot be delivered.
_MOST_TIES = 4


class WholeSector(Phases):
    """`values` holds every eigenvalue that was found, in order. A level's number is its place among them."""

    method = EXACT

    def __init__(self, pool: Pool, max_bond: int) -> None:
        super().__init__(pool, max_bond)
        self.values, self._search = np.zeros(0, complex), ""

    def phases(self) -> Iterator[Job | None]:
        yield None if self._search else self._diagonalise
        yield refining.for_gaps(self.pool)
        yield refining.for_delivery(self.pool)
        yield refining.for_lighter_tie(self.pool)

    def _diagonalise(self, rng: np.random.Generator) -> str:
        pool, operator = self.pool, self.pool.operator
        basis, sector = Basis.of(operator.sector), operator.sector
        matrix = mpo_matrix(operator.frame.mpo, basis)
        found = first_levels(matrix, pool.k, pool.point, operator.frame.hermitian, pool.neighbours.passed_over)
        self.values, self._search = found.values, search_of(found.is_complete, found.is_sure)
        keys = np.array([pool.key(value) for value in self.values])
        count = min(int(np.sum(keys <= keys[pool.k - 1] + pool.tolerances.value)), pool.k + _MOST_TIES)
        for number in range(count):
            right = from_amplitudes(found.vector(number, False), basis, sector)
            pair = Eigenpair.starting_from(operator, right, self.max_bond)
            if not operator.is_one_sided:
                left = from_amplitudes(found.vector(number, True), basis, sector)
                pair.left = SweptVector(operator.left, left, self.max_bond)
            pair.value = complex(self.values[number])
            for vector in pair.swept_vectors():
                vector.compress(rng)
            pair.measure()
            pool.levels.append(Level(number, pair, 0.0))
        pool.neighbours.others = self.values[count:]
        pool.update([], rng)
        return SCOUT

    def evidence(self) -> tuple[str, str]:
        return self._search, messages.CHECK_UNDECIDED if self._search == UNCONFIRMED else ""

    def value_error(self, level: Level) -> float:
        """At too small a bond, sweeps may take a level away from its eigenvalue."""
        return max(super().value_error(level), float(abs(self.values[level.number] - level.pair.value)))

    def progress(self) -> Progress:
        table = {"value": list(self.values), "search": [self._search]}
        return Progress([level.saved() for level in self.pool.levels], {"spectrum": table})

    def restore(self, progress: Progress) -> None:
        pool = self.pool
        if table := progress.tables.get("spectrum"):
            self.values, (self._search,) = np.array(table["value"]), table.get("search", [EXHAUSTIVE])
            pool.levels[:] = [Level.restored(pool.operator, saved, self.max_bond) for saved in progress.levels]
            pool.neighbours.others = np.delete(self.values, [level.number for level in pool.levels])
            pool.update([])


def search_of(is_complete: bool, is_sure: bool) -> str:
    return EXHAUSTIVE if is_complete else CONFIRMED if is_sure else UNCONFIRMED
