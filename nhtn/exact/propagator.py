"""exp(tA) on a vector, for a sparse matrix A, with an estimate of what rounding does to it.

Each step is a Taylor polynomial whose degree follows from ‖A‖ alone (Al-Mohy and Higham, 2011). That commutes with A,
so its error is the same small share of every eigenvector, however little of one the state holds. A Krylov space, or a
series that stops early, would lose a tiny component that gain later makes the whole state.

Rounding does not commute with A. So a second vector collects random errors of the size that each entry may have,
and evolves beside the first.
"""

from __future__ import annotations

import math
import sys

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import dijkstra

from ..operators.dense import MOST_STATES

_EPS = sys.float_info.epsilon
# ‖A‖ times a step is at most this. The terms of the series then exceed its sum by no more than e⁴.
_MAX_STEP_NORM = 4.0
# Entries below this share of the norm may have underflowed.
_UNDERFLOW = 1e-290
# A call costs as much as this many sparse entries, and a sparse entry as much as this many dense ones.
_CALL, _SPARSE = 2000, 10
# One advance goes through at most this many sparse entries, so that a long run reports and saves on its way.
_MOST_WORK = 3e8


def _degree(norm: float) -> int:
    """Return the order m from which the terms norm^m / m! are below the rounding of the smallest sum, e^−norm."""
    degree, term = 0, math.exp(norm)
    while term > _EPS:
        degree += 1
        term *= norm / degree
    return degree


class Propagator:
    """A `Propagator` evolves vectors that begin on the entries `support`, for about the time `duration`.

    Where that is many steps of a small matrix, it uses dense powers of one step. Unless the error `may_grow`, it is
    only added up and not evolved, at half the cost.
    """

    def __init__(self, matrix: scipy.sparse.csr_array, support: np.ndarray, duration: float, may_grow: bool) -> None:
        self._evolved = slice(None) if may_grow else 0
        links = scipy.sparse.csr_array(matrix.T != 0, dtype=float)
        self._reached = np.flatnonzero(np.isfinite(dijkstra(links, indices=support, min_only=True)))
        matrix, size = matrix[self._reached][:, self._reached], len(self._reached)
        self._mean = matrix.diagonal().mean()
        self._matrix = scipy.sparse.csr_array(matrix - self._mean * scipy.sparse.eye_array(size))
        self._sizes = abs(self._matrix)
        norm = self._sizes.sum(axis=0).max()
        self._step = min(_MAX_STEP_NORM / norm if norm else math.inf, duration or 1.0)
        self._norm, steps, work = norm, max(duration / self._step, 1), _degree(_MAX_STEP_NORM) * (matrix.nnz + _CALL)
        self._is_dense = size <= MOST_STATES and work * size + math.log2(steps) * size**3 / _SPARSE < work * steps
        self._powers: list[tuple[np.ndarray, float]] = []
        self.longest = math.inf if self._is_dense else self._step * math.ceil(_MOST_WORK / work)

    def advance(self, pair: np.ndarray, time: float, rng: np.random.Generator) -> tuple[np.ndarray, complex]:
        """Evolve the columns of `pair`, a vector and its error, by `time`.

        Return them scaled so that the larger has unit norm, and the logarithm of the factor taken off.
        """
        inner, log = pair[self._reached].astype(np.result_type(pair, self._matrix.dtype)), self._mean * time
        count, rest = divmod(time, self._step)
        whole = int(count)
        if self._is_dense:
            for level in (level for level in range(whole.bit_length()) if whole >> level & 1):
                power, scale = self._power(level)
                inner, growth = rounded(power @ inner, 2**level * (abs(power) @ abs(inner[:, 0])), rng)
                log += scale + growth
        for step in [self._step] * (0 if self._is_dense else whole) + [rest]:
            image = inner * math.exp(min(-step * self._mean.real, _MAX_STEP_NORM))
            image[:, self._evolved] = self._series(inner[:, self._evolved], step)
            sizes = abs(inner[:, 0]) + abs(image[:, 0])
            inner, growth = rounded(image, sizes + step * (self._sizes @ sizes), rng)
            log += growth
        pair = np.zeros(pair.shape, inner.dtype)
        pair[self._reached] = inner
        return pair, complex(log)

    def _series(self, columns: np.ndarray, step: float) -> np.ndarray:
        total, term = columns.copy(), columns
        for order in range(1, _degree(step * self._norm)):
            term = self._matrix @ term
            term *= step / order
            total += term
        return total

    def _power(self, level: int) -> tuple[np.ndarray, float]:
        """Return the matrix of 2^level steps, with entries up to one, and the logarithm of the factor taken off."""
        while len(self._powers) <= level:
            if self._powers:
                power, scale = self._powers[-1][0] @ self._powers[-1][0], 2 * self._powers[-1][1]
            else:
                power, scale = self._series(np.eye(len(self._reached), dtype=self._matrix.dtype), self._step), 0.0
            peak = abs(power).max() + _UNDERFLOW
            self._powers.append((power / peak, scale + math.log(peak)))
        return self._powers[level]


def rounded(pair: np.ndarray, sizes: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, float]:
    """Add the rounding of sums of these `sizes` to the error column. Return the pair normalised, and its log norm."""
    pair[:, 1] += (math.exp(_MAX_STEP_NORM) * _EPS * sizes + _UNDERFLOW) * rng.normal(size=len(pair))
    # Once the error has outgrown the vector, it sets the scale, so that nothing overflows.
    peak = abs(pair).max()
    norm = peak * np.linalg.norm(pair / peak, axis=0).max()
    return pair / norm, math.log(norm)
