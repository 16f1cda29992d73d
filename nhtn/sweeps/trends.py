"""What a sequence of sweeps says about those that would follow."""

from collections.abc import Sequence

# The most that a last step is multiplied by: the sum of a geometric series at the ratio 3/4.
LONGEST_TAIL = 3.0
# A sweep that keeps less than the first share of the residual is healthy, and one that keeps more than the second slow.
HEALTHY_GAIN, SLOW_GAIN = 1 / 3, 0.7


def extrapolation(ratio: float) -> float:
    """The sum of ratio + ratio² + …, held at `LONGEST_TAIL` where a sequence has stopped shrinking."""
    return min(ratio / (1 - ratio), LONGEST_TAIL) if ratio < 1 else LONGEST_TAIL


def has_stalled(trail: Sequence[float], patience: int = 3, gain: float = 0.8) -> bool:
    """Whether the last `patience` entries failed to improve on the best one before them."""
    return len(trail) > patience and min(trail[-patience:]) >= gain * min(trail[:-patience])
