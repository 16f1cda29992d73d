"""How far an eigenvalue and its vectors may be from the truth. All quantities are in the solver's units.

"Calibrated" marks a factor that was chosen with `benchmarks/calibration.py`, so that no error there is ten times
its estimate.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from ...sweeps.trends import MAX_EXTRAPOLATION, extrapolation
from .tolerances import EPS, least_residual

# Truncation leaves this squared residual, per site and unit of discarded weight, as measured on critical chains.
COST_OF_TRUNCATION = 200
# Calibrated: a residual up to this many times that cost, in the square, is put down to truncation.
TRUNCATION_SLACK = 5
# Calibrated: for the error of the eigenvalue, the residual counts as lying this many gaps above the level. The second
# number holds once sweeps are stationary, since what truncation discards lies far up.
VALUE_REACH, STATIONARY_VALUE_REACH = 3, 100
# This is the same factor for the state. Since residual ÷ gap bounds its error, the estimate is never more than this
# many times too small.
STATE_REACH = 6
# Calibrated: on average, the residual lies at most this many couplings above the level.
STATE_CEILING = 2.5
# The sensitivity to truncation is probed at these shares of the bond, each of which about triples the residual.
PROBE_SHARES = 0.7, 0.5
# Calibrated: the error at the full bond is at most this many times what those probes extrapolate to.
SENSITIVITY_MARGIN = 5
# A contraction of the whole chain rounds this often per site: two products and a sum, for a complex bra and ket.
ROUNDINGS_PER_SITE = 8
# No residual is measured better than this, in couplings.
RESIDUAL_ROUNDING = 1e-14
# A state whose error is this or more may be any, since no gap has been measured.
ANY_STATE = 0.99
# Below this overlap, <l|A|r>/<l|r> is all rounding.
LEAST_OVERLAP = 1e-13
# A level that is lost gets this error, in couplings per site, which is more than any spectrum is wide.
LOST_PER_SITE = 100.0
# Below this overlap, a small residual no longer shows that a vector is near an eigenvector.
HEALTHY_OVERLAP = 1e-3
# An overlap below this already tells the user that the vectors are as good as orthogonal.
NEGLIGIBLE_OVERLAP = 1e-6
# A step of the gauge's logarithm above this comes from a vanishing hop. A skin effect of g = 2 is already extreme.
STEEP_GAUGE = 2.0
# A mapped vector with a residual above this many couplings is no eigenvector in the user's frame.
SPOILED_RESIDUAL = 0.01
# A companion's gap counts only if it is this many times the residual. Below that, ε may lie on a plateau between
# several levels.
CLEAR_OF_RESIDUAL = 10


class MeasuredVector(Protocol):
    """A `MeasuredVector` is what the error estimates need to know of a swept vector.

    `moved` is how far the last sweep took the state, and `gain` the factor by which it multiplied the residual.
    """

    moved: float
    discarded: float

    @property
    def residual(self) -> float: ...

    @property
    def gain(self) -> float: ...


@dataclass(frozen=True)
class PairFigures:
    """`PairFigures` holds the numbers from which the errors of an eigenpair are estimated.

    `drift` is how far its value may still move, going by the last sweep. `sensitivity` is how far truncation has been
    seen to move it, per squared residual.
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
    """A `Gap` describes one circle in the complex plane around a level and its closest neighbours.

    The neighbours inside can move its value by `spread`, and make up at most `mixing` of its vector unless they tie
    with it. In the user's frame, that mixing counts `magnification` times. On the levels outside, the least singular
    value of A − value is `width`. Each circle gives an estimate of the error, and the smallest counts.
    """

    spread: float
    width: float
    mixing: float = 0.0
    magnification: float = 0.0


def is_down_to_truncation(vector: MeasuredVector) -> bool:
    """Return whether the discarded weight accounts for the vector's residual."""
    return vector.residual**2 <= TRUNCATION_SLACK * COST_OF_TRUNCATION * vector.discarded


def is_stationary(vector: MeasuredVector) -> bool:
    """Return whether truncation accounts for the residual, and the last sweep moved the state by no more."""
    return vector.moved <= vector.residual and is_down_to_truncation(vector)


def remaining_motion(vector: MeasuredVector) -> float:
    """Return how far further sweeps would take the state, as a geometric series at the last sweep's gain."""
    return vector.moved * extrapolation(vector.gain)


def drift(step: complex, right: MeasuredVector, left: MeasuredVector) -> float:
    """Return how far <l|A|r>/<l|r> may still move after `step`, if it converges as the product of the residuals."""
    return abs(step) * extrapolation(right.gain * left.gain)


def rounding(pair: PairFigures) -> float:
    """Return the rounding error of <l|A|r>/<l|r>."""
    return ROUNDINGS_PER_SITE * EPS * (pair.length + abs(pair.value)) / pair.overlap + pair.offset_rounding


def value_error(pair: PairFigures, gaps: Sequence[Gap]) -> float:
    """Estimate the error of the eigenvalue <l|A|r>/<l|r>.

    If δl and δr are the errors of the vectors, it is off by <δl|A − E|δr>/<l|r>. With the residuals s = (A − E)δr and t
    = (A − E)†δl, that is <t|(A − E)⁻¹|s>/<l|r>, and a gap bounds this resolvent.
    """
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
    """Return the shift of the value per squared residual, from the shifts and residuals of truncated copies.

    The largest counts, since one shift may cancel by chance. It is infinite if a copy's residual has hardly grown.
    """
    if any(coarse < 1.5 * residual for _, coarse in probes):
        return math.inf
    return max(shift / ((coarse + RESIDUAL_ROUNDING) ** 2 - residual**2) for shift, coarse in probes)


def fixed_point_error(pair: PairFigures, eps: complex, gaps: Sequence[Gap]) -> float:
    """Estimate how far `eps` is from the eigenvalue.

    The two-sided quotient is a Newton step from `eps`, which falls short where the overlap is small.
    """
    return value_error(pair, gaps) + abs(pair.value - eps) * (1 - math.log(pair.overlap) / 2)


def dense_error(norm: float, overlap: float) -> float:
    """Return the rounding error of an eigenvalue of a dense matrix, whose condition number is 1/overlap."""
    return ROUNDINGS_PER_SITE * EPS * norm / max(overlap, LEAST_OVERLAP)


def rough_error(residual: float, change: float, hermitian: bool) -> float:
    """Estimate the error of <r|A|r>, which is of second order in the state's error only if A is Hermitian."""
    return MAX_EXTRAPOLATION * change + (min(residual, 10 * residual**2) if hermitian else residual)


def state_error(vector: MeasuredVector, gaps: Sequence[Gap]) -> float:
    """Estimate the distance from the eigenvector, or from the eigenspace of a degenerate level."""
    residual = vector.residual + RESIDUAL_ROUNDING
    bound = min((gap.mixing + residual / effective_gap(gap.width) for gap in gaps), default=1.0)
    return min(max(bound, remaining_motion(vector)), 1.0)


def effective_gap(width: float) -> float:
    """Return the residual per unit of a state's error, given a gap of this width."""
    return min(max(STATE_REACH * width, 1e-100), STATE_CEILING)


def gauge_may_hide_overlap(overlap: float, steepest: float) -> bool:
    """Return whether a gauge is so steep that the true overlap may be far below this one.

    `steepest` is the largest step of the gauge's logarithm from one site to the next.
    """
    return overlap > NEGLIGIBLE_OVERLAP and steepest > STEEP_GAUGE


def resolved_gaps(gaps: Sequence[Gap], residual: float) -> list[Gap]:
    """Return those gaps of a companion that are far enough above the residual to count."""
    return [gap for gap in gaps if gap.width > CLEAR_OF_RESIDUAL * residual]


def residual_goal(pair: PairFigures, gaps: Sequence[Gap], tol: float, state_tol: float) -> float:
    """Return the residual at which the errors of value and state would be safely within their tolerances.

    It only steers the sweeps, and no verdict rests on it.
    """
    width = max((gap.width for gap in gaps if gap.spread <= tol and gap.mixing <= state_tol), default=tol)
    for_value = max(math.sqrt(tol * pair.overlap * _clipped(VALUE_REACH * width)), tol * pair.overlap)
    goal = 0.5 * min(for_value, state_tol * effective_gap(width), 0.1)
    # Mixing with a close neighbour falls with the square of the residual, so a wider circle may soon be in reach.
    wider = [pair.residual * math.sqrt(0.3 * state_tol / gap.mixing) for gap in gaps if 1 > gap.mixing > state_tol]
    return max(goal, min(wider, default=0.0), least_residual(pair.length))


def _clipped(width: float) -> float:
    """Return the width, but at most one coupling: no gap counts for more."""
    return min(max(width, 1e-100), 1.0)
