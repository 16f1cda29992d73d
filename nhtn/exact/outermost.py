"""The first eigenvalues of a large sparse matrix by ARPACK, with a check that none lies further out.

ARPACK favours the ends of the spectrum's long axis, and so can return true eigenpairs that are not the outermost.
The check lets a random vector decay under exp(−t(A − border)), outside the span of those found. Its component on the
left vector of a level before the border could only grow. So if all of it decays, there is no such level, unless that
component was freakishly small from the start. If it does not, what is left leads to the missing levels.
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

# The chance, at most, that a random vector holds so little of a level that the check misses it.
_RISK = 1e-4
# Relative to the matrix, the largest residual of a pair that counts as found.
_RESIDUAL = 1e-9
_KRYLOV_STEPS = 30
# The check takes at most this many Krylov steps in each of its rounds. On a large matrix, fewer: this many entries.
_MOST_STEPS, _MOST_WORK = 400, 3e7
_ROUNDS = 4


@dataclass(frozen=True)
class Found:
    """Eigenpairs, in no order, and whether the first k levels are known to be among them."""

    values: np.ndarray
    vectors: np.ndarray
    is_sure: bool


def nearest(matrix: scipy.sparse.sparray, k: int, point: complex, seed: int = 0) -> Found:
    """Shift and invert makes these the largest, which ARPACK finds reliably."""
    # Slightly off the point, which may well be an eigenvalue.
    sigma = point + 1e-10j * np.abs(matrix.data).max(initial=0)
    vectors = _arpack(matrix.astype(complex).tocsc(), k + 2, seed=seed, sigma=sigma)
    values, vectors = _true_pairs(matrix, vectors)
    return Found(values, vectors, len(values) == k + 2)


def leftmost(matrix: scipy.sparse.sparray, k: int, is_hermitian: bool, checks: bool = True, seed: int = 0) -> Found:
    size, rng = matrix.shape[0], np.random.default_rng(seed)
    # ARPACK starts in the range of its operator, and so would miss a level at exactly zero, such as a vacuum.
    shift = matrix.diagonal().real.mean() + np.e * np.abs(matrix.data).max(initial=0)
    shifted = _operator(lambda x: matrix @ x - shift * x, size, matrix.dtype)
    # A few more levels than asked for give the check a gap to decay by.
    count = k + (4 if size < 10**5 else 1)
    values, vectors = _true_pairs(
        matrix, _arpack(shifted, count, seed=seed, which="SR", ncv=2 * count + (40 if size < 10**5 else 14))
    )
    # A Hermitian spectrum has no other axis.
    if not checks or (is_hermitian and len(values) >= k):
        return Found(values, vectors, len(values) >= k)

    longest = _KRYLOV_STEPS / (np.abs(matrix.data).max(initial=0) or 1.0)
    for _ in range(_ROUNDS):
        basis = scipy.linalg.orth(vectors, rcond=1e-7) if len(values) else vectors
        border = np.sort(values.real)[k - 1] if len(values) >= k else np.inf

        def outside(x: np.ndarray, basis: np.ndarray = basis) -> np.ndarray:
            image = matrix @ x
            return image - basis @ (image.conj() @ basis).conj()

        start = rng.normal(size=size) + 1j * rng.normal(size=size)
        left, time, mean = _decay(outside, start - basis @ (basis.conj().T @ start), border, longest)
        if left is None:
            return Found(values, vectors, True)
        step = partial(_step, outside, time=time, mean=mean)
        flow = _operator(lambda x, step=step: step(x)[0], size, np.dtype(complex))
        more = _arpack(flow, 4, which="LM", v0=left, ncv=30, maxiter=12)
        if not more.size:
            break
        values, vectors = _true_pairs(matrix, np.hstack([basis, more]), mixes=True)
    return Found(values, vectors, False)


def _operator(function: Callable[..., np.ndarray], size: int, dtype: np.dtype) -> scipy.sparse.linalg.LinearOperator:
    return scipy.sparse.linalg.LinearOperator((size, size), function, dtype=dtype)


def _arpack(operator: scipy.sparse.linalg.LinearOperator, count: int, seed: int = 0, **options: object) -> np.ndarray:
    """The vectors that converged."""
    size = operator.shape[0]
    defaults = {"v0": np.random.default_rng(seed).normal(size=size), "tol": 1e-14, "maxiter": 1000}
    try:
        return scipy.sparse.linalg.eigs(operator, min(count, size - 2), **defaults | options)[1]
    except scipy.sparse.linalg.ArpackNoConvergence as unfinished:
        return unfinished.eigenvectors
    except scipy.sparse.linalg.ArpackError:
        return np.zeros((size, 0))


def _true_pairs(
    matrix: scipy.sparse.sparray, vectors: np.ndarray, mixes: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Those of `vectors` that are eigenvectors; or, if it `mixes`, those that their span holds."""
    norms = np.linalg.norm(vectors, axis=0)
    vectors = vectors[:, norms > 1e-3] / norms[norms > 1e-3]
    if mixes:
        basis = scipy.linalg.orth(vectors, rcond=1e-7)
        vectors = basis @ np.linalg.eig(basis.conj().T @ (matrix @ basis))[1]
    images = matrix @ vectors
    values = np.einsum("ij,ij->j", vectors.conj(), images).astype(complex)
    is_true = np.linalg.norm(images - vectors * values, axis=0) <= _RESIDUAL * np.abs(matrix.data).max(initial=0)
    return values[is_true], vectors[:, is_true]


def _decay(apply: _Map, start: np.ndarray, border: float, longest: float) -> tuple[np.ndarray | None, float, float]:
    """What is left of `start`, or None if it has decayed; a time step that is accurate to rounding, and its mean."""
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
    """exp(−time · (map − mean)) on `vector`, with that time and mean. Without a `mean`, it takes one that keeps the
    result from overflowing, and shortens the time until the step is accurate."""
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
