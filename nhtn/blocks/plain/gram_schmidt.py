"""Orthogonalisation of one vector against a basis."""

import numpy as np

from ..devices import on_host

# Relative to what it was, a vector shorter than this after orthogonalisation is rounding.
BREAKDOWN = 1e-14


def orthonormalised(basis: np.ndarray, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the unit vector q that is orthogonal to the rows of `basis`, and c with vector = c · (basis, q).

    The last entry of c is zero, and so is q, if only rounding is left. Two passes of Gram–Schmidt are enough
    (Giraud et al., 2005). c is on the host.
    """
    length, coefficients = float(np.linalg.norm(vector)), np.zeros(len(basis))
    for _ in range(2):
        overlaps = (basis @ vector.conj()).conj()
        vector, coefficients = vector - overlaps @ basis, coefficients + on_host(overlaps)
    if (left := float(np.linalg.norm(vector))) <= BREAKDOWN * length + 1e-150:
        return np.zeros_like(vector), np.append(coefficients, 0)
    return vector * (1 / left), np.append(coefficients, left)
