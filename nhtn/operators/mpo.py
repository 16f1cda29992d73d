"""The form in which operators are transformed: an MPO of small dense arrays."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import lru_cache

import numpy as np
from scipy.linalg import lapack

from .checks import real_if_possible
from .elimination import clean_product, independent_columns, without_rounding
from .repetition import repeating

# A sum this far below its terms has lost too many digits to cancellation.
_CANCELLED = 1e-4

Shape = tuple[int, ...]


class Mpo:
    """An `Mpo` is `constant` plus the product of `arrays`, each W[left bond index, row, column, right bond index].

    On every bond the first index means "only identities so far" and the last "only identities from here on"; the others
    are the inner indices. The two outer bonds have no inner indices, and the product is taken from the first index on
    the left to the last on the right.
    """

    def __init__(self, arrays: Iterable[np.ndarray], constant: complex = 0) -> None:
        self.arrays, self.constant = list(arrays), complex(constant)
        if any(array.dtype.kind == "c" and array.imag.any() for array in self.arrays):
            self.arrays = [array.astype(complex, copy=False) for array in self.arrays]
        else:
            self.arrays = [real_if_possible(array) for array in self.arrays]

    @classmethod
    def from_open_chain(cls, arrays: list[np.ndarray]) -> Mpo:
        """Build an `Mpo` from arrays of any structure whose outer bonds have size one."""
        framed = []
        for i, array in enumerate(arrays):
            first, last = i == 0, i == len(arrays) - 1
            frame = blank(0 if first else len(array), array.shape[1], 0 if last else array.shape[3], array.dtype)
            frame[slice(0, 1) if first else slice(1, -1), :, :, slice(1, 2) if last else slice(1, -1)] = array
            framed.append(frame)
        return cls(framed).centred().compressed()

    def to_open_chain(self) -> list[np.ndarray]:
        """Return arrays whose outer bonds have size one, and whose product includes the constant."""
        arrays = list(self.spread().arrays)
        arrays[0] = arrays[0][:1]
        arrays[-1] = arrays[-1][..., -1:]
        return arrays

    def __len__(self) -> int:
        return len(self.arrays)

    @property
    def dims(self) -> list[int]:
        return [array.shape[1] for array in self.arrays]

    @property
    def max_bond(self) -> int:
        return max(len(array) for array in self.arrays)

    @property
    def dtype(self) -> np.dtype:
        return self.arrays[0].dtype

    def plus_on_site(self, matrices: Iterable[np.ndarray], constant: complex = 0) -> Mpo:
        """Add one matrix per site, and a constant."""
        arrays = []
        for array, matrix in zip(self.arrays, matrices, strict=True):
            arrays.append(array.astype(np.result_type(array, matrix)))
            arrays[-1][0, :, :, -1] += matrix
        return Mpo(arrays, self.constant + constant)

    def shifted(self, constant: complex) -> Mpo:
        return Mpo(self.arrays, self.constant + constant)

    def spread(self) -> Mpo:
        """Return the MPO with the constant shared among the sites, to keep partial sums and their rounding small."""
        share = self.constant / len(self)
        return self.plus_on_site((share * np.eye(dim) for dim in self.dims), -self.constant) if share else self

    def scaled(self, factor: complex) -> Mpo:
        dtype = np.result_type(self.dtype, factor)
        arrays = [array.astype(dtype) for array in self.arrays]
        for array in arrays:
            array[:-1, :, :, -1] *= factor
        return Mpo(arrays, self.constant * factor)

    def __add__(self, other: Mpo) -> Mpo:
        arrays = (_summed(a, b) for a, b in zip(self.arrays, other.arrays, strict=True))
        return Mpo(arrays, self.constant + other.constant)

    def __sub__(self, other: Mpo) -> Mpo:
        return self + other.scaled(-1)

    def transpose(self) -> Mpo:
        return Mpo((array.swapaxes(1, 2) for array in self.arrays), self.constant)

    def dag(self) -> Mpo:
        return Mpo((array.swapaxes(1, 2).conj() for array in self.arrays), self.constant.conjugate())

    def mirrored(self) -> Mpo:
        """Return the same operator on the chain read from the right."""
        return Mpo((array[::-1, :, :, ::-1].swapaxes(0, 3) for array in reversed(self.arrays)), self.constant)

    def norm(self) -> float:
        """Return √(Tr A†A / Tr 1) for the operator A without its constant, so that the identity has norm one."""
        return _norm(self.arrays, self.dtype)

    def distance(self, other: Mpo) -> float:
        """Return the `norm` of the difference, whose arrays are four times as large and so are made one at a time."""
        arrays = (_summed(a, b, -1) for a, b in zip(self.arrays, other.arrays, strict=True))
        return _norm(arrays, np.result_type(self.dtype, other.dtype))

    def trace_of_square(self) -> complex:
        """Return Tr A² / Tr 1 for the operator A without its constant."""
        carry = np.diag([1.0, 0])
        for array in self.arrays:
            half = (carry.T @ array.reshape(len(array), -1)).reshape(-1, array.shape[3])
            carry = half.T @ array.swapaxes(1, 2).reshape(half.shape) / array.shape[1]
        return complex(carry[-1, -1])

    def hermitian_norm(self) -> float:
        """Return the `norm` of the Hermitian part, from ‖(A + A†)/2‖² = (‖A‖² + Re Tr A² / Tr 1)/2.

        A + A† has twice the bond dimension, so it is built only if the two terms nearly cancel.
        """
        whole = self.norm() ** 2
        square = (whole + self.trace_of_square().real) / 2
        return math.sqrt(square) if square > _CANCELLED * whole else self.distance(self.dag().scaled(-1)) / 2

    def is_hermitian(self) -> bool:
        """Return whether the operator is Hermitian, up to the rounding that its construction may have left."""
        whole = self.spread()
        return whole.distance(whole.dag()) <= 1e-11 * whole.norm()

    def centred(self) -> Mpo:
        """Return the MPO with traceless operators on both sides of every inner index, and all trace in `constant`."""
        return self._centred_from_left().mirrored()._centred_from_left().mirrored()

    def _centred_from_left(self) -> Mpo:
        arrays, constant, means = [], self.constant, np.ones(2)
        for array in self.arrays:
            array, dim = array.copy(), array.shape[1]
            array[0] = clean_product(means[None, :-1], array[:-1])[0]
            diagonal = array[0].reshape(dim * dim, -1)[:: dim + 1]
            means = diagonal.sum(axis=0) / dim
            diagonal[:, 1:] = without_rounding(diagonal - means, np.abs(diagonal))[:, 1:]
            arrays.append(array)
            constant += means[-1]
        return Mpo(arrays, constant)

    def compressed(self) -> Mpo:
        """Return the MPO without the bond indices that depend linearly on others. Nothing above rounding is lost."""
        mpo = Mpo(prune(Mpo(prune(self.arrays)).mirrored().arrays), self.constant).mirrored()
        # Terms that all but cancel may do so only in the second pass, and leave bond indices that nothing enters.
        is_whole = all(array.any(axis=(0, 1, 2)).all() for array in mpo.arrays)
        return mpo if is_whole else mpo.compressed()


def blank(inner_left: int, dim: int, inner_right: int, dtype: np.typing.DTypeLike) -> np.ndarray:
    """Return an MPO tensor that holds only the two identities, with this many inner indices on each bond."""
    array = np.zeros((inner_left + 2, dim, dim, inner_right + 2), dtype)
    diagonal = array.reshape(inner_left + 2, dim * dim, -1)[:, :: dim + 1]
    diagonal[0, :, 0] = diagonal[-1, :, -1] = 1
    return array


def _summed(a: np.ndarray, b: np.ndarray, sign: int = 1) -> np.ndarray:
    """Return the array of a sum or difference of two MPOs on one site."""
    rows, columns = len(a) - 1, a.shape[3] - 1
    total = blank(rows + len(b) - 3, a.shape[1], columns + b.shape[3] - 3, np.result_type(a, b))
    total[rows:-1, :, :, columns:], total[0, :, :, columns:] = b[1:-1, :, :, 1:], b[0, :, :, 1:]
    total[:-1, :, :, -1] *= sign
    total[:rows, :, :, 1:columns] = a[:-1, :, :, 1:-1]
    total[:rows, :, :, -1] += a[:-1, :, :, -1]
    return total


def _norm(arrays: Iterable[np.ndarray], dtype: np.dtype) -> float:
    # NumPy's own QR spends longer on checks than on a matrix this small.
    carry, qr = np.eye(1, 2), lapack.zgeqrf if dtype.kind == "c" else lapack.dgeqrf
    for array in arrays:
        grown = (carry @ array.reshape(len(array), -1)).reshape(-1, array.shape[3])
        packed = qr(grown)[0][: grown.shape[1]]
        carry = packed * _upper(*packed.shape) / math.sqrt(array.shape[1])
    return math.hypot(*np.abs(carry[:, -1]))


@lru_cache(maxsize=64)
def _upper(rows: int, columns: int) -> np.ndarray:
    return np.triu(np.ones((rows, columns)))


def prune(arrays: list[np.ndarray]) -> list[np.ndarray]:
    """Remove linearly dependent bond indices in one pass from the left. Any number of axes may lie between bonds."""
    arrays, independent = list(arrays), repeating(independent_columns)
    for i, following in enumerate(arrays[1:]):
        array = arrays[i]
        kept, sizes, coefficients = independent(array[:-1, ..., :-1].reshape(-1, array.shape[-1] - 1))
        if len(kept) < array.shape[-1] - 1 or (sizes != 1).any():
            arrays[i] = array[..., [*kept, -1]] / [*sizes, 1]
            arrays[i + 1] = np.concatenate([clean_product(coefficients, following[:-1]), following[-1:]])
    return arrays
