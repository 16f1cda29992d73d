"""Directions in the complex plane."""

import cmath
import math

from ..operators import checks

_ANGLES = {"SR": math.pi, "SI": -math.pi / 2, "LR": 0.0, "LI": math.pi / 2}


def direction(which: str | None, theta: float | None) -> float:
    """Return the angle θ for which the wanted level has the largest Re(e^{−iθ}E)."""
    if which is not None and theta is not None:
        raise ValueError("give either which or theta, not both")
    if theta is not None:
        return checks.real("theta", theta)
    return _ANGLES[checks.choice("which", "SR" if which is None else which, tuple(_ANGLES))]


def snapped(phase: complex) -> complex:
    """Return `phase`, made exactly ±1 or ±i if only rounding differs, so that real problems stay real."""
    return next((unit for unit in (1, -1, 1j, -1j) if abs(phase - unit) < 4e-15), phase)


def rotation(theta: float) -> complex:
    """Return the factor e^{i(π−θ)}, which turns the direction θ into that of the smallest real part."""
    return snapped(cmath.exp(1j * (math.pi - theta)))
