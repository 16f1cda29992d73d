"""How far a time evolution may be from the truth.

The discarded weight does not tell the error, since a skin effect magnifies what was discarded. So a second, coarser
run goes alongside, whose errors are magnified alike.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from ..steady.verdict import ROUNDING, bounded

# The coarser run has steps twice as long, a cutoff this many times larger, and at most this share of `max_bond`.
COARSER_CUTOFF, COARSER_BOND = 30.0, 0.8
# Those steps and that cutoff make its error at least four times larger, so the difference between the runs is at least
# 4 − 1 times the error of the finer one.
CONTRAST = 3.0
# Where the bond limits both runs, their errors are in the ratio of the amplitudes that they have discarded, or further
# apart. The difference is never taken to be less than this share of the error.
LEAST_CONTRAST = 0.25
# Calibrated: a value of a density matrix is off by about this share of the amplitude that one bond has discarded.
SHARE_OF_DISCARDED = 0.2

FINER_DID_NOT_HELP = (
    "Smaller steps and cutoffs did not help enough, as where a skin effect magnifies errors: loosen tol."
)
TAILS_GROW = (
    "Gain or uneven loss can raise a tail that lies below any cutoff to the size of the state: stop earlier, or use "
    'method="exact", which keeps the digits of each amplitude.'
)
ROUNDING_GROWS = "Rounding alone exceeds tol, or gain and uneven loss magnify it that far: loosen tol, or stop earlier."


def error(difference: float, is_full: bool, discarded: Sequence[float]) -> float:
    """Return the error of the finer run, from its `difference` from the coarser one.

    `discarded` holds the weights w that the finer and the coarser run have lost so far. At a full bond errors scale as
    √w, so difference = (√(w_coarse / w_fine) − 1) × error.
    """
    seen = math.sqrt(discarded[1] / (discarded[0] + 1e-300)) - 1 if is_full and discarded[0] > ROUNDING else CONTRAST
    return difference / min(max(seen, LEAST_CONTRAST), CONTRAST) + ROUNDING


def of_full_bond(discarded: float, length: int) -> float:
    """Return the error that a density matrix has at least, once a full bond has discarded this weight in all.

    Its values are linear in it, so they feel what one bond has lost in first order. Two bonds may both lack that.
    """
    return SHARE_OF_DISCARDED * math.sqrt(discarded / length)


def shared(fine: float, coarse: float) -> float:
    """Return the part of the finer run's known error that its difference from the coarser run's does not show."""
    return float(np.maximum(abs(fine) - abs(coarse - fine), 0))


def relative_difference(first: Mapping[str, np.ndarray], second: Mapping[str, np.ndarray]) -> float:
    """Return the largest difference in an observed value, relative to that observable's size if above one.

    Observed values may feel errors that no single site does.
    """
    return bounded(*(np.abs(x - second[name]).max(initial=0) / np.abs(x).max(initial=1) for name, x in first.items()))


def is_real(values: np.ndarray, errors: np.ndarray, tol: float) -> bool:
    """Return whether no imaginary part exceeds both `tol` and the error at its time, which is the first axis."""
    return not (np.abs(values.imag) > np.maximum(errors, tol)[:, None]).any()


def verdict(times: np.ndarray, errors: np.ndarray, cause: str, tol: float) -> tuple[bool, str]:
    """Return whether the error is within `tol` at all times, and the verdict in words."""
    if (is_trusted := errors <= tol).all():
        return True, "converged"
    first = int(is_trusted.argmin())
    reach = f"can be trusted up to t = {times[first - 1]:g}" if first else "cannot be trusted at any of its times"
    if np.isinf(errors[first]):
        return False, f"The run {reach}, and has not reached t = {times[first]:g} yet."
    return False, f"The run {reach} (error about {errors[first]:.1e} at t = {times[first]:g}, tol={tol:.1e}). {cause}"
