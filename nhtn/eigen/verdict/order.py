"""Whether one level is ahead of another, ties with it, or has merged with it."""

from __future__ import annotations

from .evidence import SAME_LEVEL

# Estimates may be this many times too small, by the documented promise.
PROMISED_FACTOR = 10
# A rival's place is certain once it is behind by this many times its error. Calibrated: errors are rarely half that.
CERTAIN = 3
# Two places in the order that agree to this share of their scale do so for a reason: by chance, once in thousands.
COINCIDENCE = 1e-5
# Below this residual, in couplings, a vector has settled on a level, and later ones can be kept clear of it.
SETTLED = 0.03
# Sweeps of refinement, over which the bond has doubled twice, before a rival that has not settled is given up.
PATIENCE = 4
# Distinct eigenvectors this close, in the sine of their angle, are those of a nearly defective matrix.
SAME_VECTOR = 0.01
# A vector of a Jordan block is only defined to the square root of rounding, times a few.
JORDAN_ROUNDING = 1e-7
# Only vectors with a residual below this many couplings are sharp enough to be seen to coalesce.
SHARP = 1e-3


def is_behind(lead: float, error: float, holder_error: float, tol: float) -> bool:
    """`lead` is by how much the rival is further back in the order than the holder, and `error` its own."""
    return lead > max(CERTAIN * error, holder_error, tol)


def is_not_ahead(lead: float, error: float, holder_error: float, tol: float) -> bool:
    return is_behind(lead, error, holder_error, tol) or ties(lead, error, tol, 0.0, is_best_to_be_had=False)


def rests_behind(lead: float, residual: float, drift: float, sweeps: int, has_stalled: bool) -> bool:
    """A tiny overlap may leave a rival's value uncertain for good, but its residual still shows where it rests."""
    return (sweeps >= PATIENCE or has_stalled) and lead > CERTAIN * (residual + drift)


def tie_width(coupling: float, spread: float) -> float:
    """Within this, two places coincide. `coupling` is a typical one along the order, and `spread` how far apart the
    leading levels lie. In a narrow band that is far less than a coupling, and places are close without any reason."""
    return COINCIDENCE * min(coupling, spread)


def ties(lead: float, error: float, tol: float, width: float, is_best_to_be_had: bool) -> bool:
    return abs(lead) <= tol + error and (error <= tol or (is_best_to_be_had and abs(lead) <= width))


def overtakes(lead: float, errors: tuple[float, float], stalled: tuple[bool, bool], tol: float, width: float) -> bool:
    """Whether a rival, which comes first in both pairs, is ahead beyond doubt. Otherwise ties would keep swapping."""
    if _is_sharper_tie(lead, errors[0], errors[1], stalled[1], tol, width):
        return True
    if _is_sharper_tie(-lead, errors[1], errors[0], stalled[0], tol, width):
        return False
    # Estimates are cautious. For a level that can get no better, a tenth of its estimate has to decide.
    return lead < -max(tol / 2, errors[0] / (PROMISED_FACTOR if stalled[0] else 1))


def _is_sharper_tie(
    lead: float, error: float, other_error: float, other_has_stalled: bool, tol: float, width: float
) -> bool:
    """Where the other level is short of `tol`, a sharper one that may tie with it is the one to deliver."""
    coincides = lead <= max(width, tol)
    is_sharper = (error <= tol and coincides) or (other_has_stalled and other_error > CERTAIN * error)
    return other_error > tol and is_sharper and lead < other_error / (1 if coincides else PROMISED_FACTOR)


def is_same_level(weight: float, apart: float, errors: float) -> bool:
    """`weight` is the squared overlap of two vectors. Near an exceptional point, that alone would not tell."""
    return weight > SAME_LEVEL and may_be_same_value(apart, errors)


def may_be_same_value(apart: float, errors: float) -> bool:
    return apart <= CERTAIN * errors


def may_coalesce(apart: float, errors: float, residual: float, tol: float) -> bool:
    return apart <= PROMISED_FACTOR * errors + tol and residual < SHARP


def is_same_vector(distance: float, errors: float) -> bool:
    return distance < PROMISED_FACTOR * errors + JORDAN_ROUNDING < SAME_VECTOR


def is_within_resolution(apart: float, rough_error: float, horizon: float) -> bool:
    """Whether two levels lie within a rough solve's error, while all levels well beyond that are known."""
    return apart <= rough_error and CERTAIN * apart < horizon and rough_error < horizon
