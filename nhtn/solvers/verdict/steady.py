"""How far a steady state may be from the truth, and whether it is the only one. Residuals are in couplings."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...results.settings import Settings
from .errors import RESIDUAL_ROUNDING
from .messages import bond_too_small

# The most by which two density matrices can differ in an operator of norm one.
WORST = 2.0
# Calibrated: slower modes may be left than those that the sweeps have been seen to remove.
MARGIN = 2.0
# The second start has arrived once it is this close in every one-site value, and the next as a whole. It began about
# one away along most slow modes, so one that holds it up is only missed by a chance of that order.
ARRIVED, ARRIVED_AS_A_WHOLE = 1e-3, 3e-3
# A gap below this, in couplings, is rounding: there is a second steady state.
NO_GAP = 1e-11
# With a gap above this, a small bond is reason enough for two starts not to meet.
SMALL_GAP = 1e-3
# Two starts that do not meet may both be off by more than their distance.
APART_MARGIN = 3.0
# A second start is not worth its time while the first has a residual above this.
HOPELESS = 0.01


def difference(first: Sequence[np.ndarray], second: Sequence[np.ndarray]) -> float:
    """The most that an operator of norm one on one site tells two states apart, from their reduced matrices."""
    return min(max(float(np.linalg.norm(a - b, "nuc")) for a, b in zip(first, second)), WORST)


def has_arrived(apart: float, as_a_whole: float, residual: float) -> bool:
    """The first start's own `residual` tells how much truncation leaves of any state as a whole."""
    return apart <= ARRIVED and as_a_whole <= max(ARRIVED_AS_A_WHOLE, APART_MARGIN * residual)


def gap_seen(residual: float, others: Sequence[tuple[float, float]]) -> float:
    """The least residual per unit of error. Each of the `others` is a state's `difference`, and its residual.

    This is the gap as one-site values feel it: that of the slowest mode that they have been seen to depend on.
    """
    return min((min((theirs + residual) / apart, 1.0) for apart, theirs in others if apart), default=1.0)


def gap_unseen(length: int) -> float:
    """Without a second start, that of a chain which is driven at its ends alone."""
    return length**-3.0


def unphysical(matrices: Sequence[np.ndarray], purity: float) -> float:
    """How far ρ is from being Hermitian and positive, by the signs that are cheap to see."""
    skew = difference(matrices, [matrix.conj().T for matrix in matrices]) / 2
    negative = max(-np.linalg.eigvalsh(matrix + matrix.conj().T)[0] / 2 for matrix in matrices)
    return max(skew, float(negative), (math.sqrt(purity) - 1) / len(matrices))


@dataclass(frozen=True)
class Symptoms:
    """`apart` is how far the second start lies from the first, if it has not arrived; and None if there was none.

    `full_at` is the limit of the bond, if that was reached, and otherwise zero.
    """

    residual: float
    gap: float
    unphysical: float
    apart: float | None
    full_at: int
    is_out_of_sweeps: bool = False

    @property
    def error(self) -> float:
        through_gap = MARGIN * (self.residual + RESIDUAL_ROUNDING) / max(self.gap, 1e-100)
        return min(max(through_gap, self.unphysical, APART_MARGIN * (self.apart or 0.0)), WORST)

    @property
    def is_unique(self) -> bool:
        return self.apart == 0 and self.gap > NO_GAP


def verdict(symptoms: Symptoms, settings: Settings) -> tuple[bool, str]:
    assert settings.tol
    if symptoms.error <= settings.tol and symptoms.is_unique:
        return True, "converged"
    parts = [f"The steady state fell short (error about {symptoms.error:.1e}, tol={settings.tol:.1e})."]
    if symptoms.is_out_of_sweeps:
        parts.append(f"The sweeps were used up: raise max_sweeps={settings.max_sweeps}, or go on with p0=result.")
    elif (symptoms.apart and (not symptoms.full_at or symptoms.gap < SMALL_GAP)) or symptoms.gap <= NO_GAP:
        sign = f"A second start ended {symptoms.apart:.0e} away" if symptoms.apart else "L has no gap"
        parts.append(
            f"{sign}, so the steady state may not be unique, or another may be nearly steady. Look for a quantity that "
            "H and every jump conserve, and name it with charge, or compare several p0."
        )
    if symptoms.unphysical > settings.tol:
        parts.append(f"It is not Hermitian and positive to better than {symptoms.unphysical:.0e}.")
    if symptoms.full_at:
        parts.append(bond_too_small(symptoms.full_at, settings))
    if len(parts) == 1:
        parts.append(
            f"The sweeps stalled, and a gap of about {symptoms.gap:.0e} couplings magnifies the residual: loosen tol."
        )
    return False, " ".join(parts)
