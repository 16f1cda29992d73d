"""Every eigenvalue of a small matrix, and the vectors of those that are wanted."""

from __future__ import annotations

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from .checks import real_if_possible

# Up to this many states, all eigenvalues take half a minute at most.
MOST_STATES = 2048
# Relative to the matrix, the rounding of a Schur form of that size.
_ROUNDING = 1e-13


class _Block:
    """A matrix as S Z T Z† S⁻¹, with S diagonal, Z unitary and T triangular."""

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
    """Its entries up to `index`; the others are zero."""
    shifted, column = triangle[:index, :index] - triangle[index, index] * np.eye(index), triangle[:index, index]
    size = np.abs(triangle).max() + 1e-300
    copies = np.flatnonzero(np.abs(shifted.diagonal()) <= _ROUNDING * size)
    # Earlier copies of the eigenvalue are left out of the vector, unless they form a Jordan block with it.
    shifted[copies, copies] = size / _ROUNDING**2
    weights = scipy.linalg.solve_triangular(shifted, -column)
    if not np.isfinite(weights).all():
        # It has overflowed, and so all but equals the vector of the closest earlier eigenvalue.
        copies, weights = np.abs(triangle.diagonal()[:index] - triangle[index, index]).argsort()[:1], np.ones(index)
    if len(copies) and np.abs(weights[copies]).max() > 10 * _ROUNDING**3 * np.abs(weights).max(initial=1):
        # The first copy has the block's one true vector.
        return np.pad(_triangular_eigenvector(triangle, copies[0]), (0, index - copies[0]))
    return np.append(weights, 1)


class DenseSpectrum:
    """`values` holds every eigenvalue. Parts of the matrix that nothing connects are solved apart."""

    def __init__(self, matrix: np.ndarray, is_hermitian: bool) -> None:
        count, labels = connected_components(scipy.sparse.csr_array(matrix != 0), directed=False)
        self._members = [np.flatnonzero(labels == label) for label in range(count)]
        self._blocks = [_Block(real_if_possible(matrix[np.ix_(rows, rows)]), is_hermitian) for rows in self._members]
        self.values = np.concatenate([block.values for block in self._blocks]).astype(complex)
        self._edges = np.cumsum([0, *map(len, self._members)])

    def vector(self, index: int, is_left: bool = False) -> np.ndarray:
        """Of unit norm."""
        number = int(self._edges.searchsorted(index, "right")) - 1
        part = self._blocks[number].vector(index - self._edges[number], is_left)
        vector = np.zeros(len(self.values), part.dtype)
        vector[self._members[number]] = part
        return vector
