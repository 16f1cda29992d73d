"""Matrix-free solvers for the local problem. Each takes a linear map and a start vector, and returns the
eigenvalue estimate and a unit vector."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from ..blocks.kernels import krylov, loops
from ..blocks.kernels.krylov import BREAKDOWN, norm


class LinearMap(Protocol):
    """With `operands`, the solvers' loops run compiled. They are None for a map that needs Python or threads."""

    dtype: np.dtype
    operands: tuple[Any, ...] | None

    def __call__(self, vector: np.ndarray, out: np.ndarray | None = None, /) -> np.ndarray:
        """`out`, if given, holds zeros and takes the image."""

    def diagonal(self) -> np.ndarray:
        """As complex numbers. It preconditions every solver here."""


LocalSolver = Callable[[LinearMap, np.ndarray], tuple[complex, np.ndarray]]


def _run(loop: Any, apply: LinearMap, *arguments: Any) -> Any:
    return loop(apply.operands, *arguments) if apply.operands else loop.py_func(apply, *arguments)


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
        basis, images = np.empty((2, space + 1, len(start)), apply.dtype)
        projected, status, diagonal = np.zeros((space, space), apply.dtype), np.zeros(4), apply.diagonal()
        basis[0], goals = start / norm(start), (float(self.tolerance), float(self.reduction), self.steps)
        if not _run(loops.davidson, apply, basis, images, projected, diagonal, *goals, status):
            raise np.linalg.LinAlgError("the local eigenproblem has entries that are not finite")
        return status[krylov.VALUE], images[space].copy()


class _Corrections:
    """The start vector x, and the Krylov space of its corrections toward the eigenvalue `shift`.

    That is the space of P = M (1 − xx†)(map − shift), with M the preconditioner. `hessenberg` is the transpose of P in
    the basis, and `images` holds (map − shift) on it. By default `shift` is the Rayleigh quotient of x.
    """

    def __init__(self, apply: LinearMap, start: np.ndarray, steps: int, shift: complex | None = None) -> None:
        self.apply, self.limit, self.size = apply, min(steps, len(start)), 0
        self.basis, self.images = np.empty((2, self.limit + 1, len(start)), apply.dtype)
        self.hessenberg = np.zeros((self.limit, self.limit + 1), apply.dtype)
        x = self.basis[0]
        x[:], self.images[0] = start / norm(start), 0
        self.quotient = np.vdot(x, apply(x, self.images[0]))
        self.residual = norm(self.images[0] - self.quotient * x)
        shift = self.quotient if shift is None else shift
        self._shift = np.array([shift if apply.dtype.kind == "c" else shift.real], apply.dtype)

    @cached_property
    def _diagonal(self) -> np.ndarray:
        return self.apply.diagonal()

    @cached_property
    def scale(self) -> float:
        return krylov.energy_scale(self._diagonal, complex(self._shift[0]), self.basis[0])

    def grow(self, steps: int) -> None:
        arrays, last = (self.basis, self.images, self.hessenberg), min(self.size + steps, self.limit)
        broken = _run(loops.corrections, self.apply, *arrays, self.size, last, self._diagonal, self._shift, self.scale)
        self.size, self.limit = broken or last, broken or self.limit

    def projected(self) -> np.ndarray:
        """The map less `shift`, in the basis."""
        return self.basis[: self.size].conj() @ self.images[: self.size].T

    def vector(self, weights: np.ndarray) -> np.ndarray:
        return weights / np.linalg.norm(weights) @ self.basis[: len(weights)]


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
        if space.residual < BREAKDOWN:
            return space.quotient, space.basis[0]
        space.grow(self.steps)
        weights, _ = krylov.exponential(-self.beta / min(space.scale, 1) * space.projected())
        return space.quotient, space.vector(weights[:, 0])


@dataclass(frozen=True)
class Dominant:
    """The Ritz vector near `target` that makes up most of the start vector. It settles a tie that no filter can, such
    as that of a conjugate pair, and is the one step that can turn a real state complex."""

    target: complex
    steps: int

    def __call__(self, apply: LinearMap, start: np.ndarray) -> tuple[complex, np.ndarray]:
        space = _Corrections(apply, start, self.steps, self.target)
        if space.residual < BREAKDOWN:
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
        error = abs(space.hessenberg[0, 1])
        goal = error * max(self.tolerance / space.residual, self.reduction)
        while error > goal and space.size < space.limit:
            space.grow(4 if space.size < 16 else 8)
            before, (weights, error) = error, krylov.damped_correction(space.hessenberg, space.size, self.damping)
            if error > 0.99 * before:
                break
        return space.quotient, space.vector(weights)


@dataclass(frozen=True)
class Exponential:
    """exp(`time`·map) on the start vector, by Arnoldi's method, to `tolerance`.

    In place of an eigenvalue it returns the logarithm of the factor by which the norm has grown.
    """

    time: float
    tolerance: float
    steps: int = 32

    def __call__(self, apply: LinearMap, start: np.ndarray) -> tuple[complex, np.ndarray]:
        limit, log, remaining = min(self.steps, len(start)), 0.0, self.time
        vector = start.astype(apply.dtype) / norm(start)
        basis = np.empty((limit + 1, len(start)), apply.dtype)
        while remaining:
            hessenberg, basis[0] = np.zeros((limit, limit + 1), apply.dtype), vector
            # The first term of the series that the space leaves out.
            size, term = 0, 1.0
            while size < limit and term > self.tolerance:
                basis[size + 1] = 0
                length = norm(apply(basis[size], basis[size + 1]))
                left = hessenberg[size, size + 1] = krylov.orthonormalise(basis, size + 1, length, hessenberg[size])
                size += 1
                term *= left * abs(remaining) / size
            is_whole = term <= self.tolerance or size == len(start)
            time = remaining if is_whole else remaining * (self.tolerance / term) ** (1 / size)
            weights, growth = krylov.exponential(time * hessenberg[:size, :size].T.copy())
            vector = weights[:, 0] @ basis[:size]
            log, vector, remaining = log + growth + math.log(norm(vector)), vector / norm(vector), remaining - time
        return log, vector
