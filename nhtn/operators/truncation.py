"""The truncation of MPO bonds, for couplings that decay smoothly with distance."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import scipy.linalg

from ..blocks import Leg
from .elimination import ROUNDING
from .mpo import Mpo, blank
from .symmetry import mpo_bond_charges

_Factors = tuple[np.ndarray, np.ndarray]


def orthonormal(centred: Mpo, legs: Sequence[Leg]) -> Mpo:
    """Return the MPO with orthonormal operators to the right of each bond, the form that `truncated_mpo` takes."""
    return _from_left(centred.mirrored(), legs[::-1], partial(_truncated_svd, ROUNDING, 0.0)).mirrored()


def truncated_mpo(mpo: Mpo, legs: Sequence[Leg], precision: float, floor: float = 0.0) -> Mpo:
    """Return the MPO without its weak couplings across each cut.

    A coupling is weak below `precision` times the strongest that carries the same charge, or below `floor`. `mpo` must
    come from `orthonormal`, one call of which serves every precision. On-site terms stay as they are, and the bond
    indices keep definite charges. They belong to the operator Schmidt decomposition across their bond.
    """
    return _from_left(mpo, legs, partial(_truncated_svd, precision, floor))


def sparser(mpo: Mpo, legs: Sequence[Leg]) -> Mpo:
    """Return the result of `truncated_mpo` with other bond indices, most of which pass through a site unchanged."""
    return _from_left(mpo.mirrored(), legs[::-1], _interpolative).mirrored()


def schmidt_values(mpo: Mpo) -> list[np.ndarray]:
    """Return the size of the coupling that each inner index of a `truncated_mpo` carries, for every bond."""
    gram, values = np.diag([0.0, 1.0]), [np.zeros(0)]
    for array in reversed(mpo.arrays):
        gram = np.tensordot(array @ gram, array.conj(), ([1, 2, 3], [1, 2, 3])) / array.shape[1]
        values.append(np.sqrt(np.abs(gram.diagonal()[1:-1])))
    return values[::-1]


def crest_factor(mpo: Mpo) -> float:
    """Return the largest ratio of a long term's operator norm to its root mean square, by which truncation judges it.

    It is 2 for hops, but 2^(n/2) for a projector on n spins, which is all but zero on most states.
    """
    logs = np.array([0.0, -np.inf])
    for array in mpo.arrays:
        squares = (np.abs(array) ** 2).sum(axis=(1, 2)) / array.shape[1]
        lefts, rights = squares.nonzero()
        ratios = np.linalg.norm(array[lefts, :, :, rights], 2, axis=(1, 2)) / np.sqrt(squares[lefts, rights])
        # Rounding residue would lend its shape to every term that passes.
        ratios[squares[lefts, rights] < ROUNDING * squares[:, :-1].max()] = 1
        reached, logs = logs[lefts] + np.log(ratios), np.full(array.shape[3], -np.inf)
        np.maximum.at(logs, rights, reached)
    return math.exp(min(logs[-1], 300))


def _truncated_svd(precision: float, floor: float, block: np.ndarray) -> _Factors:
    """Return U and S·V† of the block, for the singular values above `floor` and `precision` times the largest."""
    u, values, vh = np.linalg.svd(block, full_matrices=False)
    count = np.count_nonzero(values > max(precision * values.max(initial=0), floor))
    return u[:, :count], values[:count, None] * vh[:count]


def _interpolative(block: np.ndarray) -> _Factors:
    """Write the block in terms of some of its own rows, as an interpolative decomposition.

    An SVD couples every bond index to every other. Here most of them pass through a site unchanged, so that
    contractions have few terms to add.
    """
    if not block.size:
        return block[:, :0], block[:0]
    triangle, order = scipy.linalg.qr(block.T, mode="r", pivoting=True, check_finite=False)
    residue = ROUNDING * abs(triangle[0, 0])
    rank = np.count_nonzero(np.abs(triangle.diagonal()) > residue)
    rows, basis = block[order[:rank]], np.zeros((len(block), rank), block.dtype)
    basis[order] = scipy.linalg.solve_triangular(triangle[:rank, :rank], triangle[:rank], check_finite=False).T
    # The rows are nearly dependent, which magnifies rounding into links that are not there.
    largest = np.where(np.arange(rank) == np.abs(basis).argmax(axis=1)[:, None], basis, 0)
    basis = np.where(np.linalg.norm(block - largest @ rows, axis=1)[:, None] <= residue, largest, basis)
    basis[np.linalg.norm(block, axis=1) <= residue] = 0
    sizes = np.linalg.norm(basis, axis=0)
    return basis / sizes, rows * sizes[:, None]


def _from_left(mpo: Mpo, legs: Sequence[Leg], factorize: Callable[[np.ndarray], _Factors]) -> Mpo:
    """Factorize each tensor from the left, by charge of its right bond, and absorb the second factor in the next."""
    bonds, arrays = mpo_bond_charges(mpo, legs), list(mpo.arrays)
    assert bonds is not None, "the bond indices of the MPO mix charges"
    for i, bond in enumerate(bonds[1:-1]):
        array, following, charges = arrays[i], arrays[i + 1], np.asarray(bond)[1:-1]
        rows, dim = len(array) - 1, array.shape[1]
        matrix = array[:-1, :, :, 1:-1].reshape(rows * dim * dim, len(charges)) / math.sqrt(dim)
        bases, carried = [matrix[:, :0]], [following[:1]]
        for charge in np.unique(charges):
            columns = np.flatnonzero(charges == charge)
            used = matrix[:, columns].any(axis=1)
            kept, rest = factorize(matrix[used][:, columns])
            bases.append(np.zeros((len(matrix), len(rest)), matrix.dtype))
            bases[-1][used] = kept * math.sqrt(dim)
            carried.append(np.tensordot(rest, following[1 + columns], 1))
        basis = np.hstack(bases)
        arrays[i] = blank(rows - 1, dim, basis.shape[1], array.dtype)
        arrays[i][:-1, :, :, 1:-1] = basis.reshape(rows, dim, dim, basis.shape[1])
        arrays[i][..., -1] = array[..., -1]
        arrays[i + 1] = np.concatenate([*carried, following[-1:]])
    return Mpo(arrays, mpo.constant)
