"""The leading eigenvalue θ of a generator whose evolution keeps operators positive, from its sparse matrix.

θ is real, and at most the largest rate at which a trace can grow. So it is the eigenvalue nearest to any real σ above
that rate, and the identity has a part along its eigenvector. Arnoldi's method on (L − σ)⁻¹ therefore finds it.
"""

from __future__ import annotations

import math
import sys

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from ..transforms.vectorized import Vectorized
from .liouville_solvers import Solve, norm_of, solvers

_MOST_STEPS = 200
# σ lies this far above the bound on θ, relative to ‖L‖.
_MARGIN = 1e-6


def perron_root(generator: Vectorized, matrix: scipy.sparse.csr_array) -> tuple[float, float, float]:
    """Return θ of a tilted `matrix`, its error ‖residual‖ / |<left|right>|, and that residual."""
    rates = np.zeros((len(generator.states),) * 2, complex)
    rates[generator.bras, generator.kets] = generator.trace @ matrix
    shift = np.linalg.eigvalsh(rates)[-1] + _MARGIN * norm_of(matrix)
    right, left = (_nearest_vector(generator, x, shift, x is not matrix) for x in (matrix, matrix.conj().T.tocsr()))
    if right is None or left is None:
        return math.nan, math.inf, math.inf
    overlap = np.vdot(left, right) or 1e-150
    value = (np.vdot(left, matrix @ right) / overlap).real
    rounding = sys.float_info.epsilon * np.linalg.norm(abs(matrix) @ abs(right))
    residual = float(np.linalg.norm(matrix @ right - value * right) + rounding)
    return float(value), residual / abs(overlap), residual


def _nearest_vector(
    generator: Vectorized, matrix: scipy.sparse.csr_array, shift: float, is_adjoint: bool
) -> np.ndarray | None:
    """Return the unit eigenvector of the eigenvalue nearest to `shift`, or None if no solver gets there."""
    for solve in solvers(generator, matrix, shift, is_adjoint):
        if (vector := _by_davidson(matrix, solve, generator.trace + 0j, shift)) is not None:
            return vector
    return None


def _by_davidson(matrix: scipy.sparse.csr_array, solve: Solve, start: np.ndarray, shift: float) -> np.ndarray | None:
    """Grow the Krylov space of the inverse by solving for residuals, so that inexact solves cost no digits.

    That is the residual Arnoldi method (Lee and Stewart, 2007).
    """
    basis = start[None] / np.linalg.norm(start)
    images, goal = (matrix @ basis[0])[None], 1e-14 * norm_of(matrix)
    for _ in range(_MOST_STEPS):
        values, weights = np.linalg.eig(basis.conj() @ images.T)
        best = np.abs(values - shift).argmin()
        vector = weights[:, best] @ basis
        if np.linalg.norm(residual := weights[:, best] @ images - values[best] * vector) <= goal:
            return vector
        following = solve(residual)
        for _ in range(2):
            following -= (basis @ following.conj()).conj() @ basis
            following /= np.linalg.norm(following)
        basis, images = np.vstack([basis, following]), np.vstack([images, matrix @ following])
    return None
