"""The solution of (s − M)x = b at any s, from the solutions xₖ at a few points sₖ.

If Σ cₖ = 1, then x = Σ cₖ xₖ has the residual Σ cₖ (sₖ − s) xₖ. Making that least takes only the overlaps of the xₖ.
This is known as minimal rational interpolation.
"""

from __future__ import annotations

import itertools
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
    Each part has one of `vectors`, and one of `duals`: the solution of (s − M)†y = a, for a unit vector a.
    """

    point: complex
    values: np.ndarray
    error: float
    gain: float
    residual: float
    vectors: Sequence[Any] = ()
    duals: Sequence[Any] = ()

    @classmethod
    def failed(cls, point: complex, count: int) -> Solution:
        return cls(point, np.full(count, complex(math.nan)), math.inf, 0.0, math.inf)

    @classmethod
    def total(cls, parts: Sequence[Solution]) -> Solution:
        """Return the solution for a whole source, from those for its parts."""
        points, values, errors, gains, residuals, *sides = zip(*parts)
        vectors, duals = ([*itertools.chain(*side)] for side in sides)
        return cls(points[0], np.sum(values, axis=0), sum(errors), max(gains), max(residuals), vectors, duals)


class Interpolation:
    """An `Interpolation` holds the solutions of one equation at some points, and their Gram matrix."""

    def __init__(self) -> None:
        self._points, self._vectors = np.zeros(0, complex), list[Sequence[Any]]()
        self._gram = np.zeros((0, 0), complex)

    def add(self, point: complex, vectors: Sequence[Any]) -> None:
        self._points, self._gram = np.append(self._points, point), np.pad(self._gram, (0, 1))
        self._vectors.append(vectors)
        column = [sum(a.dot(b) for a, b in zip(other, vectors)) for other in self._vectors]
        self._gram[:, -1], self._gram[-1] = column, np.conj(column)

    def at(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return for each of these new points a row of the weights cₖ, ‖x‖, and the norm of the residual.

        With uₖ = cₖ(sₖ − s) and dₖ = 1/(sₖ − s), the least u†Gu under the condition d·u = 1 is at u ∝ G⁻¹d*.
        """
        norms = np.sqrt(self._gram.diagonal().real)[:, None] + 1e-150
        gram = self._gram / (norms * norms.T) + _ROUNDING * len(norms) * np.eye(len(norms))
        inverses = 1 / (self._points[:, None] - points)
        u = scipy.linalg.lstsq(gram, (inverses / norms).conj(), cond=0)[0]
        u /= (u * inverses / norms).sum(axis=0)

        def length(columns: np.ndarray) -> np.ndarray:
            return np.sqrt(np.abs((columns.conj() * (gram @ columns)).sum(axis=0)))

        return (u * inverses / norms).T, length(u * inverses), length(u)
