"""Full diagonalisation of a small matrix, with eigenvectors on demand."""

from __future__ import annotations

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from .checks import real_if_possible

# Up to this many states, all eigenvalues take half a minute at most.
MOST_STATES = 2048
# A Schur form of that size has this rounding error, relative to the matrix.
_ROUNDING = 1e-13


class _Block:
    """A `_Block` holds the balanced Schur form S Z T Z† S⁻¹ of a matrix: S is diagonal, Z unitary and T triangular."""

    def __init__(self, matrix: np.ndarray, is_hermitian: bool) -> None:
        self.is_real, self.scales, self.triangle = matrix.dtype.kind != "c", np.ones(len(matrix)), None
        if is_hermitian:
            self.values, self.basis = scipy.linalg.eigh(matrix, driver="evd")
            return
        matrix, (self.scales, _) = scipy.linalg.matrix_balance(matrix, permute=False, separate=True)
        factors = scipy.linalg.schur(matrix)
        self.triangle, self.basis = scipy.linalg.rsf2csf(*factors) if self.is_real else factors
        self.values = self.triangle.diagonal()

    def vector(self, index: int, is_left: bool) -> np.ndarray:
        if self.triangle is None:
            return self.basis[:, index]
        if is_left:
            flipped = self.triangle[::-1, ::-1].conj().T
            weights = _triangular_eigenvector(flipped, len(flipped) - 1 - index)
            vector = self.basis[:, index:] @ weights[::-1] / self.scales
        else:
            vector = self.basis[:, : index + 1] @ _triangular_eigenvector(self.triangle, index) * self.scales
        vector = vector / vector[np.abs(vector).argmax()]
        is_real = self.is_real and np.abs(vector.imag).max() < _ROUNDING
        return (vector.real if is_real else vector) / np.linalg.norm(vector)


def _triangular_eigenvector(triangle: np.ndarray, index: int) -> np.ndarray:
    """Return the entries up to `index` of the eigenvector for triangle[index, index]; the others are zero.

    With i = `index` and entry i set to one, the entries x before it solve (T[:i, :i] − T[i, i]) x = −T[:i, i].
    """
    shifted, column = triangle[:index, :index] - triangle[index, index] * np.eye(index), triangle[:index, index]
    size = np.abs(triangle).max() + 1e-300
    copies = np.flatnonzero(np.abs(shifted.diagonal()) <= _ROUNDING * size)
    # Earlier copies of the eigenvalue are left out of the vector, unless they form a Jordan block with it.
    shifted[copies, copies] = size / _ROUNDING**2
    weights = scipy.linalg.solve_triangular(shifted, -column)
    if not np.isfinite(weights).all():
        # The vector has overflowed, and so all but equals the vector of the closest earlier eigenvalue.
        copies, weights = np.abs(triangle.diagonal()[:index] - triangle[index, index]).argsort()[:1], np.ones(index)
    if len(copies) and np.abs(weights[copies]).max() > 10 * _ROUNDING**3 * np.abs(weights).max(initial=1):
        # The first copy has the Jordan block's only eigenvector.
        return np.pad(_triangular_eigenvector(triangle, copies[0]), (0, index - copies[0]))
    return np.append(weights, 1)


def _unconnected(matrix: scipy.sparse.sparray) -> list[np.ndarray]:
    """Return the rows of each diagonal block that no entry connects to the rest of the matrix."""
    labels = connected_components(matrix != 0, directed=False)[1]
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])


def has_small_blocks(matrix: scipy.sparse.sparray) -> bool:
    """Return whether all eigenvalues of `matrix` cost no more than those of one block of `MOST_STATES` rows."""
    return sum(len(rows) ** 3 for rows in _unconnected(matrix)) <= MOST_STATES**3


class DenseSpectrum:
    """A `DenseSpectrum` holds every eigenvalue of a matrix in `values`. Unconnected blocks are solved separately."""

    def __init__(self, matrix: np.ndarray | scipy.sparse.sparray, is_hermitian: bool) -> None:
        sparse = scipy.sparse.csr_array(matrix)
        self._members, diagonal = _unconnected(sparse), sparse.diagonal()
        self._blocks = [
            _Block(real_if_possible(sparse[rows][:, rows].toarray()), is_hermitian) if len(rows) > 1 else None
            for rows in self._members
        ]
        parts = [block.values if block else diagonal[rows] for block, rows in zip(self._blocks, self._members)]
        self.values = np.concatenate(parts).astype(complex)
        self._edges = np.cumsum([0, *map(len, self._members)])

    def vector(self, index: int, is_left: bool = False) -> np.ndarray:
        """Return the right or left eigenvector for `values[index]`, with unit norm."""
        number = int(self._edges.searchsorted(index, "right")) - 1
        block = self._blocks[number]
        part = block.vector(index - self._edges[number], is_left) if block else np.ones(1)
        vector = np.zeros(len(self.values), part.dtype)
        vector[self._members[number]] = part
        return vector
