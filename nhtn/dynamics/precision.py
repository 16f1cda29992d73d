"""The steps and truncations of two TDVP runs side by side, for a target error."""

from ..sweeps.two_site import Truncation
from . import verdict as dynamics

# For a target error e, the finer run takes steps of _STEP · e^¼ inverse couplings, and discards _CUTOFF · e².
# These only decide how often the first attempt is enough.
_STEP, _CUTOFF = 4.0, 0.01
# This is the amplitude of the subspace expansion for long terms, per unit of a step. With more, the added states would
# crowd out the state's own.
_EXPANSION = 0.05


def step_for(target_error: float, step_factor: float = 1.0) -> float:
    """Return the step of the coarser run, in inverse couplings. The finer run takes two halves."""
    return 2 * min(step_factor * _STEP * target_error**0.25, 0.5)


def truncations_for(target_error: float, step: float, max_bond: int) -> tuple[Truncation, Truncation]:
    """Return the truncations of the finer and the coarser run."""
    cutoff, expansion = max(_CUTOFF * target_error**2, 1e-30), _EXPANSION * step
    smaller = max(int(dynamics.COARSER_BOND * max_bond), 1)
    fine = Truncation(max_bond, cutoff, expansion=expansion / 2)
    return fine, Truncation(smaller, dynamics.COARSER_CUTOFF * cutoff, expansion=expansion)
