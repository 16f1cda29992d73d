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
# Residual ÷ gap bounds the error as a whole. Calibrated: a one-site value feels this many times less of it.
REACH = 5.0
# A gap below this, in couplings, is rounding: there is a second steady state.
NO_GAP = 1e-11
# With a residual above this the gap is not worth measuring: the state is no steady one, whatever that is.
HOPELESS = 3e-3
# A probe whose quotient is at least this share of its residual has found a mode. On its way to a second steady state
# the quotient is of second order.
IS_MODE = 0.3


def difference(first: Sequence[np.ndarray], second: Sequence[np.ndarray]) -> float:
    """The most that an operator of norm one on one site tells two states apart, from their reduced matrices."""
    return min(max(float(np.linalg.norm(a - b, "nuc")) for a, b in zip(first, second)), WORST)


def gap_seen(residual: float, others: Sequence[tuple[float, float]]) -> float:
    """The least residual per unit of error. Each of the `others` is a state's `difference`, and its residual.

    This is the gap as one-site values feel it: that of the slowest mode that they have been seen to depend on.
    """
    return min((min((theirs + residual) / apart, 1.0) for apart, theirs in others if apart), default=1.0)


def points_to_second(residual: float, quotient: float, length: int) -> bool:
    """From the figures of a probe that is kept clear of the steady state.

    A chain that is driven at its ends alone has a gap of more than length⁻³, so a residual below that needs a reason.
    """
    return residual <= NO_GAP or (residual < length**-3.0 and quotient < IS_MODE * residual)


def unphysical(matrices: Sequence[np.ndarray], purity: float) -> float:
    """How far ρ is from being Hermitian and positive, by the signs that are cheap to see."""
    skew = difference(matrices, [matrix.conj().T for matrix in matrices]) / 2
    negative = max(-np.linalg.eigvalsh(matrix + matrix.conj().T)[0] / 2 for matrix in matrices)
    return max(skew, float(negative), (math.sqrt(purity) - 1) / len(matrices))


@dataclass(frozen=True)
class Symptoms:
    """`gap` is None until it has been looked for, and `gap_seen` is that of the function. `full_at` is the limit of the
    bond, if that was reached, and otherwise zero."""

    residual: float
    gap: float | None
    gap_seen: float
    unphysical: float
    has_second: bool
    full_at: int
    is_out_of_sweeps: bool

    @property
    def known_error(self) -> float:
        """By what has been measured so far."""
        least = min(self.gap_seen / MARGIN, math.inf if self.gap is None else REACH * self.gap)
        return min(max((self.residual + RESIDUAL_ROUNDING) / max(least, 1e-100), self.unphysical), WORST)

    @property
    def error(self) -> float:
        return WORST if self.gap is None or self.has_second else self.known_error


def verdict(symptoms: Symptoms, settings: Settings) -> tuple[bool, str]:
    assert settings.tol
    if symptoms.error <= settings.tol:
        return True, "converged"
    parts = [f"The steady state fell short (error about {symptoms.error:.1e}, tol={settings.tol:.1e})."]
    if symptoms.is_out_of_sweeps:
        parts.append(f"The sweeps were used up: raise max_sweeps={settings.max_sweeps}, or go on with p0=result.")
    if symptoms.has_second:
        parts.append(
            f"L takes a second operator to {symptoms.gap:.0e} couplings or less, so the steady state may not be "
            "unique. Look for a quantity that H and every jump conserve, and name it with charge."
        )
    if symptoms.unphysical > settings.tol:
        parts.append(f"It is not Hermitian and positive to better than {symptoms.unphysical:.0e}.")
    if symptoms.full_at:
        parts.append(bond_too_small(symptoms.full_at, settings))
    if len(parts) == 1:
        gap = f", at a gap of about {symptoms.gap:.0e} couplings" if symptoms.gap else ""
        parts.append(f"The sweeps stalled{gap}: loosen tol, or give a p0.")
    return False, " ".join(parts)
