"""How far a vector may be from the truth once a gauge has magnified its errors."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from . import errors
from .errors import Gap, MeasuredVector

# Halfway between two frames, the logarithm of a state's norm sags below the mean of its two values, and relative errors
# are larger by the exponential of that. This is the largest sag allowed. At 2, the bond buys as much accuracy through a
# further frame as through a lower cutoff.
MOST_SAG = 2.0
# To limit the run time, there are at most this many frames. Where more are needed, the drift from the balanced vector
# has to show it.
MOST_FRAMES = 17
# A mapped vector that moves further than this in one sweep has nothing in common with the truth yet.
LARGEST_MOTION = 0.3
# A mapped vector that moves less than this has found all its tails.
AT_REST = 0.01
# Calibrated: the amplitude that crosses a cut is wrong by at most this share of the residual.
CROSSING_ERROR = 0.1
# No residual could vouch for an amplitude below the first number. A cut with a fainter one counts as if it had the
# second, which at the default `state_tol` asks for a residual that would show the first.
FAINTEST, IN_PLACE_OF_NONE = 1e-10, 1e-7


def frames_meet(first: float, middle: float, last: float) -> bool:
    """Return whether a state has enough in common between two frames, from its log norms there and halfway.

    Since <Sᵃψ|Sᵇψ> = ‖S^((a + b)/2) ψ‖², the normalised states have the overlap exp(2 middle − first − last).
    """
    return (first + last) / 2 - middle <= MOST_SAG


def reach(gauge: Sequence[np.ndarray]) -> float:
    """Return the most by which the gauge magnifies the amplitude of moving one particle."""
    steps = [np.diff(local) for local in gauge if len(local) > 1]
    if len({len(step) for step in steps}) == 1:
        return math.exp(min(np.ptp(steps, axis=0).max(), 300))
    return math.exp(min(2 * np.abs(np.concatenate(steps)).max(), 300))


def past_weak_links(crossings: np.ndarray, reach: float) -> float:
    """Return the error per unit of residual that weak links can cause.

    `crossings` holds the balanced state's Schmidt amplitude beyond the first, at each cut. What tunnels through a
    barrier is tiny there in every frame, and so is the residual of getting it wrong. Yet further on, the gauge may
    raise it to the size of the whole state, as far as its `reach` goes.
    """
    return CROSSING_ERROR / max(np.where(crossings < FAINTEST, IN_PLACE_OF_NONE, crossings).min(initial=1), 1 / reach)


def state_error(
    mapped: MeasuredVector, balanced: MeasuredVector, gaps: Sequence[Gap], unit: float, drift: float
) -> float:
    """Estimate the error of the vector `mapped` in the user's frame.

    `gaps` are in the balanced frame's `unit`, and `drift` is how far `mapped` lies from `balanced` in that frame.

    The residual in the user's frame would not do alone: there, a state can be far off and have a tiny one, if it is
    wrong where the balanced state is large. Up to a fifth of such an error has been seen to come through.
    """
    if mapped.moved > LARGEST_MOTION:
        return 1.0
    unexplained = max(drift / errors.STATE_REACH - errors.state_error(balanced, gaps), 0.0)
    # Where the circle holds other levels, the drift is toward those, since nothing in a sweep resists that.
    mixings = [(gap.mixing + drift) * gap.magnification if gap.spread else unexplained for gap in gaps]
    return errors.state_error(mapped, [Gap(gap.spread, gap.width * unit, x) for gap, x in zip(gaps, mixings)])


def resolvent(gaps: Sequence[Gap], unit: float, state_tol: float) -> float:
    """Return the residual per unit of error, for the widest gap whose mixing is within `state_tol`.

    It only steers the sweeps, and no verdict rests on it.
    """
    widths = [gap.width * unit for gap in gaps if gap.mixing * gap.magnification <= state_tol]
    return errors.effective_gap(max(widths, default=0.0))


def of_neighbour(log_ratio: float, sine: float) -> float:
    """Return how far a unit of mixing with a close level moves the mapped vector.

    The gauge magnifies that level exp(`log_ratio`) times more, and `sine` is that of the angle between the two in the
    frame halfway. Two edge states and their two sums are of this kind: the gauge takes both sums toward the same edge.
    """
    ratio = math.exp(min(log_ratio, 300))
    return max(ratio, 1) * (sine if ratio < 2 else 1)
