"""Linear equations, by GMRES (Saad and Schultz, SIAM J. Sci. Stat. Comput. 7, 1986)."""

from dataclasses import dataclass

import numpy as np

from ..blocks.plain.gram_schmidt import orthonormalised
from .linear_map import LinearMap, combination, finite, preconditioner, unit


@dataclass(frozen=True)
class GMRES:
    """`GMRES` improves a solution x of Ax = b, with up to `steps` products.

    It stops when the residual is below `tolerance`, or has shrunk by `reduction`. The preconditioner acts from the
    right, so that is the true residual.
    """

    tolerance: float
    reduction: float = 0.05
    steps: int = 40

    def __call__(self, apply: LinearMap, source: np.ndarray, start: np.ndarray) -> np.ndarray:
        residual = finite(source - apply(start))
        if (size := float(np.linalg.norm(residual))) <= self.tolerance:
            return start
        factors = preconditioner(apply, 0, unit(residual), residual)[0]
        steps, goal = min(self.steps, len(start)), max(self.tolerance / size, self.reduction)
        basis, hessenberg = (
            np.zeros((steps + 1, len(start)), residual.dtype, like=residual),
            np.zeros((steps + 1, steps), residual.dtype),
        )
        # The least residual is size / ‖u‖, where the row u with u₀ = 1 annihilates the Hessenberg matrix.
        basis[0], u = residual / size, np.eye(1, steps + 1, dtype=residual.dtype)[0]
        for count in range(1, steps + 1):
            basis[count], column = orthonormalised(basis[:count], apply(factors * basis[count - 1]))
            hessenberg[: count + 1, count - 1] = column
            if not column[-1]:
                break
            u[count] = -(u[:count] @ column[:-1]) / column[-1]
            if goal * np.linalg.norm(u) >= 1:
                break
        weights = np.linalg.lstsq(finite(hessenberg[: count + 1, :count]), size * np.eye(1, count + 1)[0])[0]
        return start + factors * combination(weights, basis[:count])
