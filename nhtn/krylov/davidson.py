"""Davidson's method (J. Comput. Phys. 17, 87, 1975), with thick restarts."""

from dataclasses import dataclass

import numpy as np

from ..blocks.plain.gram_schmidt import orthonormalised
from .linear_map import FLOOR, LinearMap, combination, fastest, finite, overlaps, preconditioner, unit


@dataclass(frozen=True)
class Davidson:
    """`Davidson` finds the lowest eigenpair of a Hermitian map, with up to `steps` products in a `space` of that size.

    It stops when the residual is below `tolerance`, or the correction has shrunk by `reduction`: within a sweep, the
    neighbouring updates will move the problem anyway.
    """

    tolerance: float
    reduction: float = 0.05
    steps: int = 24
    space: int = 9

    def __call__(self, apply: LinearMap, start: np.ndarray) -> tuple[complex, np.ndarray]:
        space, goals = min(self.space, len(start)), (float(self.tolerance), float(self.reduction))
        value, vector = fastest(davidson, apply, start, *goals, self.steps, space, max(space // 3, 1))
        return finite(value), vector


def davidson(
    apply: LinearMap, start: np.ndarray, tolerance: float, reduction: float, steps: int, space: int, kept: int
) -> tuple[float, np.ndarray]:
    """Return the lowest Ritz value and vector. A restart goes on from the lowest `kept` Ritz vectors."""
    basis, goal, scale, scaled_at = unit(start)[None], 0.0, 0.0, 0.0
    images = apply(basis[0])[None]
    for taken in range(1, steps + 1):
        values, ritz = np.linalg.eigh(finite(overlaps(basis, images)), "U")
        value, vector = values[0], combination(ritz[:, 0], basis)
        residual = combination(ritz[:, 0], images) - value * vector
        if taken == steps or len(basis) == len(start) or np.linalg.norm(residual) <= tolerance:
            break
        if abs(value - scaled_at) >= FLOOR * scale:
            (factors, scale), scaled_at = preconditioner(apply, value, vector, residual), value
        length = float(np.linalg.norm(correction := factors * residual))
        if length <= (goal := goal or reduction * length):
            break
        if len(basis) == space:
            basis, images = (combination(ritz[:, :kept].T, rows) for rows in (basis, images))
        if not (direction := orthonormalised(basis, correction)[0]).any():
            break
        basis, images = np.vstack([basis, direction]), np.vstack([images, apply(direction)])
    return value, vector
