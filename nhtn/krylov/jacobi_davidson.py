"""Corrections toward a given eigenvalue θ of any map A (Sleijpen and van der Vorst, SIAM J. Matrix Anal. 17, 1996).

The correction t of a unit vector x solves M (1 − xx†)(A − θ)(x + t) = 0, with the preconditioner M. GMRES looks for it
in the Krylov space that this map makes of x.
"""

import cmath
from dataclasses import dataclass

import numpy as np

from ..blocks.plain.gram_schmidt import BREAKDOWN, orthonormalised
from .linear_map import LinearMap, combination, fastest, finite, overlaps, preconditioner, unit


@dataclass(frozen=True)
class JacobiDavidson:
    """`JacobiDavidson` corrects the start toward the eigenvalue `target` by damped GMRES.

    The number that it returns is the start's mean value. The damping keeps it from running along the spurious
    eigenvectors that a projection puts near `target`.
    """

    target: complex
    tolerance: float
    reduction: float = 0.05
    steps: int = 24
    damping: float = 0.01

    def __call__(self, apply: LinearMap, start: np.ndarray) -> tuple[complex, np.ndarray]:
        goals, steps = (float(self.tolerance), float(self.reduction), float(self.damping)), min(self.steps, len(start))
        basis, _, mean, _, weights = fastest(corrections, apply, start, steps, complex(self.target), *goals, False)
        return mean, combination(unit(weights), basis)


@dataclass(frozen=True)
class DominantRitz:
    """`DominantRitz` picks the Ritz vector near `target` that makes up most of the start.

    It works in the space of `JacobiDavidson`. It settles a tie that imaginary time cannot, such as that of a conjugate
    pair, and is the one step that can turn a real state complex.
    """

    target: complex
    steps: int

    def __call__(self, apply: LinearMap, start: np.ndarray) -> tuple[complex, np.ndarray]:
        goals, steps = (BREAKDOWN, JacobiDavidson.reduction, JacobiDavidson.damping), min(self.steps, len(start))
        basis, images, mean, _, _ = fastest(corrections, apply, start, steps, complex(self.target), *goals, True)
        if not len(images):
            return mean, basis[0].copy()
        values, vectors = np.linalg.eig(finite(overlaps(basis, images)))
        # The residual r of a Ritz pair (λ, y) of A − θ is orthogonal to y, so ‖r‖² = ‖(A − θ)y‖² − |λ|².
        squares = (vectors.conj() * (overlaps(images, images) @ vectors)).sum(axis=0).real
        errors = np.sqrt(np.maximum(squares - np.abs(values) ** 2, 0))
        best = np.argmax(np.log(np.abs(vectors[0]) + 1e-300) - 3 * (np.abs(values) + errors))
        weights = vectors[:, best].real if basis.dtype.kind != "c" and not values[best].imag else vectors[:, best]
        return mean, combination(unit(weights), basis)


def corrections(
    apply: LinearMap, start: np.ndarray, steps: int, shift: complex, tolerance: float, reduction: float,
    damping: float, keeps_images: bool,
) -> tuple[np.ndarray, np.ndarray, complex, float, np.ndarray]:  # fmt: skip
    """Grow the Krylov space of M (1 − xx†)(A − θ) by Arnoldi's method. θ is `shift`, or for NaN the start's mean.

    Return the basis as rows, their images under A − θ (which are only sure to be there if it `keeps_images`), the mean
    value, the energy scale, and the weights of x + t in the basis. A start whose residual is within `tolerance` gets no
    images. With `damping`, it stops once t has got there, gained `reduction` or stalled. Without, it takes all `steps`.
    """
    image = finite(apply(x := unit(start)))
    mean, basis, images, weights = np.vdot(x, image).item(), x[None], list[np.ndarray](), np.ones(1)
    if (residual := float(np.linalg.norm(image - mean * x))) <= tolerance:
        return basis, basis[:0], complex(mean), 0.0, weights
    shift = mean if cmath.isnan(shift) else shift
    # A real problem stays real.
    shift = shift if image.dtype.kind == "c" else shift.real
    factors, scale = preconditioner(apply, shift, x, image - mean * x)
    hessenberg = np.zeros((steps + 1, steps), image.dtype)
    for size in range(1, steps + 1):
        images.append((apply(basis[-1]) if images else image) - shift * basis[-1])
        following, column = orthonormalised(basis, factors * (images[-1] - np.vdot(x, images[-1]) * x))
        basis, hessenberg[: size + 1, size - 1] = np.vstack([basis, following]), finite(column)
        if size == 1:
            error, goal = column[-1].real, column[-1].real * max(tolerance / residual, reduction)
        elif damping:
            weights, reached = _damped_least_squares(hessenberg[1 : size + 1, :size], damping)
            # Stopping between these checks leaves more to the next sweep than it saves.
            if (size - 1) % (4 if size <= 17 else 8) == 0:
                if reached > 0.99 * error:
                    break
                error = reached
        if not column[-1] or error <= goal:
            break
    return basis[:size], np.stack(images), complex(mean), scale, np.pad(weights, (0, size - len(weights)))


def _damped_least_squares(matrix: np.ndarray, damping: float) -> tuple[np.ndarray, float]:
    """Return the w with w₀ = 1 that minimises ‖matrix w‖² + damping² ‖w‖², and ‖matrix w‖ / ‖w‖."""
    count = matrix.shape[1] - 1
    q, r = np.linalg.qr(np.vstack([matrix[:, 1:], damping * np.eye(count)]))
    weights = np.append(1, -np.linalg.solve(r, q[: len(matrix)].conj().T @ matrix[:, 0]))
    return weights, float(np.linalg.norm(matrix @ weights) / np.linalg.norm(weights))
