"""A vector of the balanced frame, taken back to the user's."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from ...networks import measures
from ...networks.state import State, gauged, random_state
from ...sweeps.two_site import Deflation
from ..problem import Problem, Side
from .eigenpair import Gap, state_error
from .gap_probe import GapProbe
from .vector import Track, extrapolation, has_stalled

# Above this overlap the user's frame is tame enough for the gaps of the balanced one to carry over.
HEALTHY = 1e-3


@dataclass
class Image:
    """The gauge magnifies some errors enormously, and no residual shows all of them. So the evidence for `mapped` is
    how much it changes as its source improves. If that is not enough, HVMPS makes `polished`, which is judged by
    the gap of the user's own companion.
    """

    is_left: bool
    mapped: Track | None = None
    polished: Track | None = None
    probe: GapProbe = field(default_factory=GapProbe)
    trail: list[float] = field(default_factory=list)
    restarted: bool = False

    def _side(self, problem: Problem) -> Side:
        return problem.unbalanced.left if self.is_left else problem.unbalanced.right

    def update(self, problem: Problem, source: State, value: complex) -> None:
        assert problem.frame.gauge
        state, _ = gauged(source, [-x if self.is_left else x for x in problem.frame.gauge])
        if self.mapped:
            self.mapped.moved, self.mapped.state = measures.distance(self.mapped.state, state), state
        self.mapped = self.mapped or Track(state)
        self.mapped.measure(self._side(problem), _unbalanced(problem, value))
        self.polished, self.probe, self.trail = None, GapProbe(), []

    @property
    def mapped_error(self) -> float:
        if self.mapped is None or self.mapped.moved > 0.3:
            return 1.0
        return min(max(self.mapped.residual, self.mapped.moved * min(3 * extrapolation(self.mapped.gain), 3)), 1.0)

    def best(self) -> tuple[Track, float]:
        assert self.mapped
        if self.polished and self.trail[-1] < self.mapped_error:
            return self.polished, self.trail[-1]
        return self.mapped, self.mapped_error

    def _is_trapped(self) -> bool:
        """A start that the gauge has garbled can be worse than a random one."""
        track = self.polished
        return track is not None and not self.restarted and track.slow_sweeps >= 2 and track.residual > 0.01

    def can_polish(self, problem: Problem) -> bool:
        state_tol, track = problem.settings.state_tol, self.polished
        if self.best()[1] <= state_tol:
            return False
        if track is None or self._is_trapped():
            return True
        # While the gap is still falling, what it would give now is the best that can be hoped for.
        is_falling = self.probe.widths and not self.probe.is_settled(self.probe.eps)
        if is_falling and track.residual <= state_tol * self.probe.widths[-1]:
            return True
        return not (has_stalled(self.trail, 2) and track.slow_sweeps >= 2) and not has_stalled(self.trail, 12)

    def polish(self, problem: Problem, value: complex, gaps: Sequence[Gap], overlap: float) -> None:
        """`gaps` are those of the balanced frame, and `overlap` is that of the user's."""
        assert self.mapped
        plain, side, eps = problem.unbalanced, self._side(problem), _unbalanced(problem, value)
        plain.rng, shrink = problem.rng, math.sqrt(overlap) * problem.frame.unit / plain.frame.unit
        if self._is_trapped():
            start = random_state(problem.sector, min(8, problem.settings.max_bond), problem.rng)
            self.polished, self.probe, self.trail, self.restarted = Track(start), GapProbe(), [], True
        track = self.polished = self.polished or replace(self.mapped, slow_sweeps=0)
        is_tame = overlap > HEALTHY and self.mapped_error < 0.1
        width = min(max((gap.width for gap in gaps), default=1.0) * shrink, 1.0) if is_tame else 0.1
        width = min([width, *(gap.width for gap in self.probe.gaps(eps))])
        # A large bond is costly, and of no use until the state stands out from the companion's other near-null vectors.
        stands_out = is_tame or (self.probe.widths and self.probe.widths[-1] > 30 * track.residual)
        goal = max(0.1 * problem.settings.state_tol * width, plain.least_residual)
        track.minimise(plain, side, eps, goal, Deflation(), None if stands_out else 32)
        track.measure(side, eps)
        if is_tame:
            gaps = [replace(gap, width=gap.width * shrink) for gap in gaps]
        else:
            self.probe.advance(plain, side, eps, track, overlap=0.0)
            gaps = self.probe.gaps(eps)
        self.trail.append(state_error(track, gaps))


def _unbalanced(problem: Problem, value: complex) -> complex:
    ours, theirs = problem.frame, problem.unbalanced.frame
    return complex((ours.offset - theirs.offset + ours.factor * value) / theirs.factor)
