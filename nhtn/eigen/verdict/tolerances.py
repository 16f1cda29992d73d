"""The tolerances in the solver's units, and what double precision allows."""

from __future__ import annotations

import math
import sys
from dataclasses import dataclass

from ...transforms.frame import Frame
from ..settings import EigenSettings

EPS = sys.float_info.epsilon
# This is the documented default of `tol`, in typical couplings.
DEFAULT_TOL = 1e-8
# Rounding leaves this residual times √length, which is where sweeps of exactly solvable chains level off.
ROUNDING_PER_SITE = 2e-14


@dataclass(frozen=True)
class Tolerances:
    """`Tolerances` holds the errors allowed in the eigenvalue and in each of the 0, 1 or 2 `vectors` asked for."""

    value: float
    state: float
    vectors: int

    @classmethod
    def of(cls, settings: EigenSettings, frame: Frame) -> Tolerances:
        value = max(DEFAULT_TOL, 4 * offset_rounding(frame)) if settings.tol is None else settings.tol / frame.unit
        return cls(value, settings.state_tol, ("none", "right", "both").index(settings.vectors))


def offset_rounding(frame: Frame) -> float:
    """Return the rounding error of the energy, in couplings, that a large constant in H causes."""
    return 2 * EPS * abs(frame.offset) / frame.unit


def least_residual(length: int) -> float:
    """Return the residual that rounding leaves on a chain of this length."""
    return ROUNDING_PER_SITE * math.sqrt(length)
