"""How far the predicted eigenvalue of an excitation may be off, going by those that have been followed.

A prediction is a sum over modes, and so is most of its error. Gaussian regression learns that part. Its scale is
taken from the worst surprise so far, for the real and the imaginary part apart, so no size is assumed.
"""

from __future__ import annotations

import numpy as np
import scipy.linalg

# Calibrated: an excitation's error is at most this many times the worst surprise, each in its own standard deviation.
MARGIN = 2.0
# The variance of a bias that all modes share, and of what is no sum at all, relative to that of a mode's own error.
# They only decide how fast the regression learns: where they are wrong, the surprises grow instead.
SHARED, NOT_ADDITIVE = 0.5, 0.03
# From this many excitations on, the record of the plain predictions counts too.
LONG_RECORD = 12


def forecast(followed: np.ndarray, misses: np.ndarray, untried: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the expected miss of each untried one, and how far its real and imaginary parts may differ from that.

    Both tables have a row for each excitation, with ones for the modes in it.
    """
    if not len(misses):
        return np.zeros(len(untried), complex), np.zeros(len(untried), complex)

    def covariance(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return a @ b.T + SHARED * np.outer(a.sum(axis=1), b.sum(axis=1))

    factor = np.linalg.cholesky(covariance(followed, followed) + NOT_ADDITIVE * np.diag(followed.sum(axis=1)))
    surprises = scipy.linalg.solve_triangular(factor, misses, lower=True)
    known = scipy.linalg.solve_triangular(factor, covariance(followed, untried), lower=True)
    sizes = untried.sum(axis=1)
    deviations = np.sqrt((1 + NOT_ADDITIVE + SHARED * sizes) * sizes - (known**2).sum(axis=0))
    return surprises @ known, MARGIN * deviations * complex(np.abs(surprises.real).max(), np.abs(surprises.imag).max())


def best_case(expected: np.ndarray, allowances: np.ndarray, point: complex | None) -> np.ndarray:
    """Return the smallest real part, or distance from `point`, that the allowances leave possible."""
    if point is None:
        return expected.real - allowances.real
    offsets = expected - point
    return np.hypot(
        np.maximum(np.abs(offsets.real) - allowances.real, 0), np.maximum(np.abs(offsets.imag) - allowances.imag, 0)
    )


def most_gained(followed: np.ndarray, misses: np.ndarray, untried: np.ndarray) -> np.ndarray:
    """Return how far the real part of each untried one may lie below its plain prediction, by the record alone.

    Where particles are bound, excitations that break them apart cost far more than predicted. Such one-sided misses
    widen the regression's allowance on both sides, but not this one.
    """
    if len(misses) < LONG_RECORD:
        return np.full(len(untried), np.inf)
    per_mode = misses.real / followed.sum(axis=1)
    return MARGIN * max(-per_mode.min(), np.median(np.abs(per_mode))) * untried.sum(axis=1)
