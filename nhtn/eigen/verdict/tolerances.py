"""The tolerances in the solver's units, and what double precision allows."""

from __future__ import annotations

import math
import sys
from dataclasses import dataclass

from ...transforms.frame import Frame
from ..settings import EigenSettings

EPS = sys.float_info.epsilon
# The documented default of `tol`, in typical couplings.
DEFAULT_TOL = 1e-8
# The residual that rounding leaves, per square root of a site: where sweeps of exactly solvable chains level off.
ROUNDING_PER_SITE = 2e-14


@dataclass(frozen=True)
class Tolerances:
    """The errors allowed in the eigenvalue and in each of the `vectors` (0, 1 or 2) that were asked for."""

    value: float
    state: float
    vectors: int

    @classmethod
    def of(cls, settings: EigenSettings, frame: Frame) -> Tolerances:
        value = max(DEFAULT_TOL, 4 * offset_rounding(frame)) if settings.tol is None else settings.tol / frame.unit
        return cls(value, settings.state_tol, ("none", "right", "both").index(settings.vectors))


def offset_rounding(frame: Frame) -> float:
    """A large constant in H limits the digits that its energy can hold."""
    return 2 * EPS * abs(frame.offset) / frame.unit


def least_residual(length: int) -> float:
    return ROUNDING_PER_SITE * math.sqrt(length)
