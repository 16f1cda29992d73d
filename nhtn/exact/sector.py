"""Diagonalisation in a charge sector."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from ..operators import Operator, checks
from ..operators.hamiltonian import Hamiltonian
from ..operators.matrices import Basis, dimension, sparse_matrix
from ..results.shortfall import report_shortfall
from ..transforms.rotation import direction, rotation

_DENSE_UP_TO = 1000


class Eigenpairs:
    """Levels in order. It unpacks as ``energies, vectors``.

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
        checks.fits_in_memory(needed, "a vector of the whole Hilbert space", "the energies are available without it")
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
    """The first `k` levels in a direction, or those nearest to `near`, from the sparse matrix of the terms.

    The keywords are those of `nhtn.spectrum`. Sectors of over 1,000 states go to ARPACK, which can miss copies of
    a degenerate level. The transpose is solved as well, and a `ConvergenceWarning` tells if the two disagree, as
    they do where a skin effect or an exceptional point defeats double precision.
    """
    if not isinstance(H, Operator):
        raise TypeError(f"H must be an nhtn operator, whose terms are needed, not {type(H).__name__}")
    k, phase = checks.integer("k", k, least=1), rotation(direction(which, theta))
    if near is not None and (which is not None or theta is not None):
        raise ValueError("give either near or a direction (which, theta), not both")
    point = None if near is None else checks.scalar("near", near)
    if (size := Hamiltonian.of(H, charge).sector.dimension(cap=2**53)) < k:
        raise ValueError(f"k={k} is larger than the sector, which has {size} states")
    checks.fits_in_memory(16 * size * (2 * k + 30), f"a Krylov space in {size:.3g} states", "use nhtn.spectrum")

    basis, constant = Basis(H.chain.sites, charge), complex(H._terms.get((), 0))
    matrix = sparse_matrix({term: weight for term, weight in H._terms.items() if term}, basis)
    matrix, shift = matrix if phase == 1 else matrix * phase, None if point is None else point - constant
    values, vectors, keys = _first(matrix, k, shift, tol=1e-14)
    scale = np.abs(matrix.data).max(initial=0)
    is_hermitian = abs(matrix - matrix.conj().T).max() <= 1e-14 * scale
    if (
        not is_hermitian
        and (disagreement := np.abs(_first(matrix.T, k, shift, tol=1e-10)[2] - keys).max()) > 1e-7 * scale
    ):
        message = f"These levels are ill-conditioned: H and its transpose disagree on them by {disagreement:.1e}."
        report_shortfall(message, stacklevel=2)
    return Eigenpairs(
        values / phase + constant, checks.real_if_possible(vectors), basis.codes, dimension(H.chain.sites)
    )


def _first(
    matrix: scipy.sparse.sparray, k: int, point: complex | None, tol: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Values, vectors, and the real parts or distances that they are sorted by."""
    size = matrix.shape[0]
    start = np.random.default_rng(0).normal(size=size)
    if size <= max(_DENSE_UP_TO, 3 * k):
        values, vectors = np.linalg.eig(matrix.toarray())
    elif matrix.nnz == 0:
        values, vectors = np.zeros(k), np.eye(size, k)
    elif point is None:
        # A few more levels than asked for keep ARPACK from settling on the wrong side of a near tie.
        extra = 4 if size < 10**5 else 0
        # ARPACK starts in the range of its operator, and so would miss a level at exactly zero, such as a vacuum.
        shift = matrix.diagonal().real.mean() + np.e * np.abs(matrix.data).max()
        shifted = scipy.sparse.linalg.LinearOperator(matrix.shape, lambda x: matrix @ x - shift * x, dtype=matrix.dtype)
        values, vectors = scipy.sparse.linalg.eigs(
            shifted, k + extra, which="SR", v0=start, ncv=2 * k + 16 + 10 * extra, tol=tol
        )
        values += shift
    else:
        # Slightly off the point, which may well be an eigenvalue.
        sigma = point + 1e-10j * np.abs(matrix.data).max()
        values, vectors = scipy.sparse.linalg.eigs(matrix.astype(complex).tocsc(), k + 2, sigma=sigma, v0=start)
    keys = values.real if point is None else np.abs(values - point)
    order = np.argsort(keys, kind="stable")[:k]
    return values[order].astype(complex), vectors[:, order], keys[order]
