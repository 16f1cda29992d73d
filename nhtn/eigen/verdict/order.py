"""Whether one level is ahead of another, ties with it, is the same or has merged with it."""

from __future__ import annotations

# Estimates may be this many times too small, by the documented promise.
PROMISED_FACTOR = 10
# A competitor's place is certain once it is behind by this many times its error. Calibrated: errors are rarely half.
CERTAIN = 3
# Two places in the order that agree to this share of their scale do so for a reason: by chance, once in thousands.
COINCIDENCE = 1e-5
# Below this residual, in couplings, a vector has settled on a level, and later ones can be deflated against it.
SETTLED = 0.03
# A competitor that has not settled is given up after this many sweeps of refinement, which double its bond twice.
PATIENCE = 4
# Two states are one level if they share the first weight. With the second, a start need not even finish its sweeps,
# and with the third they are the same state within their own errors.
SAME_LEVEL, ARRIVED, IDENTICAL = 0.8, 0.9, 0.99
# Two levels whose right vectors share more than this each pass for the level that makes up most of the other.
ALIKE = 0.5
# Distinct eigenvectors this close, in the sine of their angle, are those of a nearly defective matrix.
SAME_VECTOR = 0.01
# A vector of a Jordan block is only defined to the square root of rounding, times a few.
JORDAN_ROUNDING = 1e-7
# Only vectors with a residual below this many couplings are sharp enough to be seen to coalesce.
SHARP = 1e-3


def is_behind(lead: float, error: float, leader_error: float, tol: float) -> bool:
    """`lead` is by how much the leader is ahead of a competitor, and `error` is the competitor's own."""
    return lead > max(CERTAIN * error, leader_error, tol)


def ties(lead: float, error: float, tol: float) -> bool:
    return abs(lead) <= tol + error and error <= tol


def tie_width(coupling: float, spread: float) -> float:
    """Return the width within which two places coincide, from a typical `coupling` along the order and the `spread` of
    the leading levels. In a narrow band that is far less than a coupling, and places are close without any reason."""
    return COINCIDENCE * min(coupling, spread)


def may_be_same_value(apart: float, errors: float) -> bool:
    return apart <= CERTAIN * errors


def may_coalesce(apart: float, errors: float, residual: float, tol: float) -> bool:
    return apart <= PROMISED_FACTOR * errors + tol and residual < SHARP


def is_same_vector(distance: float, errors: float) -> bool:
    return distance < PROMISED_FACTOR * errors + JORDAN_ROUNDING < SAME_VECTOR


def is_within_resolution(apart: float, rough_error: float, horizon: float) -> bool:
    """Return whether two levels lie within a rough solve's error, while all levels well beyond that are known."""
    return apart <= rough_error and CERTAIN * apart < horizon and rough_error < horizon
