"""The solution of dy/dt = Σ aₖ(t) Aₖ y, for sparse matrices Aₖ and polynomials aₖ, by its Taylor series.

With aₖ = Σ aₖⱼ tʲ, the terms obey (n + 1) yₙ₊₁ = Σₖ Aₖ Σⱼ aₖⱼ yₙ₋ⱼ. As for a fixed matrix, their number follows from
the norms alone, so that a faint component keeps its digits, and a second vector collects the rounding.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Sequence

import numpy as np
import scipy.sparse
from numpy.polynomial import legendre

from .liouville_solvers import norm_of
from .propagator import rounded

# The integral of the norm over a step is at most about this.
_MAX_STEP_NORM = 2.0
_NODES = (1 + legendre.leggauss(10)[0]) / 2
_TO_POWERS = np.linalg.inv(np.vander(2 * _NODES - 1, increasing=True))
# This takes the coefficients of powers of 2x − 1 to those of x.
_SHIFTED = np.array(
    [[math.comb(n, j) * 2**j * (-1.0) ** (n - j) for n in range(len(_NODES))] for j in range(len(_NODES))]
)


class DrivenPropagator:
    """A `DrivenPropagator` takes its `weights` from a function that gives a row for each time.

    Between two neighbours of what `cuts` returns for an interval, they are polynomials of degree nine at most.
    """

    def __init__(
        self, matrices: Sequence[scipy.sparse.csr_array], weights: Callable[[np.ndarray], np.ndarray],
        cuts: Callable[[float, float], np.ndarray],
    ) -> None:  # fmt: skip
        self._weights, self._cuts, one = weights, cuts, scipy.sparse.eye_array(matrices[0].shape[0])
        self._means = np.array([matrix.diagonal().mean() for matrix in matrices])
        centred = [scipy.sparse.csr_array(matrix - mean * one) for matrix, mean in zip(matrices, self._means)]
        self._norms = np.array([norm_of(matrix) * bool(matrix.count_nonzero()) for matrix in centred])
        self._stacked = scipy.sparse.hstack(centred, "csr", complex)
        self._sizes = abs(self._stacked)

    def advance(
        self, pair: np.ndarray, start: float, stop: float, rng: np.random.Generator
    ) -> tuple[np.ndarray, complex]:
        """Evolve the columns of `pair`, a vector and its error, and return them as `Propagator.advance` does."""
        log, cuts = 0j, self._cuts(start, stop)
        for first, last in zip(cuts, cuts[1:]):
            largest = np.abs(self._weights(first + (last - first) * _NODES)).max(axis=0)
            count = math.ceil(largest @ self._norms * (last - first) / _MAX_STEP_NORM + 1e-9)
            for time in first + (step := (last - first) / count) * np.arange(count):
                powers = step * _SHIFTED @ (_TO_POWERS @ self._weights(time + step * _NODES))
                image = self._series(pair, powers)
                sizes = abs(pair[:, 0]) + abs(image[:, 0])
                pair, growth = rounded(image, sizes + step * (self._sizes @ np.kron(largest, sizes)), rng)
                log += growth + 1 / np.arange(1, len(powers) + 1) @ powers @ self._means
        return pair, complex(log)

    def _series(self, columns: np.ndarray, powers: np.ndarray) -> np.ndarray:
        """Return the columns after one step. `powers` has the coefficients of each weight in the time per step."""
        bounds, norms, degree = [1.0], np.abs(powers) @ self._norms, len(powers)
        while len(bounds) < 3 or max(bounds[-degree // 2 :]) > sys.float_info.epsilon / 10:
            bounds.append(float(np.dot(norms[: len(bounds)], bounds[: -degree - 1 : -1])) / len(bounds))
        # Only the last terms are needed, so they take turns in a ring.
        ring, total = np.zeros((degree, columns.size), complex), columns.astype(complex)
        ring[0] = columns.ravel()
        for order in range(1, len(bounds)):
            mixed = powers[(order - 1 - np.arange(degree)) % degree].T @ ring
            term = self._stacked @ mixed.reshape(-1, columns.shape[1]) / order
            ring[order % degree], total = term.ravel(), total + term
        return total
