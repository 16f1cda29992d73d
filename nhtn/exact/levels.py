"""The first levels of a sparse matrix, with both their vectors: from all eigenvalues, or else by ARPACK."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse

from ..operators.dense import DenseSpectrum, has_small_blocks
from ..operators.memory import TooLargeError
from . import outermost
from .factorization import AFFORDABLE, factorization_work

# The right and the left solve may disagree on a level by this much, relative to the matrix.
_AGREEMENT = 1e-7


class NoLevelsError(ArithmeticError):
    """ARPACK has not converged on as many levels as are wanted."""


class Levels(NamedTuple):
    """`Levels` holds eigenvalues in order, and `vector(i, is_left)` gives the unit right or left vector of the i-th.

    `is_complete` says that `values` are all that there are, and `is_sure` that they begin with the true first k.
    """

    values: np.ndarray
    vector: Callable[[int, bool], np.ndarray]
    is_complete: bool
    is_sure: bool


def keys_of(values: np.ndarray, point: complex | None) -> np.ndarray:
    """Return the keys by which levels are ordered: the real part, or the distance from `point` if there is one."""
    return values.real if point is None else np.abs(values - point)


def first_levels(
    matrix: scipy.sparse.csr_array, k: int, point: complex | None, is_hermitian: bool, left_out: Sequence[complex] = ()
) -> Levels:
    """Return at least the first k levels in the order of `keys_of`, without the one nearest to each of `left_out`."""
    count = k + len(left_out)
    if matrix.shape[0] <= 3 * count or has_small_blocks(matrix):
        spectrum = DenseSpectrum(matrix, is_hermitian)
        found = Levels(spectrum.values, spectrum.vector, True, True)
    else:
        found = _by_arpack(matrix, count, point)
    order = np.argsort(keys_of(found.values, point), kind="stable")
    for value in left_out:
        order = np.delete(order, np.abs(found.values[order] - value).argmin())
    return found._replace(values=found.values[order], vector=lambda i, is_left: found.vector(order[i], is_left))


def _by_arpack(matrix: scipy.sparse.csr_array, k: int, point: complex | None) -> Levels:
    """Find the first k levels by ARPACK.

    The transpose is solved from another start, for the left vectors, and must have the same first levels.
    """
    if point is not None and factorization_work(matrix) > AFFORDABLE:
        raise TooLargeError(
            f"levels near a point need the factors of a matrix of {matrix.shape[0]} rows, which are too large: "
            'use method="mps"'
        )
    right, left = (
        outermost.leftmost(side, k, False, seed=seed) if point is None else outermost.nearest(side, k, point, seed)
        for seed, side in enumerate((matrix, matrix.T))
    )
    if min(len(right.values), len(left.values)) < k:
        raise NoLevelsError(f'ARPACK found fewer than {k} levels of the sector\'s matrix: use method="mps"')
    ours, theirs = (np.sort(keys_of(side.values, point))[:k] for side in (right, left))
    allowed = _AGREEMENT * abs(matrix).max()

    def vector(index: int, is_left: bool) -> np.ndarray:
        if not is_left:
            return right.vectors[:, index]
        # In a degenerate level, the left vector is chosen orthogonal to the right vectors of the other copies.
        apart, copies = np.abs(left.values - right.values[index]), np.abs(right.values - right.values[index]) <= allowed
        rows = left.vectors[:, apart <= apart.min() + allowed]
        dual = rows @ np.linalg.pinv(right.vectors[:, copies].T @ rows)[:, np.count_nonzero(copies[:index])]
        dual = dual if dual.any() and apart.min() <= allowed else right.vectors[:, index].conj()
        return dual.conj() / np.linalg.norm(dual)

    return Levels(
        right.values, vector, False, (right.is_sure or left.is_sure) and np.abs(ours - theirs).max() <= allowed
    )
