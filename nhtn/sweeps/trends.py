"""What a sequence of sweeps says about those that would follow."""

from collections.abc import Sequence

# A last step is multiplied by at most this, the sum of a geometric series at the ratio 3/4.
MAX_EXTRAPOLATION = 3.0
# A sweep that keeps less than the first share of the residual is healthy, and one that keeps more than the second slow.
HEALTHY_GAIN, SLOW_GAIN = 1 / 3, 0.7


def extrapolation(ratio: float) -> float:
    """Return the sum ratio + ratio² + …, but at most `MAX_EXTRAPOLATION`, as where a sequence has stopped shrinking."""
    return min(ratio / (1 - ratio), MAX_EXTRAPOLATION) if ratio < 1 else MAX_EXTRAPOLATION


def has_stalled(residuals: Sequence[float], patience: int = 3, gain: float = 0.8) -> bool:
    """Return whether none of the last `patience` entries fell below `gain` times the least one before them."""
    return len(residuals) > patience and min(residuals[-patience:]) >= gain * min(residuals[:-patience])
