"""Whether one level is ahead of another, ties with it, or has merged with it."""

from .gaps import CLOSE

# Levels that agree in the order to this precision, where no better can be had, are taken to tie.
UNRESOLVED = 1e-3
# Levels further apart than this, sweeps separate by themselves.
NEARBY = 0.05
# Below this residual a vector has settled on a level, and later ones can be kept clear of it.
ROUGH = 0.03
# Estimates may be this many times too small, by the documented promise.
PROMISED_FACTOR = 10
# Distinct eigenvectors this close, in the sine of their angle, are those of a nearly defective matrix.
SAME_VECTOR = 0.01
# A vector of a Jordan block is only defined to the square root of rounding, times a few.
JORDAN_ROUNDING = 1e-7


def is_too_close_to_call(first: complex, rival: complex, lead: float, blur: float, residual: float, tol: float) -> bool:
    """`residual` is the rival's, and `blur` the sum of both errors."""
    are_conjugates = abs(first - rival.conjugate()) < min(blur, abs(first - rival) / PROMISED_FACTOR)
    # A start that never settled on a level, and ended behind, has simply failed to find a better one.
    has_failed = residual > ROUGH and lead > 0
    return blur > max(UNRESOLVED, 3 * tol, abs(lead)) and not (are_conjugates or has_failed)


def may_coincide(apart: float, blur: float, residual: float, tol: float) -> bool:
    return apart <= PROMISED_FACTOR * blur + tol and residual < CLOSE


def is_same_vector(distance: float, errors: float) -> bool:
    return distance < PROMISED_FACTOR * errors + JORDAN_ROUNDING < SAME_VECTOR
