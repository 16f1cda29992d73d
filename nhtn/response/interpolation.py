"""The solution of (s − M)x = b at any s, from the solutions xₖ at a few points sₖ.

If Σ cₖ = 1, then x = Σ cₖ xₖ has the residual Σ cₖ (sₖ − s) xₖ. Making that least takes only the overlaps of the xₖ
(minimal rational interpolation: Pradovera, SIAM J. Numer. Anal. 58, 2265, 2020).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

# The overlaps of unit vectors are known no better than this.
_ROUNDING = 1e-14


class Solution(NamedTuple):
    """A `Solution` holds the `values` at one `point`, with the `error` that its solve has left.

    `gain` estimates how much the resolvent magnifies an error of the source, and `residual` is relative to the source.
    There is one of `vectors` for each part.
    """

    point: complex
    values: np.ndarray
    error: float
    gain: float
    residual: float
    vectors: list[Any]

    @classmethod
    def failed(cls, point: complex, count: int) -> Solution:
        return cls(point, np.full(count, complex(math.nan)), math.inf, 0.0, math.inf, [])

    @classmethod
    def total(cls, parts: Sequence[Solution]) -> Solution:
        """Return the solution for a whole source, from those for its parts."""
        points, values, errors, gains, residuals, vectors = zip(*parts)
        return cls(points[0], np.sum(values, axis=0), sum(errors), max(gains), max(residuals), [*sum(vectors, [])])


class Interpolation:
    """An `Interpolation` holds `solutions`, and the Gram matrix of their vectors."""

    def __init__(self) -> None:
        self.solutions: list[Solution] = []
        self._gram = np.zeros((0, 0), complex)

    def add(self, solution: Solution) -> None:
        self.solutions.append(solution)
        column = [sum(a.dot(b) for a, b in zip(other.vectors, solution.vectors)) for other in self.solutions]
        self._gram = np.pad(self._gram, (0, 1))
        self._gram[:, -1], self._gram[-1] = column, np.conj(column)

    def at(self, points: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return for each of these new points the values, the error from the solves, ‖x‖, the residual, and a gain.

        That gain is the one of the nearest solution. With uₖ = cₖ(sₖ − s) and dₖ = 1/(sₖ − s), the least u†Gu under the
        condition d·u = 1 is at u ∝ G⁻¹d*.
        """
        known, values, errors, gains, residuals, _ = map(list, zip(*self.solutions))
        norms = np.sqrt(self._gram.diagonal().real) + 1e-150
        gram, inverses = self._gram / np.outer(norms, norms), 1 / (np.array(known)[:, None] - points)
        # The inexact solves are damped, so that no large weights amplify their errors for nothing.
        damped = gram + np.diag(_ROUNDING * len(norms) + (np.array(residuals) / 10) ** 2)
        u = scipy.linalg.lstsq(damped, (inverses / norms[:, None]).conj(), cond=0)[0]
        u /= (u * inverses / norms[:, None]).sum(axis=0)
        weights = u * inverses / norms[:, None]

        def length(columns: np.ndarray) -> np.ndarray:
            square = (columns.conj() * (gram @ columns)).sum(axis=0).real
            return np.sqrt(np.abs(square) + _ROUNDING * (np.abs(columns) ** 2).sum(axis=0))

        nearest = np.array(gains)[np.abs(inverses).argmax(axis=0)]
        return weights.T @ values, np.abs(weights.T) @ errors, length(u * inverses), length(u), nearest
