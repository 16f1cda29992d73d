"""An eigenvalue with its two vectors, and how far each may be from the truth."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from ...networks import measures
from ...networks.state import State, gauged
from ...sweeps.two_site import Deflation
from ..problem import EPS, Problem, Side
from .vector import Track, extrapolation, has_stalled


@dataclass(frozen=True)
class Gap:
    """One way to draw a circle around a level and its closest neighbours.

    The neighbours inside can move its value by `spread`, and make up at most `mixing` of its vector unless they tie
    with it. Outside, the operator less the value shrinks no vector below `width`.
    """

    spread: float
    width: float
    mixing: float = 0.0


@dataclass
class Level:
    """`left` is None until it is needed, and for good where it follows from `right`.

    `value` is the best estimate of the eigenvalue, and `drift` how far it may still move, going by its last step.
    """

    right: Track
    value: complex = 0j
    left: Track | None = None
    overlap: float = 1.0
    drift: float = 1.0
    trail: list[float] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._users_overlap: tuple[State | None, float] = None, 0.0

    def left_state(self, problem: Problem) -> State:
        if self.left:
            return self.left.state
        is_conjugate = problem.frame.symmetric and not problem.frame.hermitian
        return self.right.state.conjugate if is_conjugate else self.right.state

    def left_track(self, problem: Problem) -> Track:
        """For reading only. A right vector that merely stands in for the left one has no figures to its name."""
        if self.left or not problem.one_sided:
            return self.left or Track(self.right.state)
        return replace(self.right, state=self.left_state(problem))

    def tracks(self, problem: Problem) -> list[tuple[Track, Side]]:
        """The vectors that need sweeps. A left vector starts from the right one, which always contains it."""
        if problem.one_sided:
            return [(self.right, problem.right)]
        self.left = self.left or Track(self.right.state)
        return [(self.right, problem.right), (self.left, problem.left)]

    def users_overlap(self, problem: Problem) -> float:
        """``|<l|r>|`` of the unit vectors in the user's frame."""
        if self._users_overlap[0] is not self.right.state:
            left, right, gauge = self.left_state(problem), self.right.state, problem.frame.gauge
            logs = gauged(right, gauge)[1] + gauged(left, [-x for x in gauge])[1] if gauge else 0
            self._users_overlap = right, min(abs(measures.overlap(left, right)) * math.exp(min(-logs, 700)), 1.0)
        return self._users_overlap[1]

    def reopen(self) -> None:
        self.trail = self.trail[-1:]

    def rest(self) -> None:
        for track in self.right, self.left or self.right:
            track.rest()

    def sweep_companions(self, problem: Problem, eps: complex, goal: float) -> None:
        for track, side in self.tracks(problem):
            track.minimise(problem, side, eps, goal, Deflation())

    def measure(self, problem: Problem, at: complex | None = None) -> None:
        """Move `value` to <l|A|r>/<l|r>, and take the residuals there, or `at` another point."""
        left, right, previous = self.left_state(problem), self.right.state, self.value
        overlap = 1 if left is right else measures.overlap(left, right)
        self.overlap = min(max(abs(overlap), 1e-150), 1.0)
        # Below this the quotient is all rounding.
        bra, norm = (left, overlap) if self.overlap > 1e-13 else (right, 1)
        value = measures.matrix_element(bra, problem.right.operator, right) / norm
        self.value = complex(value.real) if problem.frame.hermitian else value
        for track, side in self.tracks(problem):
            track.measure(side, self.value if at is None else at)
        self.drift = abs(self.value - previous) * extrapolation(self.right.gain * (self.left or self.right).gain)
        self.trail.append(self.residual)

    @property
    def residual(self) -> float:
        return max(self.right.residual, (self.left or self.right).residual)

    def stalled(self, problem: Problem, patience: int = 4) -> bool:
        full = self.right.state.bond >= problem.settings.max_bond
        return has_stalled(self.trail, patience) or (full and has_stalled(self.trail, patience // 2, gain=0.97))

    def rounding(self, problem: Problem) -> float:
        return 8 * EPS * (problem.length + abs(self.value)) / self.overlap + problem.offset_rounding

    def value_error(self, problem: Problem, gaps: Sequence[Gap]) -> float:
        """The two-sided quotient is off by <residual|resolvent|residual>/overlap, and a gap bounds the resolvent."""
        # The larger residual counts twice, since a poor vector on either side makes the overlap itself unreliable.
        product = self.residual**2 / self.overlap
        # Without a gap the error is of first order; a small overlap marks levels that shift together, and so further.
        bounds = [max(math.sqrt(product / self.overlap) * (1 - math.log(self.overlap)), product)]
        # What truncation discards lies far above the lowest gap.
        reach = 100 if self.right.is_stationary() and (self.left or self.right).is_stationary() else 3
        bounds += [max(gap.spread, product / _clipped(reach * gap.width)) for gap in gaps]
        return min(max(min(bounds), self.drift) + self.rounding(problem), 100.0 * problem.length + abs(self.value))

    def residual_goal(self, problem: Problem, gaps: Sequence[Gap], tol: float, state_tol: float) -> float:
        """The residual at which both errors would be safely within their tolerances."""
        width = max((gap.width for gap in gaps if gap.spread <= tol and gap.mixing <= state_tol), default=0.3)
        for_value = max(math.sqrt(tol * self.overlap * _clipped(3 * width)), tol * self.overlap)
        goal = 0.5 * min(for_value, state_tol * _clipped(width), 0.1)
        # Mixing with a close neighbour falls with the square of the residual, so a wider circle may soon be in reach.
        wider = [self.residual * math.sqrt(0.3 * state_tol / gap.mixing) for gap in gaps if 1 > gap.mixing > state_tol]
        return max(goal, min(wider, default=0.0), problem.least_residual)


def _clipped(width: float) -> float:
    return min(max(width, 1e-100), 1.0)


def state_error(track: Track, gaps: Sequence[Gap]) -> float:
    """The distance from the eigenvector, or from the eigenspace of a degenerate level."""
    reach = 10 if track.is_stationary() else 1
    bound = min((gap.mixing + (track.residual + 1e-14) / _clipped(reach * gap.width) for gap in gaps), default=1.0)
    return min(max(bound, track.remaining_motion()), 1.0)
