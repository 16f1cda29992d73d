"""Two levels so close that sweeps cannot tell them apart.

A mixture of the two has a residual no larger than their splitting, which truncation can hide. The operator between
the two states shows the mixture directly, and diagonalising it undoes it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from ...networks import measures
from ...networks.state import superposed
from ...operators.checks import real_if_possible
from ..problem import Problem
from .eigenpair import Level

CLOSE = 1e-3


@dataclass
class Doublet:
    """`shift` is how far unmixing would move each value, `splitting` their distance then, and `mixing` the angle."""

    births: list[int]
    shift: float
    splitting: float
    mixing: float


class Projection:
    """The operator between the vectors of two levels."""

    def __init__(self, problem: Problem, first: Level, second: Level) -> None:
        self._problem, self._levels = problem, (first, second)
        pairs = [(bra.left_state(problem), ket.right.state) for bra in self._levels for ket in self._levels]
        metric = np.reshape([measures.overlap(*pair) for pair in pairs], (2, 2))
        matrix = np.reshape([measures.matrix_element(bra, problem.right.operator, ket) for bra, ket in pairs], (2, 2))
        # Coalescing levels have no second vector to mix with.
        self.is_regular = bool(np.linalg.svd(metric, compute_uv=False)[-1] > 1e-4)
        if not self.is_regular:
            return
        matrix, metric = real_if_possible(matrix - first.value * metric), real_if_possible(metric)
        if problem.frame.hermitian:
            values, self._rights = scipy.linalg.eigh(matrix, metric)
            self._lefts = self._rights
        else:
            values, self._lefts, self._rights = scipy.linalg.eig(matrix, metric, left=True)
        sizes = np.abs(self._rights)
        self._order = [0, 1] if sizes[0, 0] * sizes[1, 1] >= sizes[0, 1] * sizes[1, 0] else [1, 0]
        self._values = first.value + values[self._order]

    def doublet(self, births: list[int]) -> Doublet:
        shift = max(abs(value - level.value) for value, level in zip(self._values, self._levels))
        sizes = np.abs(self._rights[:, self._order])
        mixing = max(math.atan2(sizes[1, 0], sizes[0, 0]), math.atan2(sizes[0, 1], sizes[1, 1]))
        return Doublet(births, float(shift), float(abs(self._values[1] - self._values[0])), mixing)

    def unmix(self) -> None:
        first, second = (level.tracks(self._problem) for level in self._levels)
        for (a, side), (b, _) in zip(first, second):
            weights, states = (self._lefts if side.is_left else self._rights)[:, self._order], (a.state, b.state)
            for track, column in zip((a, b), weights.T):
                track.state = superposed(states, real_if_possible(column).tolist())
                track.compress(self._problem, side)
        for level in self._levels:
            level.measure(self._problem)
