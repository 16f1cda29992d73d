"""Matrix-free solvers for the local problem. Each takes a linear map and a start vector, and returns the
eigenvalue estimate and a unit vector."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..blocks import threads
from ..blocks.kernels import krylov, loops
from ..blocks.kernels.crew import ALONE
from ..blocks.kernels.krylov import BREAKDOWN
from ..blocks.kernels.loops import BASIS
from ..blocks.sandwich import EffectiveOperator
from ..networks.measures import finite

LocalSolver = Callable[[EffectiveOperator, np.ndarray], tuple[complex, np.ndarray]]

# Of a typical solve.
_PRODUCTS = 6


def _run(loop: Any, apply: EffectiveOperator, start: np.ndarray, rows: int, *arguments: Any) -> tuple[np.ndarray, Any]:
    """The `rows` that the loop has worked in, and what it returns."""
    start, work = np.ascontiguousarray(start, apply.dtype), apply.workspace.rows(BASIS + rows, len(start), apply.dtype)
    return work[BASIS:], threads.run(loop, _PRODUCTS * apply.work, apply.operands, start, work, *arguments)


@dataclass(frozen=True)
class Davidson:
    """The lowest eigenvector of a Hermitian map, by Davidson's method.

    It stops when the residual is below `tolerance`, or the correction has shrunk by `reduction`: the neighbouring
    updates will move the problem anyway.
    """

    tolerance: float
    reduction: float = 0.05
    steps: int = 24
    space: int = 9

    def __call__(self, apply: EffectiveOperator, start: np.ndarray) -> tuple[complex, np.ndarray]:
        space = min(self.space, len(start))
        goals, kept = (float(self.tolerance), float(self.reduction), self.steps, space), max(space // 3, 1)
        _, (value, vector, has_succeeded) = _run(loops.davidson, apply, start, 2 * space + 1 + kept, *goals)
        if not has_succeeded:
            raise np.linalg.LinAlgError("the local eigenproblem has entries that are not finite")
        return value, vector


def _corrections(
    apply: EffectiveOperator, start: np.ndarray, steps: int, shift: complex,
    goals: tuple[float, ...] = (BREAKDOWN, 0.0, 0.0), keeps_images: bool = True,
) -> tuple[np.ndarray, np.ndarray, complex, float, np.ndarray]:  # fmt: skip
    """The Krylov space of the corrections of the start vector x toward the eigenvalue `shift`, as `loops.corrections`.

    That is the space of M (1 − xx†)(map − shift), with M the preconditioner. The images are those of map − shift.
    Both lie in the map's workspace.
    """
    steps = min(steps, len(start))
    rows = steps + 1 + (steps if keeps_images else 1)
    work, (size, quotient, scale, weights) = _run(loops.corrections, apply, start, rows, steps, complex(shift), *goals)
    return work[: steps + 1], work[steps + 1 : steps + 1 + size], quotient, scale, weights


@dataclass(frozen=True)
class ImaginaryTime:
    """exp(−β·map) on the start vector, which leans it toward the smallest real part.

    β is in units of a coupling, or of the problem's own energy scale if that is less.
    Unlike the leftmost Ritz vector, it does not jump to the spurious eigenvalues that a projection creates.
    """

    beta: float
    steps: int

    def __call__(self, apply: EffectiveOperator, start: np.ndarray) -> tuple[complex, np.ndarray]:
        basis, images, quotient, scale, weights = _corrections(apply, start, self.steps, math.nan)
        if len(images):
            weights, _ = krylov.exponential(krylov.projection(basis, images, -self.beta / min(scale, 1)))
        return quotient, krylov.combination(basis, weights)


@dataclass(frozen=True)
class DominantRitz:
    """The Ritz vector near `target` that makes up most of the start vector. It settles a tie that no filter can, such
    as that of a conjugate pair, and is the one step that can turn a real state complex.

    Its space grows as far as `JacobiDavidson` would take it.
    """

    target: complex
    steps: int

    def __call__(self, apply: EffectiveOperator, start: np.ndarray) -> tuple[complex, np.ndarray]:
        goals = BREAKDOWN, JacobiDavidson.reduction, JacobiDavidson.damping
        basis, images, quotient, _, weights = _corrections(apply, start, self.steps, self.target, goals)
        if not len(images):
            return quotient, krylov.combination(basis, weights)
        values, vectors = np.linalg.eig(krylov.projection(basis, images, 1.0))
        squares = (vectors.conj() * (krylov.projection(images, images, 1.0) @ vectors)).sum(axis=0).real
        errors = np.sqrt(np.maximum(squares - np.abs(values) ** 2, 0))
        best = np.argmax(np.log(np.abs(vectors[0]) + 1e-300) - 3 * (np.abs(values) + errors))
        weights = vectors[:, best].real if apply.dtype.kind != "c" and not values[best].imag else vectors[:, best]
        return quotient, weights / np.linalg.norm(weights) @ basis[: len(images)]


@dataclass(frozen=True)
class JacobiDavidson:
    """The Jacobi–Davidson correction of the start vector toward the eigenvalue `target`, by damped GMRES.

    The damping keeps it from running along the spurious eigenvectors that a projection puts near `target`.
    """

    target: complex
    tolerance: float
    reduction: float = 0.05
    steps: int = 24
    damping: float = 0.01

    def __call__(self, apply: EffectiveOperator, start: np.ndarray) -> tuple[complex, np.ndarray]:
        goals = float(self.tolerance), float(self.reduction), float(self.damping)
        basis, _, quotient, _, weights = _corrections(apply, start, self.steps, self.target, goals, keeps_images=False)
        return quotient, krylov.combination(basis, weights)


@dataclass(frozen=True)
class Exponential:
    """exp(`time`·map) on the start vector, by Arnoldi's method, to `tolerance`.

    In place of an eigenvalue it returns the logarithm of the factor by which the norm has grown.
    """

    time: float
    tolerance: float
    steps: int = 32

    def __call__(self, apply: EffectiveOperator, start: np.ndarray) -> tuple[complex, np.ndarray]:
        limit, log, remaining = min(self.steps, len(start)), 0.0, self.time
        krylov.normalise(vector := start.astype(apply.dtype))
        basis = np.empty((limit + 1, len(start)), apply.dtype)
        while remaining:
            hessenberg, basis[0] = np.zeros((limit + 1, limit + 1), apply.dtype), vector
            # The first term of the series that the space leaves out.
            size, term = 0, 1.0
            while size < limit and term > self.tolerance:
                length, column = np.linalg.norm(apply(basis[size], basis[size + 1])), hessenberg[size]
                left = column[size + 1] = krylov.orthonormalise(ALONE, basis, size + 1, 2, length, column)
                size += 1
                term *= finite(left) * abs(remaining) / size
            is_whole = term <= self.tolerance or size == len(start)
            time = remaining if is_whole else remaining * (self.tolerance / term) ** (1 / size)
            # The next vector costs nothing (Saad, 1992). Without it, a weak enough term would never act at all.
            if left and size < len(start):
                hessenberg[size, size], size = hessenberg[0, 0], size + 1
            weights, growth = krylov.exponential(time * hessenberg[:size, :size].T.copy())
            vector = weights @ basis[:size]
            log, remaining = log + growth + math.log(krylov.normalise(vector)), remaining - time
        return log, vector
