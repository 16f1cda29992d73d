"""A vector of the balanced frame, taken back to the user's."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

from ..networks import measures
from ..networks.state import State, normalized
from ..networks.two_site import Deflation
from .gap_probe import GapProbe
from .level import distinct_width, state_error
from .problem import Problem, Side
from .track import Track, extrapolation, has_stalled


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

    def _side(self, problem: Problem) -> Side:
        return problem.unbalanced.left if self.is_left else problem.unbalanced.right

    def update(self, problem: Problem, source: State, value: complex) -> None:
        assert problem.frame.gauge
        state, _ = normalized(source.tensors, [-x if self.is_left else x for x in problem.frame.gauge])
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

    def can_polish(self, problem: Problem) -> bool:
        if self.best()[1] <= problem.settings.state_tol:
            return False
        if self.polished is None:
            return True
        return not (has_stalled(self.trail, 4) and (self.polished.slow_sweeps >= 2 or len(self.trail) >= 12))

    def polish(self, problem: Problem, value: complex) -> None:
        assert self.mapped
        plain, side, eps = problem.unbalanced, self._side(problem), _unbalanced(problem, value)
        plain.rng = problem.rng
        track = self.polished = self.polished or replace(self.mapped, slow_sweeps=0)
        width = distinct_width(self.probe.gaps(eps), plain.tol) or 0.1
        track.minimise(plain, side, eps, 0.3 * problem.settings.state_tol * min(width, 1), Deflation())
        track.measure(side, eps)
        self.probe.advance(plain, side, eps, track, overlap=0.0)
        self.trail.append(state_error(track, self.probe.gaps(eps), plain.tol))


def _unbalanced(problem: Problem, value: complex) -> complex:
    ours, theirs = problem.frame, problem.unbalanced.frame
    return complex((ours.offset - theirs.offset + ours.factor * value) / theirs.factor)
