"""Matrix-free solvers for the local problem. Each takes a linear map and a start vector, and returns the
eigenvalue estimate and a unit vector."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.linalg import lapack


class LinearMap(Protocol):
    dtype: np.dtype

    def __call__(self, vector: np.ndarray, /) -> np.ndarray: ...

    def diagonal(self) -> np.ndarray: ...


LocalSolver = Callable[[LinearMap, np.ndarray], tuple[complex, np.ndarray]]

_BREAKDOWN = 1e-14


def norm(vector: np.ndarray) -> float:
    return math.sqrt(np.vdot(vector, vector).real)


def _project_out(basis: np.ndarray, vector: np.ndarray) -> tuple[np.ndarray, float]:
    """Orthogonalise `vector` in place against the rows of `basis`; return the coefficients and what is left of it."""
    before = norm(vector)
    coefficients = (basis @ vector.conj()).conj()
    vector -= coefficients @ basis
    if (after := norm(vector)) < 0.05 * before:
        correction = (basis @ vector.conj()).conj()
        vector -= correction @ basis
        coefficients += correction
        after = norm(vector)
    return coefficients, after


class _Scaling:
    """The preconditioner: a division by how far each diagonal entry lies from `value`.

    `scale` is the geometric mean of that distance where `vector` lives. It is the energy scale that decides
    this problem, even if that is a narrow band under a huge interaction. The floor that it sets
    keeps the division tame.
    """

    def __init__(self, diagonal: np.ndarray, value: complex, vector: np.ndarray) -> None:
        distances = np.abs(diagonal - value)
        self.scale = math.exp(np.log(distances + _BREAKDOWN) @ np.abs(vector) ** 2)
        self.weights = 1 / (distances + 0.3 * self.scale)


@dataclass(frozen=True)
class Lowest:
    """The lowest eigenvector of a Hermitian map, by Davidson's method.

    It stops when the residual is below `tolerance`, or the correction has shrunk by `reduction`: the neighbouring
    updates will move the problem anyway.
    """

    tolerance: float
    reduction: float = 0.05
    steps: int = 24
    space: int = 9

    def __call__(self, apply: LinearMap, start: np.ndarray) -> tuple[complex, np.ndarray]:
        space = min(self.space, len(start))
        basis, images = np.empty((2, space, len(start)), apply.dtype)
        projected = np.zeros((space, space), apply.dtype, order="F")
        eigh = lapack.zheev if apply.dtype.kind == "c" else lapack.dsyev
        basis[0], size, diagonal, goal = start / norm(start), 0, None, None
        for step in range(self.steps):
            images[size] = apply(basis[size])
            size += 1
            projected[size - 1, :size] = basis[:size] @ images[size - 1].conj()
            values, vectors, failed = eigh(projected[:size, :size], lower=1)
            if failed:
                raise np.linalg.LinAlgError("the local eigenproblem has entries that are not finite")
            value, weights = values[0], vectors[:, 0]
            vector = weights @ basis[:size]
            correction = weights @ images[:size] - value * vector
            if norm(correction) <= self.tolerance or size == len(start) or step == self.steps - 1:
                break
            diagonal = apply.diagonal().real if diagonal is None else diagonal
            correction *= _Scaling(diagonal, value, vector).weights
            length = norm(correction)
            goal = goal or self.reduction * length
            if length <= goal:
                break
            if size == space:
                size = space // 3
                basis[:size], images[:size] = vectors[:, :size].T @ basis, vectors[:, :size].T @ images
                projected[:size, :size] = np.diag(values[:size])
            _, left = _project_out(basis[:size], correction)
            if left <= _BREAKDOWN * length:
                break
            np.divide(correction, left, out=basis[size])
        return value, vector


class _Corrections:
    """The start vector x, and the Krylov space of its corrections toward the eigenvalue `shift`.

    That is the space of P = M (1 − xx†)(map − shift), with M the preconditioner. `hessenberg` is P in the basis, and
    `images` holds (map − shift) on it. By default `shift` is the Rayleigh quotient of x.
    """

    def __init__(self, apply: LinearMap, start: np.ndarray, steps: int, shift: complex | None = None) -> None:
        self.apply, self.limit, self.size = apply, min(steps, len(start)), 0
        self.basis, self.images = np.empty((2, self.limit + 1, len(start)), apply.dtype)
        self.hessenberg = np.zeros((self.limit + 1, self.limit), apply.dtype)
        x = self.basis[0] = start / norm(start)
        self._first_image = apply(x)
        self.quotient = np.vdot(x, self._first_image)
        self.residual = norm(self._first_image - self.quotient * x)
        self.shift = self.quotient if shift is None else shift if apply.dtype.kind == "c" else shift.real

    @cached_property
    def scaling(self) -> _Scaling:
        return _Scaling(self.apply.diagonal(), self.shift, self.basis[0])

    def grow(self, steps: int) -> None:
        x = self.basis[0]
        for j in range(self.size, min(self.size + steps, self.limit)):
            image = self.images[j] = (self.apply(self.basis[j]) if j else self._first_image) - self.shift * self.basis[
                j
            ]
            correction = self.scaling.weights * (image - np.vdot(x, image) * x)
            length = norm(correction)
            self.hessenberg[: j + 1, j], left = _project_out(self.basis[: j + 1], correction)
            self.hessenberg[j + 1, j], self.size = left, j + 1
            if left <= _BREAKDOWN * length + 1e-150:
                self.limit = self.size
                break
            np.divide(correction, left, out=self.basis[j + 1])

    def projected(self) -> np.ndarray:
        """The map less `shift`, in the basis."""
        return self.basis[: self.size].conj() @ self.images[: self.size].T

    def vector(self, weights: np.ndarray) -> np.ndarray:
        return weights / norm(weights) @ self.basis[: len(weights)]


@dataclass(frozen=True)
class Filter:
    """exp(−β·map) on the start vector, which leans it toward the smallest real part.

    β is in units of a coupling, or of the problem's own energy scale if that is less.
    Unlike the leftmost Ritz vector, it does not jump to the spurious eigenvalues that a projection creates.
    """

    beta: float
    steps: int

    def __call__(self, apply: LinearMap, start: np.ndarray) -> tuple[complex, np.ndarray]:
        space = _Corrections(apply, start, self.steps)
        if space.residual < _BREAKDOWN:
            return space.quotient, space.basis[0]
        space.grow(self.steps)
        return space.quotient, space.vector(
            _exponential(-self.beta / min(space.scaling.scale, 1) * space.projected())[:, 0]
        )


def _exponential(matrix: np.ndarray) -> np.ndarray:
    """A multiple of exp(matrix), by squaring with rescaling, so that it never overflows."""
    squarings = max(0, math.frexp(np.abs(matrix).sum(axis=0).max())[1]) + 3
    small, power = matrix / 2**squarings, np.eye(len(matrix))
    for order in range(4, 0, -1):
        power = np.eye(len(matrix)) + small @ power / order
    for _ in range(squarings):
        power = power @ power
        power /= norm(power)
    return power


@dataclass(frozen=True)
class Dominant:
    """The Ritz vector near `target` that makes up most of the start vector. It settles a tie that no filter can, such
    as that of a conjugate pair, and is the one step that can turn a real state complex."""

    target: complex
    steps: int

    def __call__(self, apply: LinearMap, start: np.ndarray) -> tuple[complex, np.ndarray]:
        space = _Corrections(apply, start, self.steps, self.target)
        if space.residual < _BREAKDOWN:
            return space.quotient, space.basis[0]
        space.grow(self.steps)
        values, vectors = np.linalg.eig(space.projected())
        images = vectors.T @ space.images[: space.size]
        errors = np.linalg.norm(images - (vectors * values).T @ space.basis[: space.size], axis=1)
        best = np.argmax(np.log(np.abs(vectors[0]) + 1e-300) - 3 * (np.abs(values) + errors))
        stays_real = apply.dtype.kind != "c" and not values[best].imag
        return space.quotient, space.vector(vectors[:, best].real if stays_real else vectors[:, best])


@dataclass(frozen=True)
class Correct:
    """The Jacobi–Davidson correction of the start vector toward the eigenvalue `target`, by damped GMRES.

    The damping keeps it from running along the spurious eigenvectors that a projection puts near `target`.
    """

    target: complex
    tolerance: float
    reduction: float = 0.05
    steps: int = 24
    damping: float = 0.01

    def __call__(self, apply: LinearMap, start: np.ndarray) -> tuple[complex, np.ndarray]:
        space, weights = _Corrections(apply, start, self.steps, self.target), np.ones(1)
        if space.residual <= self.tolerance:
            return space.quotient, space.basis[0]
        space.grow(1)
        error = abs(space.hessenberg[1, 0])
        goal = error * max(self.tolerance / space.residual, self.reduction)
        while error > goal and space.size < space.limit:
            space.grow(4 if space.size < 16 else 8)
            # Row 0 lies along the start vector, which the correction leaves as it is.
            system, before = space.hessenberg[1 : space.size + 1, : space.size], error
            damped = np.vstack([system, self.damping * np.eye(space.size)[1:]])
            weights = np.append(1, np.linalg.lstsq(damped[:, 1:], -damped[:, 0], rcond=1e-15)[0])
            if (error := norm(system @ weights) / norm(weights)) > 0.99 * before:
                break
        return space.quotient, space.vector(weights)
