"""How far a steady state may be from the truth, and whether it is the only one. Residuals are in couplings."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..eigen.verdict.errors import RESIDUAL_ROUNDING
from ..runs.settings import Settings

# The most by which two density matrices can differ in an operator of norm one.
WORST = 2.0
# Of a one-site value.
ROUNDING = 1e-13
# Calibrated: slower modes may be left than those that the sweeps have been seen to remove.
MARGIN = 2.0
# Residual ÷ gap bounds the error as a whole. Calibrated: a one-site value feels this many times less of it.
REACH = 5.0
# A gap below this, in couplings, is rounding: there is a second steady state.
NO_GAP = 1e-11
# Sweeps do not resolve a mode below this, so two solves that it keeps apart might as well be two steady states.
UNRESOLVABLE_GAP = 1e-7
# Two solves from far-apart starts agree once the angle between them is below this.
AGREED = 1e-4
# Where sweeps stall short of `tol` with a residual above this, the gap is not worth measuring.
HOPELESS = 3e-3
# A probe whose quotient is at least this share of its residual has found a mode. On its way to a second steady state
# the quotient is of second order.
IS_MODE = 0.3

_NAME_IT = "Look for a quantity that H and every jump conserve, and name it with charge."


def bounded(*errors: float) -> float:
    """The largest, but at most `WORST`. A NaN counts as that, where `max` would pass over it."""
    return float(np.fmin(np.max(errors, initial=0), WORST))


def difference(first: Sequence[np.ndarray], second: Sequence[np.ndarray]) -> float:
    """The most that an operator of norm one on one site tells two states apart, from their reduced matrices."""
    apart = (a - b for a, b in zip(first, second))
    return bounded(*(float(np.linalg.norm(x, "nuc")) if np.isfinite(x).all() else WORST for x in apart))


def gap_seen(residual: float, others: Sequence[tuple[float, float]]) -> float:
    """The least residual per unit of error. Each of the `others` is a state's `difference`, and its residual.

    This is the gap as one-site values feel it: that of the slowest mode that they have been seen to depend on.
    """
    return min((min((theirs + residual) / apart, 1.0) for apart, theirs in others if apart), default=1.0)


def least_usual_gap(length: int) -> float:
    """A chain that is driven at its ends alone has a gap of more than this, so a smaller one needs a reason."""
    return length**-3.0


def points_to_second(residual: float, quotient: float, length: int) -> bool:
    """From the figures of a unit operator that is orthogonal to the steady state."""
    return residual <= NO_GAP or (residual < least_usual_gap(length) and not quotient >= IS_MODE * residual)


def unphysical(matrices: Sequence[np.ndarray], purity: float) -> float:
    """How far ρ is from being Hermitian and positive, by the signs that are cheap to see."""
    if (skew := difference(matrices, [matrix.conj().T for matrix in matrices]) / 2) == WORST / 2:
        return WORST
    negative = max(-np.linalg.eigvalsh(matrix + matrix.conj().T)[0] / 2 for matrix in matrices)
    return bounded(skew, float(negative), (math.sqrt(purity) - 1) / len(matrices))


@dataclass(frozen=True)
class Symptoms:
    """`gap` is the least bound on it so far, and `gap_seen` is that of the function. Until the search for a second
    steady state has ended, it is not `is_searched`. `trace_norm` is the largest of a site's reduced matrix, and
    `full_at` the limit of the bond if that was reached, or zero."""

    residual: float
    gap: float
    gap_seen: float
    unphysical: float
    is_searched: bool
    has_second: bool
    trace_norm: float
    full_at: int
    is_out_of_sweeps: bool

    @property
    def known_error(self) -> float:
        """By what has been measured so far."""
        gaps = self.gap_seen / MARGIN, REACH * self.gap
        return bounded(self.unphysical, *((self.residual + RESIDUAL_ROUNDING) / (gap + 1e-100) for gap in gaps))

    @property
    def error(self) -> float:
        if self.is_searched and not self.has_second and self.known_error < WORST:
            return self.known_error
        # An operator that is not positive can be further off than any density matrix.
        return max(WORST, round(1 + self.trace_norm, 3))


def verdict(symptoms: Symptoms, settings: Settings) -> tuple[bool, str]:
    if symptoms.error <= settings.tol:
        return True, "converged"
    parts = [f"The steady state fell short (error about {symptoms.error:.1e}, tol={settings.tol:.1e})."]
    if symptoms.is_out_of_sweeps:
        parts.append(f"The sweeps were used up: raise max_sweeps={settings.max_sweeps}, or go on with p0=result.")
    if symptoms.has_second:
        parts.append(
            f"L takes a second operator to {symptoms.gap:.0e} couplings or less, so the steady state may not be "
            f"unique, or a mode is too slow for sweeps. {_NAME_IT}"
        )
    if symptoms.unphysical > settings.tol:
        parts.append(f"It is not Hermitian and positive to better than {symptoms.unphysical:.0e}.")
    if symptoms.full_at:
        parts.append(settings.advice_on_bond(symptoms.full_at))
    if len(parts) == 1:
        gap = f", at a gap of about {symptoms.gap:.0e} couplings" * symptoms.is_searched
        parts.append(f"The sweeps stalled{gap}: {'loosen tol, or ' * (symptoms.error < WORST)}give a p0.")
    return False, " ".join(parts)


def exact_verdict(error: float, gap: float | None, truncation: float, settings: Settings) -> tuple[bool, str]:
    """`gap` is zero if there is a second null vector, and None if undecided. `truncation` is part of `error`."""
    if error <= settings.tol:
        return True, "converged"
    if gap is None:
        cause = f"The sparse solver stalled, as on a very slow mode, so the steady state may not be unique. {_NAME_IT}"
    elif not gap:
        cause = f"L takes a second operator to zero, within rounding, so the steady state may not be unique. {_NAME_IT}"
    elif truncation > error / 2:
        cause = settings.advice_on_bond(settings.max_bond)
    else:
        cause = f"Rounding allows no better, at a gap of {gap:.0e} or more: loosen tol."
    return False, f"The steady state fell short (error about {error:.1e}, tol={settings.tol:.1e}). {cause}"
