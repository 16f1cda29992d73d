"""How far an eigenvalue and its vectors may be from the truth. All figures are in the solver's units.

"Calibrated" marks a factor that was chosen with `benchmarks/calibration.py`, so that no error there is ten times
its estimate.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from ...sweeps.trends import LONGEST_TAIL, extrapolation
from .tolerances import EPS, least_residual

# The squared residual that truncation leaves, per site and unit of discarded weight, as measured on critical chains.
COST_OF_TRUNCATION = 200
# Calibrated: a residual up to this many times that cost, in the square, is put down to truncation.
TRUNCATION_SLACK = 5
# Calibrated: how many gaps above the level its residual lies, for the value. What truncation discards lies far up.
VALUE_REACH, STATIONARY_VALUE_REACH = 3, 100
# The same for the state. Since residual ÷ gap bounds its error, the estimate is never more than this many times short.
STATE_REACH = 6
# Calibrated: in couplings, the furthest above the level that its residual lies on average.
STATE_CEILING = 2.5
# The shares of the bond at which the sensitivity to truncation is probed: each about triples the residual.
PROBE_SHARES = 0.7, 0.5
# Calibrated: the error at the full bond is at most this many times what those probes extrapolate to.
SENSITIVITY_MARGIN = 5
# Roundings per site in a contraction of the whole chain: two products and a sum, for a complex bra and ket.
ROUNDINGS_PER_SITE = 8
# No residual is measured better than this, in couplings.
RESIDUAL_ROUNDING = 1e-14
# Below this overlap, <l|A|r>/<l|r> is all rounding.
LEAST_OVERLAP = 1e-13
# The estimate of a level that is lost, in couplings per site: more than any spectrum is wide.
LOST_PER_SITE = 100.0
# Below this overlap, a small residual no longer shows that a vector is near an eigenvector.
HEALTHY_OVERLAP = 1e-3
# An overlap below this already tells the user that the vectors are as good as orthogonal.
NEGLIGIBLE_OVERLAP = 1e-6
# A step of the gauge's logarithm above this comes from a vanishing hop. A skin effect of g = 2 is already extreme.
STEEP_GAUGE = 2.0
# A mapped vector with a residual above this many couplings is no eigenvector in the user's frame.
SPOILED_RESIDUAL = 0.01
# A companion's gap counts only this far above the residual. Below, ε may lie on a plateau between several levels.
CLEAR_OF_RESIDUAL = 10


class MeasuredVector(Protocol):
    """`moved` is how far the last sweep took the state, and `gain` the factor that it took off the residual."""

    moved: float
    discarded: float

    @property
    def residual(self) -> float: ...

    @property
    def gain(self) -> float: ...


@dataclass(frozen=True)
class PairFigures:
    """An eigenpair as the verdict sees it. `drift` is how far its value may still move, going by the last sweep.

    `sensitivity` is how far truncation has been seen to move it, per squared residual.
    """

    value: complex
    residual: float
    overlap: float
    drift: float
    is_stationary: bool
    length: int
    offset_rounding: float
    sensitivity: float = math.inf


class Gap(NamedTuple):
    """One way to draw a circle around a level and its closest neighbours.

    The neighbours inside can move its value by `spread`, and make up at most `mixing` of its vector unless they tie
    with it. In the user's frame, that mixing counts `magnification` times. Outside, the operator less
    the value shrinks no vector below `width`.
    """

    spread: float
    width: float
    mixing: float = 0.0
    magnification: float = 0.0


def is_down_to_truncation(vector: MeasuredVector) -> bool:
    """Whether that accounts for its residual."""
    return vector.residual**2 <= TRUNCATION_SLACK * COST_OF_TRUNCATION * vector.discarded


def is_stationary(vector: MeasuredVector) -> bool:
    return vector.moved <= vector.residual and is_down_to_truncation(vector)


def remaining_motion(vector: MeasuredVector) -> float:
    """How far further sweeps would take the state, if each one gains as much as the last."""
    return vector.moved * extrapolation(vector.gain)


def drift(step: complex, right: MeasuredVector, left: MeasuredVector) -> float:
    """How far a two-sided quotient may still move after `step`. It gains as the product of the residuals does."""
    return abs(step) * extrapolation(right.gain * left.gain)


def rounding(pair: PairFigures) -> float:
    return ROUNDINGS_PER_SITE * EPS * (pair.length + abs(pair.value)) / pair.overlap + pair.offset_rounding


def value_error(pair: PairFigures, gaps: Sequence[Gap]) -> float:
    """The two-sided quotient is off by <residual|resolvent|residual>/overlap, and a gap bounds the resolvent."""
    # The larger residual counts twice, since a poor vector on either side makes the overlap itself unreliable.
    product = pair.residual**2 / pair.overlap
    # Without a gap the error is of first order; a small overlap marks levels that shift together, and so further.
    bounds = [max(math.sqrt(product / pair.overlap) * (1 - math.log(pair.overlap)), product)]
    reach = STATIONARY_VALUE_REACH if pair.is_stationary else VALUE_REACH
    # That product is reached only if the two residuals are parallel, and they may be as oblique as the vectors.
    product = min(product, SENSITIVITY_MARGIN * pair.sensitivity * (pair.residual + RESIDUAL_ROUNDING) ** 2)
    bounds += [max(gap.spread, product / _clipped(reach * gap.width)) for gap in gaps]
    return min(max(min(bounds), pair.drift) + rounding(pair), LOST_PER_SITE * pair.length + abs(pair.value))


def sensitivity(probes: Sequence[tuple[float, float]], residual: float) -> float:
    """From the shifts and residuals of coarser copies. The larger counts, since one shift may cancel by chance."""
    if any(coarse < 1.5 * residual for _, coarse in probes):
        return math.inf
    return max(shift / ((coarse + RESIDUAL_ROUNDING) ** 2 - residual**2) for shift, coarse in probes)


def fixed_point_error(pair: PairFigures, eps: complex, gaps: Sequence[Gap]) -> float:
    """That of `eps`. The quotient is a Newton step from it, which falls short where the overlap is small."""
    return value_error(pair, gaps) + abs(pair.value - eps) * (1 - math.log(pair.overlap) / 2)


def dense_error(norm: float, overlap: float) -> float:
    """That of an eigenvalue of a dense matrix."""
    return ROUNDINGS_PER_SITE * EPS * norm / max(overlap, LEAST_OVERLAP)


def rough_error(residual: float, change: float, hermitian: bool) -> float:
    """That of <r|A|r> alone, which is of second order in the state's error only if A is Hermitian."""
    return LONGEST_TAIL * change + (min(residual, 10 * residual**2) if hermitian else residual)


def state_error(vector: MeasuredVector, gaps: Sequence[Gap]) -> float:
    """The distance from the eigenvector, or from the eigenspace of a degenerate level."""
    residual = vector.residual + RESIDUAL_ROUNDING
    bound = min((gap.mixing + residual / state_resolvent(gap.width) for gap in gaps), default=1.0)
    return min(max(bound, remaining_motion(vector)), 1.0)


def state_resolvent(width: float) -> float:
    """The residual per unit of a state's error, past a gap of this width."""
    return min(max(STATE_REACH * width, 1e-100), STATE_CEILING)


def gauge_may_hide_overlap(overlap: float, steepest: float) -> bool:
    """`steepest` is the largest step of the gauge's logarithm from one site to the next."""
    return overlap > NEGLIGIBLE_OVERLAP and steepest > STEEP_GAUGE


def clear_gaps(gaps: Sequence[Gap], residual: float) -> list[Gap]:
    return [gap for gap in gaps if gap.width > CLEAR_OF_RESIDUAL * residual]


def residual_goal(pair: PairFigures, gaps: Sequence[Gap], tol: float, state_tol: float) -> float:
    """The residual at which both errors would be safely within their tolerances. It steers sweeps, and no verdict."""
    width = max((gap.width for gap in gaps if gap.spread <= tol and gap.mixing <= state_tol), default=tol)
    for_value = max(math.sqrt(tol * pair.overlap * _clipped(VALUE_REACH * width)), tol * pair.overlap)
    goal = 0.5 * min(for_value, state_tol * state_resolvent(width), 0.1)
    # Mixing with a close neighbour falls with the square of the residual, so a wider circle may soon be in reach.
    wider = [pair.residual * math.sqrt(0.3 * state_tol / gap.mixing) for gap in gaps if 1 > gap.mixing > state_tol]
    return max(goal, min(wider, default=0.0), least_residual(pair.length))


def _clipped(width: float) -> float:
    """No gap counts for more than a coupling."""
    return min(max(width, 1e-100), 1.0)
