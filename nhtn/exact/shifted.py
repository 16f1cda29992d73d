"""Linear equations with a sparse matrix less a shift, and the least singular value of such a matrix."""

from __future__ import annotations

import math

import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg

from ..krylov import GMRES
from .factorization import AFFORDABLE, QUICK
from .liouville_solvers import norm_of

# GMRES restarts after this many products, and gives up once a cycle keeps more than this share of the residual.
_CYCLE, _STALLED = 200, 0.7
# This residual, relative to the source, counts as solved. LU factors are tried where GMRES stays above it.
_SOLVED = 1e-12
# Up to this size, all singular values are quicker than an iteration for the least.
_SMALL = 64


def _factors(matrix: scipy.sparse.sparray) -> scipy.sparse.linalg.SuperLU | None:
    """Return the LU factors, or None if the matrix is exactly singular."""
    try:
        return scipy.sparse.linalg.splu(matrix.tocsc().astype(complex), "MMD_AT_PLUS_A", diag_pivot_thresh=0.1)
    except RuntimeError:
        return None


def _iterated(matrix: scipy.sparse.sparray, source: np.ndarray, reduction: float) -> tuple[np.ndarray, float]:
    """Return the solution by restarted GMRES, and its residual relative to the source."""
    size = float(np.linalg.norm(source))
    solver, solution, before, residual = (
        GMRES(reduction * size, 0, _CYCLE),
        np.zeros(len(source), complex),
        math.inf,
        size,
    )
    while reduction * size < residual < _STALLED * before:
        solution = solver(matrix.dot, source, solution)
        before, residual = residual, float(np.linalg.norm(source - matrix @ solution))
    return solution, residual / (size or 1)


def shifted_solve(
    matrix: scipy.sparse.csr_array, shift: complex, source: np.ndarray, dual: np.ndarray,
    null: tuple[np.ndarray, np.ndarray] | None, work: float,
) -> tuple[np.ndarray, np.ndarray, float]:  # fmt: skip
    """Return x with (shift − matrix) x = source, y with (shift − matrix)† y = dual, and the residual of x.

    That is infinite if the solves have failed. `null` may hold a right and a left null vector of the matrix, which
    both sources lack. They border the matrix, so that it stays regular at zero. `work` is that of a factorization.
    """
    size = len(source)
    shifted = shift * scipy.sparse.eye_array(size) - matrix
    if null:
        right, left = (norm_of(matrix) * x / np.linalg.norm(x) for x in null)
        shifted = scipy.sparse.block_array([[shifted, right[:, None]], [left[None], None]], format="csr")
    source, dual = (np.pad(x, (0, bool(null) + 0)).astype(complex) for x in (source, dual))
    residuals = math.inf, math.inf
    if work > QUICK:
        (x, ours), (y, theirs) = _iterated(shifted, source, _SOLVED), _iterated(shifted.conj().T, dual, 1e-4)
        residuals = ours, theirs
    if work <= AFFORDABLE and not residuals[0] <= 1e3 * _SOLVED:
        if not (factors := _factors(shifted)):
            return source[:size], dual[:size], math.inf
        x, y, residuals = factors.solve(source), factors.solve(dual, "H"), (0.0, 0.0)
    if not (max(residuals) < 0.5 and np.abs([x, y]).max() < 1e100):
        return source[:size], dual[:size], math.inf
    return x[:size], y[:size], float(np.linalg.norm(source - shifted @ x))


def least_singular_value(
    matrix: scipy.sparse.csr_array, shift: complex, work: float, rng: np.random.Generator
) -> tuple[float, float]:
    """Return the least singular value σ of K = matrix − shift, and its error. `work` is that of a factorization.

    Lanczos's method finds the largest eigenvalue of (K†K)⁻¹, or the least of K†K where the factors take too long.
    """
    size = matrix.shape[0]
    shifted = scipy.sparse.csr_array(matrix - shift * scipy.sparse.eye_array(size), dtype=complex)
    rounding = 4 * np.finfo(float).eps * (norm_of(matrix) + abs(shift))
    if size <= _SMALL:
        return float(scipy.linalg.svdvals(shifted.toarray())[-1]), rounding
    adjoint, start = shifted.conj().T.tocsr(), rng.normal(size=size) + 1j * rng.normal(size=size)

    def extreme(apply: object, which: str, **limits: int) -> np.ndarray:
        operator = scipy.sparse.linalg.LinearOperator(shifted.shape, apply, dtype=complex)
        return scipy.sparse.linalg.eigs(operator, 1, which=which, v0=start, tol=1e-11, **limits)[1][:, 0]

    if work > QUICK:
        try:
            vector = extreme(lambda x: adjoint @ (shifted @ x), "SR", ncv=40, maxiter=150)
            value = float(np.linalg.norm(image := shifted @ vector))
            # Some eigenvalue of K†K lies within the residual of σ².
            return value, min(
                float(np.linalg.norm(adjoint @ image - value**2 * vector)) / (value + 1e-300), value
            ) + rounding
        except scipy.sparse.linalg.ArpackNoConvergence:
            if work > AFFORDABLE:
                return math.nan, math.inf
    # Where one step of inverse iteration grows this much, σ is below the rounding, and another step might overflow.
    if not ((factors := _factors(shifted)) and np.abs(factors.solve(start)).max() < size / rounding):
        return 0.0, rounding
    vector = extreme(lambda x: factors.solve(factors.solve(x, "H")), "LM")
    value = 1 / float(np.linalg.norm(factors.solve(vector, "H")))
    return value, abs(float(np.linalg.norm(shifted @ vector)) - value) + 1e-11 * value + rounding
