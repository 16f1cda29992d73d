"""Diagonalisation in a charge sector."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from ..operators import Operator, checks
from ..operators.basis import Basis, dimension
from ..operators.dense import MOST_STATES, DenseSpectrum
from ..operators.hamiltonian import Hamiltonian
from ..operators.matrices import sparse_matrix
from ..operators.memory import fits_in_memory
from ..runs.shortfall import report_shortfall
from ..transforms.rotation import direction, rotation
from . import outermost
from .levels import keys_of

# H and its transpose may disagree by this share of a coupling before their levels count as ill-conditioned.
_AGREEMENT = 1e-7


class Eigenpairs:
    """An `Eigenpairs` holds levels in order. It unpacks as ``energies, vectors``.

    Attributes
    ----------
    energies : complex array
    vectors : array
        Right eigenvectors of unit norm, one per column, in the Kronecker basis of the whole Hilbert space.
    """

    def __init__(self, energies: np.ndarray, amplitudes: np.ndarray, codes: np.ndarray, size: int) -> None:
        self.energies, self._amplitudes, self._codes, self._size = energies, amplitudes, codes, size

    @cached_property
    def vectors(self) -> np.ndarray:
        needed = self._size * len(self.energies) * self._amplitudes.itemsize
        fits_in_memory(needed, "a vector of the whole Hilbert space", "the energies are available without it")
        vectors = np.zeros((self._size, len(self.energies)), self._amplitudes.dtype)
        vectors[self._codes] = self._amplitudes
        return vectors

    def __iter__(self) -> Iterator[np.ndarray]:
        return iter((self.energies, self.vectors))

    def __repr__(self) -> str:
        return f"Eigenpairs(energies={self.energies!r})"


def eigenpairs(
    H: Operator,
    k: int = 1,
    *,
    charge: Any = None,
    which: str | None = None,
    theta: float | None = None,
    near: complex | None = None,
) -> Eigenpairs:
    """Return the first `k` levels in a direction, or those nearest to `near`, from the sparse matrix of the terms.

    The keywords are those of `nhtn.spectrum`. Up to 2,048 states, every level is seen. Larger sectors go to ARPACK,
    whose answer is checked for levels further out; it can miss copies of a degenerate level of a Hermitian H, or
    near a point. A `ConvergenceWarning` tells if that check is undecided, or if the levels are ill-conditioned, as
    they are where a skin effect or an exceptional point defeats double precision.
    """
    if not isinstance(H, Operator):
        raise TypeError(f"H must be an nhtn operator, whose terms are needed, not {type(H).__name__}")
    k, phase = checks.integer("k", k, least=1), rotation(direction(which, theta))
    if near is not None and (which is not None or theta is not None):
        raise ValueError("give either near or a direction (which, theta), not both")
    point = None if near is None else checks.scalar("near", near)
    sector = Hamiltonian.of(H, charge).sector
    if (size := sector.dimension(cap=2**53)) < k:
        raise ValueError(f"k={k} is larger than the sector, which has {size} states")
    fits_in_memory(16 * size * (2 * k + 30), f"a Krylov space in {size:.3g} states", "use nhtn.spectrum")

    basis, constant = Basis.of(sector), complex(H._terms.get((), 0))
    matrix = sparse_matrix({term: weight for term, weight in H._terms.items() if term}, basis)
    matrix, shift = matrix if phase == 1 else matrix * phase, None if point is None else point - constant
    scale = np.abs(matrix.data).max(initial=0)
    is_hermitian = abs(matrix - matrix.conj().T).max() <= 1e-14 * scale
    solve = _dense if len(basis) <= max(MOST_STATES, 3 * k) else _sparse
    values, vectors, is_sure, disagreement = solve(matrix, k, shift, is_hermitian, _AGREEMENT * scale)
    if len(values) < k:
        raise ArithmeticError(f"ARPACK found only {len(values)} of {k} levels: use nhtn.spectrum, or a smaller sector")
    if disagreement > _AGREEMENT * scale:
        doubt = "" if is_sure else ", or not the ones asked for"
        message = (
            f"These levels are ill-conditioned{doubt}: H and its transpose disagree on them by {disagreement:.1e}."
        )
        report_shortfall(message, stacklevel=2)
    elif not is_sure:
        message = (
            "These are levels of H, but others may lie further out: compare with a sector of at most 2,048 states."
        )
        report_shortfall(message, stacklevel=2)
    return Eigenpairs(
        values / phase + constant, checks.real_if_possible(vectors), basis.codes, dimension(H.chain.sites)
    )


class _First(NamedTuple):
    """A `_First` holds levels in order, whether they are surely the first, and how far the transpose's differ."""

    values: np.ndarray
    vectors: np.ndarray
    is_sure: bool = True
    disagreement: float = 0.0


def _disagreement(values: np.ndarray, others: np.ndarray, point: complex | None) -> float:
    """Return the largest difference between the sort keys of the ordered `values` and of the first `others`."""
    if len(others) < len(values):
        return math.inf
    return float(np.abs(np.sort(keys_of(others, point))[: len(values)] - keys_of(values, point)).max(initial=0))


def _dense(matrix: scipy.sparse.sparray, k: int, point: complex | None, is_hermitian: bool, allowed: float) -> _First:
    spectrum = DenseSpectrum(dense := matrix.toarray(), is_hermitian)
    order = np.argsort(keys_of(spectrum.values, point), kind="stable")[:k]
    values, vectors = spectrum.values[order], np.transpose([spectrum.vector(index) for index in order])
    overlap = min(abs(np.vdot(spectrum.vector(index, is_left=True), right)) for index, right in zip(order, vectors.T))
    # To first order, an error δ in the matrix moves a level by δ/|<l|r>|, so only a small overlap needs the transpose.
    if 1e-14 * np.abs(dense).max() <= allowed * overlap:
        return _First(values, vectors)
    return _First(values, vectors, True, _disagreement(values, np.linalg.eigvals(dense.T), point))


def _sparse(matrix: scipy.sparse.sparray, k: int, point: complex | None, is_hermitian: bool, allowed: float) -> _First:
    if matrix.nnz == 0:
        return _First(np.zeros(k, complex), np.eye(matrix.shape[0], k))

    def solve(side: scipy.sparse.sparray, checks: bool = True) -> outermost.Found:
        return outermost.leftmost(side, k, is_hermitian, checks) if point is None else outermost.nearest(side, k, point)

    found = solve(matrix)
    order = np.argsort(keys_of(found.values, point), kind="stable")[:k]
    values, disagreement = found.values[order], 0.0
    # The transpose needs the check only if it disagrees.
    if not is_hermitian and (disagreement := _disagreement(values, solve(matrix.T, False).values, point)) > allowed:
        disagreement = _disagreement(values, solve(matrix.T).values, point)
    return _First(values, found.vectors[:, order], found.is_sure, disagreement)
