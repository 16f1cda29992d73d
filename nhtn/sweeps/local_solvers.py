"""Matrix-free solvers for the local problem. Each takes a linear map and a start vector, and returns the
eigenvalue estimate and a unit vector."""

import math
from collections.abc import Callable
from dataclasses import dataclass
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


@dataclass(frozen=True)
class Lowest:
    """The lowest eigenvector of a Hermitian map, by Davidson's method with the diagonal as preconditioner.

    It stops when the residual has shrunk by `reduction` or is below `tolerance`: the neighbouring updates will move
    the problem anyway.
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
            values, vectors, _ = eigh(projected[:size, :size], lower=1)
            value, weights = values[0], vectors[:, 0]
            residual = weights @ images[:size] - (value * weights) @ basis[:size]
            error = norm(residual)
            goal = goal or max(self.tolerance, self.reduction * error)
            if error <= goal or size == len(start) or step == self.steps - 1:
                break
            if size == space:
                size = space // 3
                basis[:size], images[:size] = vectors[:, :size].T @ basis, vectors[:, :size].T @ images
                projected[:size, :size], weights = np.diag(values[:size]), np.eye(size)[0]
            if diagonal is None:
                diagonal = apply.diagonal()
                # The floor keeps the preconditioner positive, and useful where the map is nearly diagonal.
                diagonal = np.abs(diagonal - value) + 0.02 * np.abs(diagonal - value).mean() + 1e-3
            residual /= diagonal
            before = norm(residual)
            _, left = _project_out(basis[:size], residual)
            if left <= _BREAKDOWN * before:
                break
            np.divide(residual, left, out=basis[size])
        return value, weights @ basis[:size]


class _Arnoldi:
    """A Krylov space that grows one vector at a time."""

    def __init__(self, apply: LinearMap, start: np.ndarray, steps: int) -> None:
        self.apply, self.limit, self.size = apply, min(steps, len(start)), 0
        self.basis = np.empty((self.limit + 1, len(start)), apply.dtype)
        self.basis[0] = start / norm(start)
        self.hessenberg = np.zeros((self.limit + 1, self.limit), apply.dtype)

    def grow(self, steps: int) -> None:
        for j in range(self.size, min(self.size + steps, self.limit)):
            image = self.apply(self.basis[j])
            self.hessenberg[: j + 1, j], left = _project_out(self.basis[: j + 1], image)
            self.hessenberg[j + 1, j], self.size = left, j + 1
            if left < _BREAKDOWN:
                self.limit = self.size
                break
            np.divide(image, left, out=self.basis[j + 1])

    @property
    def matrix(self) -> np.ndarray:
        return self.hessenberg[: self.size, : self.size]

    def vector(self, weights: np.ndarray) -> np.ndarray:
        return weights / norm(weights) @ self.basis[: self.size]


@dataclass(frozen=True)
class Filter:
    """exp(−β·map) on the start vector, which leans it toward the smallest real part.

    Unlike the leftmost Ritz vector, it does not jump to the spurious eigenvalues that a projection creates.
    """

    beta: float
    steps: int

    def __call__(self, apply: LinearMap, start: np.ndarray) -> tuple[complex, np.ndarray]:
        space = _Arnoldi(apply, start, self.steps)
        space.grow(self.steps)
        weights = _exponential(-self.beta * (space.matrix - space.matrix[0, 0] * np.eye(space.size)))[:, 0]
        return np.vdot(weights, space.matrix @ weights) / norm(weights) ** 2, space.vector(weights)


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
    """The Ritz vector that makes up most of the start vector. It settles a tie that no filter can, such as that of a
    conjugate pair, and is the one step that can turn a real state complex."""

    steps: int

    def __call__(self, apply: LinearMap, start: np.ndarray) -> tuple[complex, np.ndarray]:
        space = _Arnoldi(apply, start, self.steps)
        space.grow(self.steps)
        values, vectors = np.linalg.eig(space.matrix)
        errors = np.abs(space.hessenberg[space.size, space.size - 1] * vectors[-1])
        best = np.argmax(np.log(np.abs(vectors[0]) + 1e-300) - 3 * (np.abs(values - space.matrix[0, 0]) + errors))
        stays_real = apply.dtype.kind != "c" and not values[best].imag
        return values[best], space.vector(vectors[:, best].real if stays_real else vectors[:, best])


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
        space = _Arnoldi(apply, start, self.steps)
        space.grow(1)
        weights, error = np.ones(1), abs(space.hessenberg[1, 0])
        goal, target = (
            max(self.tolerance, self.reduction * error),
            self.target if self.target.imag else self.target.real,
        )
        while error > goal and space.size < space.limit:
            space.grow(4 if space.size < 16 else 8)
            # Row 0 is the residual along the start vector, which only says that the eigenvalue is not `target`.
            shifted = (space.hessenberg[: space.size + 1, : space.size] - target * np.eye(space.size + 1, space.size))[
                1:
            ]
            columns, before = shifted[:, 1:], error
            normal = columns.conj().T @ columns + self.damping**2 * np.eye(space.size - 1)
            weights = np.append(1, np.linalg.solve(normal, -columns.conj().T @ shifted[:, 0]))
            if (error := norm(shifted @ weights) / norm(weights)) > 0.99 * before:
                break
        return complex(space.hessenberg[0, : space.size] @ weights), space.vector(weights)
