"""One vector under refinement."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ..networks import measures
from ..networks.block_mpo import BlockMpo
from ..networks.state import State
from ..networks.two_site import Deflation, Truncation
from .krylov import Correct, LocalSolver, Lowest
from .problem import Problem, Side
from .sweeper import Sweeper

# The squared residual that truncation leaves, per site and unit of discarded weight.
_COST_OF_TRUNCATION = 200
# A sweep aims this far below the squared residual that it starts from; a larger bond would be wasted on it.
_STRIDE = 1e-3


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

    def sweep(
        self, problem: Problem, operator: BlockMpo, solver: LocalSolver, truncation: Truncation, deflation: Deflation
    ) -> complex:
        """Returns the last local eigenvalue."""
        if not (self._sweeper and self._sweeper.operator is operator and self._sweeper.current is self.state):
            self._sweeper = None
            self._sweeper = Sweeper(operator, self.state)
        outcome = self._sweeper.advance(solver, truncation, deflation, problem.rng)
        self.moved = measures.distance(self.state, outcome.state)
        self.state, self.discarded = outcome.state, outcome.discarded
        return outcome.value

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

    def minimise(self, problem: Problem, side: Side, value: complex, goal: float, deflation: Deflation) -> None:
        """A sweep of the companion at `value`, toward a residual of `goal`."""
        tolerance = max(0.01 * goal / math.sqrt(problem.length), 3e-15)
        solver = Lowest(tolerance, steps=40 << min(self.slow_sweeps, 2))
        self.sweep(problem, side.companion(value), solver, self._truncation(problem, goal), deflation)

    def _truncation(self, problem: Problem, goal: float) -> Truncation:
        aim = max(goal**2, _STRIDE * min(self.residual, 1) ** 2)
        cutoff = aim / (_COST_OF_TRUNCATION * problem.length)
        stuck = self.slow_sweeps > 0 and self.residual > goal
        self.cutoff = max(min(cutoff, self.cutoff / 10) if stuck else cutoff, 1e-31)
        max_bond = problem.settings.max_bond
        # Noise lets in states that two sites cannot reach, and is useless once the bond is full.
        lost = self.residual > 0.1 or (stuck and self.slow_sweeps % 2 == 1 and self.state.bond < max_bond)
        noise = 0.01 * min(self.residual, 1) if lost else 0.0
        return Truncation(min(max_bond, max(16, 2 * self.state.bond)), self.cutoff, noise)

    def measure(self, side: Side, value: complex) -> None:
        residual = measures.residual(side.operator, side.own(value), self.state)
        self.gain = (residual + 1e-300) / (self.residual + 1e-300)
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
