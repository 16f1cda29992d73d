"""One vector under refinement."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

from ...networks import measures
from ...networks.block_mpo import BlockMpo
from ...networks.state import State
from ...sweeps.local_solvers import Correct, LocalSolver, Lowest
from ...sweeps.sweeper import Sweeper
from ...sweeps.two_site import Deflation, Truncation
from ..problem import Problem, Side

# The squared residual that truncation leaves, per site and unit of discarded weight.
_COST_OF_TRUNCATION = 200


class _Measurement(NamedTuple):
    state: State
    side: Side
    value: complex
    residual: float


@dataclass
class Track:
    """`moved` is how far the last sweep took the state, and `gain` the factor that it took off the residual."""

    state: State
    residual: float = 1.0
    gain: float = 1.0
    moved: float = 1.0
    discarded: float = 0.0
    cutoff: float = 1.0
    slow_sweeps: int = 0

    def __post_init__(self) -> None:
        self._sweeper: Sweeper | None = None
        self._measured: _Measurement | None = None

    def sweep(
        self, problem: Problem, operator: BlockMpo, solver: LocalSolver, truncation: Truncation, deflation: Deflation
    ) -> complex:
        """Returns the last local eigenvalue."""
        if not (self._sweeper and self._sweeper.operator is operator and self._sweeper.current is self.state):
            self.rest()
            self._sweeper = Sweeper(operator, self.state)
        outcome = self._sweeper.advance(solver, truncation, deflation, problem.rng)
        self.moved = measures.distance(self.state, outcome.state)
        self.state, self.discarded = outcome.state, outcome.discarded
        return outcome.value

    def compress(self, problem: Problem, side: Side) -> None:
        """A sweep that only brings the bond within bounds."""
        self.sweep(problem, side.operator, Lowest(math.inf), Truncation(problem.settings.max_bond, 1e-30), Deflation())

    def rest(self) -> None:
        """Free the environments."""
        self._sweeper = None

    def follow(self, problem: Problem, side: Side, value: complex, goal: float, deflation: Deflation) -> None:
        """A sweep of the operator itself, toward a residual of `goal`."""
        tolerance, steps = 0.1 * goal / math.sqrt(problem.length), 24 << min(self.slow_sweeps, 1)
        solver: LocalSolver = Lowest(tolerance, steps=steps)
        if not problem.frame.hermitian:
            solver = Correct(side.own(value), tolerance, steps=steps, damping=0.01 / 10 ** min(self.slow_sweeps, 3))
        self.sweep(problem, side.operator, solver, self._truncation(problem, goal), deflation)

    def minimise(
        self, problem: Problem, side: Side, value: complex, goal: float, deflation: Deflation, cap: int | None = None
    ) -> None:
        """A sweep of the companion at `value`, toward a residual of `goal`, with a bond of at most `cap`."""
        tolerance, effort = max(0.01 * goal / math.sqrt(problem.length), 3e-15), min(self.slow_sweeps, 2)
        solver = Lowest(tolerance, 0.1, steps=40 << effort, space=6 << effort)
        self.sweep(problem, side.companion(value), solver, self._truncation(problem, goal, cap), deflation)

    def _truncation(self, problem: Problem, goal: float, cap: int | None = None) -> Truncation:
        # A sweep aims only a little further than the last one got; a larger bond would be wasted on it.
        stride = min(max(0.3 * self.gain**2, 1e-5), 3e-3)
        aim = max(goal**2, stride * min(self.residual, 1) ** 2)
        cutoff = aim / (_COST_OF_TRUNCATION * problem.length)
        stuck = self.slow_sweeps > 0 and self.residual > goal
        self.cutoff = max(min(cutoff, self.cutoff / 10) if stuck else cutoff, 1e-31)
        max_bond = min(problem.settings.max_bond, cap or problem.settings.max_bond)
        # Noise lets in states that two sites cannot reach, and is useless once the bond is full.
        lost = self.residual > 0.1 or (stuck and self.slow_sweeps % 2 == 1 and self.state.bond < max_bond)
        noise = 0.01 * min(self.residual, 1) if lost else 0.0
        return Truncation(min(max_bond, max(16, 2 * self.state.bond)), self.cutoff, noise)

    def residual_at(self, side: Side, value: complex) -> float:
        last = self._measured
        if last and (last.state, last.side) == (self.state, side) and abs(last.value - value) <= 1e-6 * last.residual:
            return last.residual
        return measures.residual(side.operator, side.own(value), self.state)

    def measure(self, side: Side, value: complex) -> None:
        if self._measured and self._measured[:3] == (self.state, side, value):
            return
        residual = self.residual_at(side, value)
        self._measured = _Measurement(self.state, side, value, residual)
        self.gain = (residual + 1e-17) / (self.residual + 1e-17)
        self.slow_sweeps = self.slow_sweeps + 1 if self.gain > 0.7 and self.residual != 1.0 else 0
        self.residual = residual

    def is_stationary(self) -> bool:
        """Whether sweeps have stopped moving it, and truncation accounts for its residual."""
        return self.moved <= self.residual and self.residual**2 <= 5 * _COST_OF_TRUNCATION * self.discarded

    def remaining_motion(self) -> float:
        """How far further sweeps would take the state, if each one gains as much as the last."""
        return self.moved * extrapolation(self.gain)


def extrapolation(ratio: float) -> float:
    """The sum of ratio + ratio² + …, held at 3 where a sequence has stopped shrinking."""
    return ratio / (1 - ratio) if ratio < 0.75 else 3.0


def has_stalled(trail: list[float], patience: int = 3, gain: float = 0.8) -> bool:
    """Whether the last `patience` entries failed to improve on the best one before them."""
    return len(trail) > patience and min(trail[-patience:]) >= gain * min(trail[:-patience])
