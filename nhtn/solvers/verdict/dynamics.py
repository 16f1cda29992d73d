"""How far a time evolution may be from the truth.

A discarded weight does not tell, since a skin effect magnifies what was discarded. So a second, coarser run goes
alongside, and is magnified alike.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ...results.settings import Settings
from .messages import bond_too_small

# The coarser run has steps twice as long, a cutoff this many times larger, and at most this share of `max_bond`.
COARSER_CUTOFF, COARSER_BOND = 30.0, 0.8
# The first two make it at least four times worse, so that the difference is at least this many times the error.
CONTRAST = 3.0
# Where the bond limits both, their errors are in the ratio of the amplitudes that they have discarded, or further
# apart. This is the least contrast that is ever assumed.
LEAST_CONTRAST = 0.25
# Of a one-site value, in either run.
ROUNDING = 1e-13


def error(difference: float, is_full: bool, discarded: Sequence[float]) -> float:
    """`discarded` holds the weight that the finer run has lost so far, and that of the coarser one."""
    seen = math.sqrt(discarded[1] / (discarded[0] + 1e-300)) - 1 if is_full and discarded[0] > ROUNDING else CONTRAST
    return difference / min(max(seen, LEAST_CONTRAST), CONTRAST) + ROUNDING


def relative_difference(fine: np.ndarray, coarse: np.ndarray) -> float:
    """Of observed values, which may feel errors that no single site does."""
    return float(np.abs(fine - coarse).max(initial=0) / np.abs(fine).max(initial=1))


def verdict(times: np.ndarray, errors: np.ndarray, full_at: int, settings: Settings) -> tuple[bool, str]:
    """`full_at` is the limit of the bond, if that was reached, and otherwise zero."""
    if (is_trusted := errors <= settings.tol).all():
        return True, "converged"
    first = int(is_trusted.argmin())
    reach = f"can be trusted up to t = {times[first - 1]:g}" if first else "cannot be trusted at any of its times"
    if np.isinf(errors[first]):
        return False, f"The run {reach}, and has not reached t = {times[first]:g} yet."
    cause = (
        bond_too_small(full_at, settings)
        if full_at
        else "Smaller steps and cutoffs did not help enough, as where a skin effect magnifies errors: loosen tol."
    )
    figures = f"error about {errors[first]:.1e} at t = {times[first]:g}, tol={settings.tol:.1e}"
    return False, f"The run {reach} ({figures}). {cause}"
