"""The exponential of a map on a vector, from that of its projection on a Krylov space."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from ..blocks.plain.gram_schmidt import BREAKDOWN, orthonormalised
from .jacobi_davidson import corrections
from .linear_map import LinearMap, combination, fastest, finite, overlaps, unit

# The exponential of a matrix of this norm, and its square, are still floats.
_SAFE_NORM = 128


@dataclass(frozen=True)
class Exponential:
    """An `Exponential` applies exp(`time` · A) to `tolerance`, by Arnoldi's method in spaces of up to `steps` vectors.

    In place of an eigenvalue it returns the logarithm of the factor by which the norm has grown.
    """

    time: float
    tolerance: float
    steps: int = 32

    def __call__(self, apply: LinearMap, start: np.ndarray) -> tuple[complex, np.ndarray]:
        limits = float(self.time), float(self.tolerance), min(self.steps, len(start))
        log, vector = fastest(exponential, apply, start, *limits)
        return finite(log), vector


@dataclass(frozen=True)
class ImaginaryTime:
    """`ImaginaryTime` applies exp(−βA) roughly, which favours the smallest real part.

    The number that it returns is the start's mean value. β is in units of a coupling, or of the problem's own energy
    scale if that is less. It works in `steps` vectors of the preconditioned space of `JacobiDavidson`. Unlike the
    leftmost Ritz vector, it does not jump to the spurious eigenvalues that a projection creates.
    """

    beta: float
    steps: int

    def __call__(self, apply: LinearMap, start: np.ndarray) -> tuple[complex, np.ndarray]:
        limits = min(self.steps, len(start)), complex(math.nan), BREAKDOWN, 0.0, 0.0, True
        basis, images, mean, scale, weights = fastest(corrections, apply, start, *limits)
        if len(images):
            weights = _first_column_of_exp(-self.beta / min(scale, 1) * overlaps(basis, images))[1]
        return mean, combination(weights, basis)


def exponential(
    apply: LinearMap, start: np.ndarray, time: float, tolerance: float, steps: int
) -> tuple[float, np.ndarray]:
    """Apply exp(time · A) to the unit start, and return the logarithm of its norm and the unit vector.

    The error of m vectors is about the first term of the series that they leave out, Π hⱼ₊₁,ⱼ tᵐ/m! (Saad, SIAM J.
    Numer. Anal. 29, 209, 1992). Where `steps` vectors leave too much, the time is taken in parts.
    """
    log, vector = 0.0, unit(start)
    while time:
        basis, columns, term = vector[None], list[np.ndarray](), 1.0
        while len(columns) < steps and term > tolerance:
            following, column = orthonormalised(basis, finite(apply(basis[-1])))
            basis, columns = np.vstack([basis, following]), [*columns, column]
            term *= column[-1].real * abs(time) / len(columns)
        size = len(columns)
        part = time if term <= tolerance or size == len(start) else time * (tolerance / term) ** (1 / size)
        hessenberg = np.zeros((size + 1, size + 1), basis.dtype)
        for j, column in enumerate(columns):
            hessenberg[: j + 2, j] = column
        # The next vector costs nothing (Saad's corrected scheme). Without it, a weak enough term would never act.
        hessenberg[size, size], size = hessenberg[0, 0], size + bool(column[-1] and size < len(start))
        growth, weights = _first_column_of_exp(part * hessenberg[:size, :size])
        log, vector, time = log + growth, combination(weights, basis[:size]), time - part
    return log, vector


def _first_column_of_exp(matrix: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the logarithm of the norm of exp(matrix)[:, 0], which may itself overflow, and its direction."""
    squarings = math.ceil(math.log2(max(finite(np.linalg.norm(matrix)) / _SAFE_NORM, 1)))
    log, power = 0.0, scipy.linalg.expm(matrix / 2**squarings)
    for _ in range(squarings):
        power = power / (peak := np.abs(power).max())
        log, power = 2 * (log + math.log(peak)), power @ power
    length = float(np.linalg.norm(power[:, 0]))
    return log + math.log(length), power[:, 0] / length
