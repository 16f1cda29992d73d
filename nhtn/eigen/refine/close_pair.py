"""Two levels so close that sweeps cannot tell them apart.

A mixture of the two has a residual no larger than their splitting, which truncation can hide. The operator between
the two states shows the mixture directly, and diagonalising it undoes it.
"""

from __future__ import annotations

import math

import numpy as np
import scipy.linalg

from ...networks import measures
from ...networks.state import gauged, superposed
from ...operators.checks import real_if_possible
from ..verdict import magnification
from .eigenpair import Eigenpair

# Coalescing levels have no second vector to mix with, and the matrix of their overlaps is singular.
_LEAST_INDEPENDENT = 1e-4


class ClosePair:
    """A `ClosePair` solves the 2 × 2 problem <lᵢ|A|rⱼ> c = E <lᵢ|rⱼ> c in the vectors of two eigenpairs.

    If it `is_regular`, `shifts` are how far unmixing would move the values, `splitting` is their distance then, and
    `mixing` the angle between the old and the new vectors.
    """

    def __init__(self, first: Eigenpair, second: Eigenpair) -> None:
        self.pairs, operator = (first, second), first.operator
        states = [(bra.left_state, ket.right.state) for bra in self.pairs for ket in self.pairs]
        metric = np.reshape([measures.overlap(*both) for both in states], (2, 2))
        matrix = np.reshape([measures.matrix_element(bra, operator.right.operator, ket) for bra, ket in states], (2, 2))
        self.is_regular = bool(np.linalg.svd(metric, compute_uv=False)[-1] > _LEAST_INDEPENDENT)
        if not self.is_regular:
            return
        matrix, metric = real_if_possible(matrix - first.value * metric), real_if_possible(metric)
        if operator.frame.hermitian:
            values, rights = scipy.linalg.eigh(matrix, metric)
            lefts = rights
        else:
            values, lefts, rights = scipy.linalg.eig(matrix, metric, left=True)
        order = [0, 1] if abs(rights[0, 0] * rights[1, 1]) >= abs(rights[0, 1] * rights[1, 0]) else [1, 0]
        values, self._lefts, self._rights = first.value + values[order], lefts[:, order], rights[:, order]
        sizes = np.abs(self._rights)
        self.shifts = [float(abs(value - pair.value)) for value, pair in zip(values, self.pairs)]
        self.splitting = float(abs(values[1] - values[0]))
        self.mixing = max(math.atan2(sizes[1, 0], sizes[0, 0]), math.atan2(sizes[0, 1], sizes[1, 1]))

    def magnification(self, vectors: int) -> np.ndarray:
        """Return for each level how far a unit of mixing moves its vectors in the user's frame.

        `vectors` counts those that matter: none, the right one, or both.
        """
        gauge, found = self.pairs[0].operator.frame.gauge, [[0.0, 0.0]]
        for sign in (1, -1)[: vectors if gauge else 0]:
            states = [pair.right.state if sign > 0 else pair.left_state for pair in self.pairs]
            halves = [gauged(state, [sign * x / 2 for x in gauge or []])[0] for state in states]
            first, second = (gauged(state, [sign * x for x in gauge or []])[1] for state in states)
            sine = measures.distance(*halves)
            found.append([magnification.of_neighbour(log, sine) for log in (second - first, first - second)])
        return np.max(found, axis=0)

    def unmix(self, rng: np.random.Generator) -> None:
        """Replace the vectors of both eigenpairs by the solutions of the 2 × 2 problem."""
        for a, b in zip(*(pair.swept_vectors() for pair in self.pairs)):
            weights, first, second = self._lefts if a.side.is_left else self._rights, a.state, b.state
            for vector, column in zip((a, b), weights.T):
                vector.state = superposed(first, second, real_if_possible(column).tolist())[0]
                vector.compress(rng)
        for pair in self.pairs:
            pair.measure()
