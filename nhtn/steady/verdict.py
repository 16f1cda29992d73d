"""How far a steady state may be from the truth, and whether it is the only one. Residuals are in couplings."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..eigen.verdict.errors import RESIDUAL_ROUNDING
from ..runs.settings import Settings

# Two density matrices differ by at most this in the value of an operator of norm one.
WORST = 2.0
# Rounding leaves this error in a one-site value.
ROUNDING = 1e-13
# Calibrated: the modes that are left may be this many times slower than those that sweeps were seen to remove.
MARGIN = 2.0
# Residual ÷ gap bounds the error of the whole state. Calibrated: that of a one-site value is this many times less.
REACH = 5.0
# A gap below this, in couplings, is rounding: there is a second steady state.
NO_GAP = 1e-11
# Sweeps do not resolve a mode below this, so two solves that it keeps apart might as well be two steady states.
UNRESOLVABLE_GAP = 1e-7
# Two solves from far-apart starts agree once the angle between them is below this.
AGREED = 1e-4
# A restart has come back once its values are this close. It began about a hundred times as far away.
CAME_BACK = 0.01
# A probe whose Rayleigh quotient is at least this share of its residual has found a mode. On its way to a second steady
# state, the quotient is of second order.
IS_MODE = 0.3

Matrices = Sequence[np.ndarray] | np.ndarray

_NAME_IT = "Look for a quantity that H and every jump conserve, and name it with charge; or give a start."


def bounded(*errors: float) -> float:
    """Return the largest error, but at most `WORST`. A NaN counts as `WORST`, where `max` would pass over it."""
    return float(np.fmin(np.max(errors, initial=0), WORST))


def difference(first: Matrices, second: Matrices) -> float:
    """Return the most by which two states differ in an operator of norm one, on the sites of any one of these matrices.

    That is the largest trace norm of the difference of their reduced matrices, since |Tr O(ρ − σ)| ≤ ‖O‖ ‖ρ − σ‖₁.
    """
    by_size = defaultdict(list)
    for ours, theirs in zip(first, second):
        by_size[len(ours)].append(ours - theirs)
    stacks = map(np.array, by_size.values())
    return bounded(*(np.linalg.norm(x, "nuc", (1, 2)).max() if np.isfinite(x).all() else WORST for x in stacks))


def gap_seen(residual: float, others: Sequence[tuple[float, float]]) -> float:
    """Return the gap as one-site values feel it: that of the slowest mode that they were seen to depend on.

    Each of the `others` is another state's `difference` from this one, and its residual r′. Each state is off by about
    its residual ÷ gap, so gap ≤ (r + r′) / difference.
    """
    return min((min((theirs + residual) / apart, 1.0) for apart, theirs in others if apart), default=1.0)


def least_usual_gap(length: int) -> float:
    """Return a gap that even a chain driven at its ends alone exceeds, so that a smaller one needs a reason."""
    return length**-3.0


def points_to_second(residual: float, quotient: float, length: int) -> bool:
    """Return whether a unit operator x, orthogonal to the steady state, looks like a second one.

    `residual` is ‖Lx‖, and `quotient` is |<x|L|x>|.
    """
    return residual <= NO_GAP or (residual < least_usual_gap(length) and not quotient >= IS_MODE * residual)


def unphysical(matrices: Sequence[np.ndarray], purity: float) -> float:
    """Return how far ρ is from being Hermitian and positive, going by its reduced matrices and its purity."""
    if (skew := difference(matrices, [matrix.conj().T for matrix in matrices]) / 2) == WORST / 2:
        return WORST
    negative = max(-np.linalg.eigvalsh(matrix + matrix.conj().T)[0] / 2 for matrix in matrices)
    return bounded(skew, float(negative), (math.sqrt(purity) - 1) / len(matrices))


@dataclass(frozen=True)
class Symptoms:
    """`Symptoms` holds what the verdict on a steady state is made from.

    `gap` is the least bound on the gap so far, and `gap_seen` and `unphysical` come from the functions of those names.
    `is_searched` is true once the search for a second steady state has ended. `trace_norm` is the largest one of a
    site's reduced matrix. `full_at` is the limit of the bond if that was reached or lowered, and otherwise zero.
    `along_ladder` is the error that the ladder of bonds gives, and `apart` how far away a restart has stayed.
    """

    length: int
    residual: float
    along_ladder: float
    gap: float
    gap_seen: float
    unphysical: float
    trace_norm: float
    full_at: int
    is_out_of_sweeps: bool
    apart: float = 0.0
    is_searched: bool = False
    has_second: bool = False

    @property
    def by_residual(self) -> float:
        gaps = self.gap_seen / MARGIN, REACH * self.gap
        return bounded(*((self.residual + RESIDUAL_ROUNDING) / (gap + 1e-100) for gap in gaps))

    @property
    def by_bonds(self) -> float:
        """Truncation pushes a slow mode with a force of about r² per site, and may do so alike at every bond."""
        return bounded(self.along_ladder + ROUNDING, self.residual**2 / (self.length * self.gap + 1e-100))

    def relies_on_bonds(self, tol: float) -> bool:
        """Return whether the error comes from the ladder, so that every restart has to come back."""
        return self.by_residual > max(tol, self.by_bonds)

    def known_error(self, tol: float) -> float:
        """Return the error that more sweeps of ρ could lower. It ignores the restarts and any second steady state."""
        return bounded(self.unphysical, self.by_bonds if self.relies_on_bonds(tol) else self.by_residual)

    def error(self, tol: float) -> float:
        """Return the error, which is the worst possible until the search has ended without a second steady state."""
        if self.is_searched and not self.has_second and (error := bounded(self.known_error(tol), self.apart)) < WORST:
            return error
        # An operator that is not positive can be further off than any density matrix.
        return max(WORST, round(1 + self.trace_norm, 3))


def verdict(symptoms: Symptoms, settings: Settings) -> tuple[bool, str]:
    """Return whether a steady state by sweeps is converged, and the verdict in words."""
    if (error := symptoms.error(settings.tol)) <= settings.tol:
        return True, "converged"
    parts = [f"The steady state fell short (error about {error:.1e}, tol={settings.tol:.1e})."]
    if symptoms.is_out_of_sweeps:
        parts.append(f"The sweeps were used up: raise max_sweeps={settings.max_sweeps}, or go on with p0=result.")
    if symptoms.has_second:
        parts.append(
            f"L takes a second operator to {symptoms.gap:.0e} couplings or less, so the steady state may not be "
            f"unique, or a mode is too slow for sweeps. {_NAME_IT}"
        )
    elif symptoms.apart > settings.tol:
        parts.append(
            f"A solve from another start stayed {symptoms.apart:.0e} away, so the steady state may not be unique, or "
            f"a mode is too slow for this bond. {_NAME_IT}"
        )
    if symptoms.unphysical > settings.tol:
        parts.append(f"It is not Hermitian and positive to better than {symptoms.unphysical:.0e}.")
    if symptoms.full_at:
        parts.append(settings.advice_on_bond(symptoms.full_at))
    if len(parts) == 1:
        gap = f", at a gap of about {symptoms.gap:.0e} couplings" if symptoms.is_searched else ""
        advice = "loosen tol, or give a p0" if error < WORST else "give a p0"
        parts.append(f"The sweeps stalled{gap}: {advice}.")
    return False, " ".join(parts)


def evolved_verdict(
    error: float, is_moving: bool, is_out_of_sweeps: bool, full_at: int, settings: Settings
) -> tuple[bool, str]:
    """Return whether the limit of a start by TDVP is converged, and the verdict in words."""
    if error <= settings.tol:
        return True, "converged"
    if is_out_of_sweeps:
        cause = f"The sweeps were used up: raise max_sweeps={settings.max_sweeps}."
    elif full_at:
        cause = settings.advice_on_bond(full_at)
    elif is_moving:
        cause = 'It has not come to rest, and may oscillate or hold a very slow mode: method="exact" resolves both.'
    else:
        cause = "Shorter steps did not help enough: loosen tol."
    return False, f"The steady state fell short (error about {error:.1e}, tol={settings.tol:.1e}). {cause}"


def exact_verdict(error: float, gap: float | None, truncation: float, settings: Settings) -> tuple[bool, str]:
    """Return whether a steady state from the matrix is converged, and the verdict in words.

    `gap` is zero if there is a second null vector, and None if that is undecided. `truncation` is part of `error`.
    """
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
