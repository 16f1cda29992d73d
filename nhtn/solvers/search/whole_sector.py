"""Finding the levels of a small sector: one local problem spans it, and gives every eigenvalue."""

from __future__ import annotations

import numpy as np

from ...files.records import Progress
from ...operators.dense import DenseSpectrum
from ...sweeps.whole import WholeProblem
from ..refine.eigenpair import Eigenpair
from ..refine.vector import SweptVector
from ..verdict.evidence import EXHAUSTIVE
from .candidate import Candidate
from .ranking import Ranking
from .rough_solve import RoughSolve

_ORIGIN = "whole sector"
# Levels that tie with the last wanted one are kept at hand, in case that one cannot be delivered.
_MOST_TIES = 4


class WholeSector:
    """`values` holds every eigenvalue, in order. A level's number is its place among them."""

    def __init__(self, ranking: Ranking, max_bond: int) -> None:
        self.ranking, self._max_bond = ranking, max_bond
        self.running: list[Candidate] = []
        self.values = np.zeros(0, complex)

    def _solved(self, pair: Eigenpair, *_: object) -> RoughSolve:
        return RoughSolve(pair, None, self.ranking.point)

    def progress(self) -> Progress:
        return Progress([level.saved() for level in self.ranking.levels], {"spectrum": {"value": list(self.values)}})

    def restore(self, progress: Progress) -> None:
        ranking = self.ranking
        if "spectrum" in progress.tables:
            self.values = np.array(progress.tables["spectrum"]["value"])
            ranking.levels = [
                Candidate.restored(ranking.operator, x, self._max_bond, self._solved) for x in progress.levels
            ]
            ranking.others = np.delete(self.values, [level.number for level in ranking.levels])

    def is_finished(self) -> bool:
        return len(self.values) > 0

    def sweep(self, rng: np.random.Generator) -> bool:
        if self.is_finished():
            return False
        ranking, operator = self.ranking, self.ranking.operator
        whole = WholeProblem(operator.right.operator, operator.sector)
        spectrum = DenseSpectrum(whole.matrix, operator.frame.hermitian)
        keys = np.array([ranking.key(value) for value in spectrum.values])
        order = np.argsort(keys, kind="stable")
        for value in ranking.passed_over:
            order = np.delete(order, np.abs(spectrum.values[order] - value).argmin())
        self.values, border = spectrum.values[order], keys[order[ranking.k - 1]]
        count = min(np.count_nonzero(keys[order] <= border + ranking.tolerances.value), ranking.k + _MOST_TIES)
        for number, index in enumerate(order[:count]):
            pair = Eigenpair.starting_from(operator, whole.state(spectrum.vector(index)), self._max_bond)
            if not operator.is_one_sided:
                pair.left = SweptVector(
                    operator.left, whole.state(spectrum.vector(index, is_left=True)), self._max_bond
                )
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
        return EXHAUSTIVE, ""

    def error_floor(self, level: Candidate) -> float:
        """At too small a bond, sweeps may take a level away from its eigenvalue."""
        return float(abs(self.values[level.number] - level.pair.value))
