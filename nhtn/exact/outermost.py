"""The first eigenvalues of a large sparse matrix by ARPACK, with a check that none lies further out.

ARPACK favours the ends of the spectrum's long axis, and so can return true eigenpairs that are not the outermost.
The check evolves a random vector under exp(−t(A − border)), with the levels found deflated; the border is the real part
of the k-th of them. Its component on the left vector of a level with a smaller real part could only grow. So if all of
it decays, there is no such level, unless that component was improbably small from the start. If it does not decay, the
remainder leads to the missing levels.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg

_Map = Callable[[np.ndarray], np.ndarray]

# This bounds the chance that a random vector holds so little of a level that the check misses it.
_RISK = 1e-4
# A pair counts as found up to this residual, relative to the matrix.
_RESIDUAL = 1e-9
_KRYLOV_STEPS = 30
# The check takes at most this many Krylov steps in each round. On a large matrix, steps × rows is limited too.
_MOST_STEPS, _MOST_WORK = 400, 3e7
_ROUNDS = 4


@dataclass(frozen=True)
class Found:
    """A `Found` holds eigenpairs in no order, and whether the first k levels are known to be among them."""

    values: np.ndarray
    vectors: np.ndarray
    is_sure: bool


def nearest(matrix: scipy.sparse.sparray, k: int, point: complex, seed: int = 0) -> Found:
    """Find the k levels nearest to `point`. Shift and invert makes them the largest, which ARPACK finds reliably."""
    # The shift lies slightly off the point, which may well be an eigenvalue.
    sigma = point + 1e-10j * np.abs(matrix.data).max(initial=0)
    vectors = _arpack(matrix.astype(complex).tocsc(), k + 2, seed=seed, sigma=sigma)
    values, vectors = _verified_pairs(matrix, vectors)
    return Found(values, vectors, len(values) == k + 2)


def leftmost(matrix: scipy.sparse.sparray, k: int, is_hermitian: bool, checks: bool = True, seed: int = 0) -> Found:
    """Find the k levels of smallest real part. If `checks`, test that none is missing, and search for any that is."""
    size, rng = matrix.shape[0], np.random.default_rng(seed)
    # ARPACK starts in the range of its operator, and so would miss a level at exactly zero, such as a vacuum.
    shift = matrix.diagonal().real.mean() + np.e * np.abs(matrix.data).max(initial=0)
    shifted = _operator(lambda x: matrix @ x - shift * x, size, matrix.dtype)
    # A few more levels than asked for give the check a gap to decay by.
    count = k + (4 if size < 10**5 else 1)
    values, vectors = _verified_pairs(
        matrix, _arpack(shifted, count, seed=seed, which="SR", ncv=2 * count + (40 if size < 10**5 else 14))
    )
    # A Hermitian spectrum lies on the real axis, so ARPACK cannot favour the wrong ends.
    if not checks or (is_hermitian and len(values) >= k):
        return Found(values, vectors, len(values) >= k)

    longest = _KRYLOV_STEPS / (np.abs(matrix.data).max(initial=0) or 1.0)
    for _ in range(_ROUNDS):
        basis = scipy.linalg.orth(vectors, rcond=1e-7) if len(values) else vectors
        border = np.sort(values.real)[k - 1] if len(values) >= k else np.inf

        def deflated(x: np.ndarray, basis: np.ndarray = basis) -> np.ndarray:
            image = matrix @ x
            return image - basis @ (image.conj() @ basis).conj()

        start = rng.normal(size=size) + 1j * rng.normal(size=size)
        remainder, time, mean = _decay(deflated, start - basis @ (basis.conj().T @ start), border, longest)
        if remainder is None:
            return Found(values, vectors, True)
        step = partial(_step, deflated, time=time, mean=mean)
        propagator = _operator(lambda x, step=step: step(x)[0], size, np.dtype(complex))
        more = _arpack(propagator, 4, which="LM", v0=remainder, ncv=30, maxiter=12)
        if not more.size:
            break
        values, vectors = _verified_pairs(matrix, np.hstack([basis, more]), from_span=True)
    return Found(values, vectors, False)


def _operator(function: Callable[..., np.ndarray], size: int, dtype: np.dtype) -> scipy.sparse.linalg.LinearOperator:
    return scipy.sparse.linalg.LinearOperator((size, size), function, dtype=dtype)


def _arpack(operator: scipy.sparse.linalg.LinearOperator, count: int, seed: int = 0, **options: object) -> np.ndarray:
    """Run ARPACK for `count` eigenvectors, and return those that converged."""
    size = operator.shape[0]
    defaults = {"v0": np.random.default_rng(seed).normal(size=size), "tol": 1e-14, "maxiter": 1000}
    try:
        return scipy.sparse.linalg.eigs(operator, min(count, size - 2), **defaults | options)[1]
    except scipy.sparse.linalg.ArpackNoConvergence as unfinished:
        return unfinished.eigenvectors
    except scipy.sparse.linalg.ArpackError:
        return np.zeros((size, 0))


def _verified_pairs(
    matrix: scipy.sparse.sparray, vectors: np.ndarray, from_span: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Return the eigenpairs among `vectors`; or, with `from_span`, those among the Ritz pairs of their span."""
    norms = np.linalg.norm(vectors, axis=0)
    vectors = vectors[:, norms > 1e-3] / norms[norms > 1e-3]
    if from_span:
        basis = scipy.linalg.orth(vectors, rcond=1e-7)
        vectors = basis @ np.linalg.eig(basis.conj().T @ (matrix @ basis))[1]
    images = matrix @ vectors
    values = np.einsum("ij,ij->j", vectors.conj(), images).astype(complex)
    is_true = np.linalg.norm(images - vectors * values, axis=0) <= _RESIDUAL * np.abs(matrix.data).max(initial=0)
    return values[is_true], vectors[:, is_true]


def _decay(apply: _Map, start: np.ndarray, border: float, longest: float) -> tuple[np.ndarray | None, float, float]:
    """Evolve `start` under exp(−t(A − border)), where `apply` is A, and return the remainder, or None if it decays.

    A time step that is accurate to rounding, and its `mean`, are also returned for `_step`.
    """
    vector, log_norm = start / np.linalg.norm(start), np.log(np.linalg.norm(start))
    for _ in range(max(min(_MOST_STEPS, int(_MOST_WORK / len(start))), 40)):
        vector, time, mean = _step(apply, vector, longest)
        norm = np.linalg.norm(vector)
        vector, log_norm = vector / norm, log_norm + np.log(norm) + time * (border - mean)
        # The entries of `start` are complex normal, so a given component is below x with a chance of x²/2.
        if log_norm < np.log(2 * _RISK) / 2:
            return None, time, mean
        if log_norm > np.log(len(start)) + 20:
            break
    return vector, time / 2, mean


def _step(apply: _Map, vector: np.ndarray, time: float, mean: float | None = None) -> tuple[np.ndarray, float, float]:
    """Return exp(−time · (A − mean)) on `vector` by Arnoldi, where `apply` is A, with the time and mean that it used.

    Without a `mean`, it takes one that keeps the result from overflowing, and shortens the time until the step is
    accurate.
    """
    basis, hessenberg = np.zeros((_KRYLOV_STEPS + 1, len(vector)), complex), np.zeros((_KRYLOV_STEPS + 1,) * 2, complex)
    basis[0] = vector / (norm := np.linalg.norm(vector))
    for j in range(_KRYLOV_STEPS):
        image = apply(basis[j])
        for _ in range(2):
            weights = (basis[: j + 1] @ image.conj()).conj()
            image, hessenberg[: j + 1, j] = image - weights @ basis[: j + 1], hessenberg[: j + 1, j] + weights
        hessenberg[j + 1, j] = np.linalg.norm(image)
        if abs(hessenberg[j + 1, j]) <= 1e-13 * np.abs(hessenberg).max():
            break
        basis[j + 1] = image / hessenberg[j + 1, j]
    size = j + 1
    square = hessenberg[:size, :size]
    is_fixed, mean = mean is not None, float(np.linalg.eigvals(square).real.min()) if mean is None else mean
    while True:
        weights = scipy.linalg.expm(-time * (square - mean * np.eye(size)))[:, 0]
        if is_fixed or time * abs(hessenberg[size, size - 1] * weights[-1]) <= 1e-9 * np.linalg.norm(weights):
            return norm * weights @ basis[:size], time, mean
        time *= 0.75
