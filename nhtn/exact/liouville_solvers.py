"""Linear solves with a Lindbladian's sparse matrix, less a shift: by LU factors, or by preconditioned GMRES."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
import scipy.sparse
import scipy.sparse.linalg
from scipy.sparse.csgraph import connected_components

from ..transforms.vectorized import Vectorized
from .factorization import AFFORDABLE, QUICK, factorization_work

Solve = Callable[[np.ndarray], np.ndarray]

# This shift, relative to ‖L‖, keeps the LU factors of a singular matrix finite.
_SHIFT = 1e-15
# GMRES uses a Krylov space of this size, for this many cycles, to reduce the residual by this factor.
_KRYLOV_STEPS, _RESTARTS, _REDUCTION = 250, 2, 1e-7


def norm_of(matrix: scipy.sparse.csr_array) -> float:
    return float(abs(matrix).sum(axis=0).max()) or 1.0


def solvers(
    generator: Vectorized, matrix: scipy.sparse.csr_array, shift: complex = 0, is_adjoint: bool = False
) -> Iterator[Solve]:
    """Yield the affordable solvers of `matrix` − `shift`, the quicker first. `matrix` is like L, or like its adjoint.

    LU factors fill in on a chain of many sites, and GMRES stalls where a mode is very slow.
    """
    work, one = factorization_work(generator.matrix), scipy.sparse.eye_array(matrix.shape[0], dtype=complex)
    if work > QUICK:
        yield _iterative(matrix - shift * one, _without_jumps(generator, shift, is_adjoint))
    if work <= AFFORDABLE:
        shifted = matrix - (shift + _SHIFT * norm_of(generator.matrix)) * one
        yield scipy.sparse.linalg.splu(shifted.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.1).solve


def _iterative(matrix: scipy.sparse.csr_array, precondition: Solve) -> Solve:
    operator = scipy.sparse.linalg.LinearOperator(matrix.shape, lambda x: matrix @ precondition(x), dtype=complex)
    options = {"rtol": _REDUCTION, "restart": _KRYLOV_STEPS, "maxiter": _RESTARTS}
    return lambda source: precondition(scipy.sparse.linalg.gmres(operator, source, **options)[0])


def _without_jumps(generator: Vectorized, shift: complex, is_adjoint: bool) -> Solve:
    """Return the preconditioner that inverts ρ → Kρ + ρK† − shift ρ, and leaves GMRES the map between jumps.

    In the eigenbasis of K, with eigenvalues κ, the inverse divides ρᵢⱼ by κᵢ + conj(κⱼ) − shift.
    """
    kets, bras, count = generator.kets, generator.bras, len(generator.states)
    labels = connected_components(scipy.sparse.csr_array((np.ones(len(kets)), (kets, bras)), (count, count)))[1]
    # A dark state has no decay rate to divide by.
    least_rate, blocks = 0.01 * np.abs(generator.drift.diagonal().real).mean() or 1.0, []
    for label in np.unique(labels):
        states, entries = np.flatnonzero(labels == label), np.flatnonzero(labels[kets] == label)
        drift = generator.drift[states][:, states].toarray()
        values, vectors = np.linalg.eig(drift.conj().T if is_adjoint else drift)
        places = entries[np.lexsort((bras[entries], kets[entries]))].reshape(len(states), -1)
        blocks.append((places, vectors, np.linalg.pinv(vectors), values[:, None] + values.conj() - shift - least_rate))

    def solve(source: np.ndarray) -> np.ndarray:
        solution = np.empty(len(source), complex)
        for places, vectors, inverse, rates in blocks:
            solution[places] = vectors @ (inverse @ source[places] @ inverse.conj().T / rates) @ vectors.conj().T
        return solution

    return solve
