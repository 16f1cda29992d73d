"""How far a time evolution may be from the truth.

A discarded weight does not tell, since a skin effect magnifies what was discarded. So a second, coarser run goes
alongside, and is magnified alike.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from ..steady.verdict import ROUNDING, bounded

# The coarser run has steps twice as long, a cutoff this many times larger, and at most this share of `max_bond`.
COARSER_CUTOFF, COARSER_BOND = 30.0, 0.8
# The first two make it at least four times worse, so that the difference is at least this many times the error.
CONTRAST = 3.0
# Where the bond limits both, their errors are in the ratio of the amplitudes that they have discarded, or further
# apart. This is the least contrast that is ever assumed.
LEAST_CONTRAST = 0.25

FINER_DID_NOT_HELP = (
    "Smaller steps and cutoffs did not help enough, as where a skin effect magnifies errors: loosen tol."
)
TAILS_GROW = (
    "Gain or uneven loss can raise a tail that lies below any cutoff to the size of the state: stop earlier, or use "
    'method="exact", which keeps the digits of each amplitude.'
)
ROUNDING_GROWS = "Rounding alone exceeds tol, or gain and uneven loss magnify it that far: loosen tol, or stop earlier."


def error(difference: float, is_full: bool, discarded: Sequence[float]) -> float:
    """`discarded` holds the weight that the finer run has lost so far, and that of the coarser one."""
    seen = math.sqrt(discarded[1] / (discarded[0] + 1e-300)) - 1 if is_full and discarded[0] > ROUNDING else CONTRAST
    return difference / min(max(seen, LEAST_CONTRAST), CONTRAST) + ROUNDING


def shared(fine: float, coarse: float) -> float:
    """Of two known errors, the part of the finer run's that their difference does not show."""
    return float(np.maximum(abs(fine) - abs(coarse - fine), 0))


def relative_difference(first: Mapping[str, np.ndarray], second: Mapping[str, np.ndarray]) -> float:
    """Of observed values, which may feel errors that no single site does."""
    return bounded(*(np.abs(x - second[name]).max(initial=0) / np.abs(x).max(initial=1) for name, x in first.items()))


def is_real(values: np.ndarray, errors: np.ndarray, tol: float) -> bool:
    """Whether no imaginary part exceeds the error at its time, which is the first axis. Those below `tol` never do."""
    return not (np.abs(values.imag) > np.maximum(errors, tol)[:, None]).any()


def verdict(times: np.ndarray, errors: np.ndarray, cause: str, tol: float) -> tuple[bool, str]:
    if (is_trusted := errors <= tol).all():
        return True, "converged"
    first = int(is_trusted.argmin())
    reach = f"can be trusted up to t = {times[first - 1]:g}" if first else "cannot be trusted at any of its times"
    if np.isinf(errors[first]):
        return False, f"The run {reach}, and has not reached t = {times[first]:g} yet."
    return False, f"The run {reach} (error about {errors[first]:.1e} at t = {times[first]:g}, tol={tol:.1e}). {cause}"
