"""Cheap sweeps that decide which level a candidate is after."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ...networks.measures import matrix_element
from ...sweeps.local_solvers import Dominant, Filter, Lowest
from ...sweeps.two_site import Deflation, Truncation
from ..problem import Problem
from ..refine.eigenpair import Level
from ..refine.vector import Track
from .whole_sector import best_state, is_small

# Where a start comes from, and the sweeps that it takes before its value means something.
RANDOM, GIVEN, HINTED, CONFIGURATION = "random", "given", "hinted", "configuration"
_LEAST_SWEEPS = {RANDOM: 3, GIVEN: 1, HINTED: 2, CONFIGURATION: 3}
_MOST_SWEEPS = 14
_HERMITIAN_PART_SWEEPS = 2


@dataclass
class Scout:
    """`change` is how far the last sweep moved the value. `reach` is the residual at the point of a `near` search."""

    origin: str = RANDOM
    sweeps: int = 0
    change: float = 1.0
    reach: float = 0.0
    is_settled: bool = False
    is_done: bool = False

    def advance(
        self, problem: Problem, level: Level, deflation: Deflation, point: complex | None, tol: float = 0.0
    ) -> None:
        """`tol` is how well the value needs to be known."""
        track, side, hermitian = level.right, problem.right, problem.frame.hermitian
        least, last = _LEAST_SWEEPS[self.origin], self.is_settled or is_small(problem)
        if is_small(problem):
            self._solve_whole(problem, level, deflation, point)
        elif point is not None:
            self._approach(problem, level, deflation, point)
            least += 2
        elif hermitian:
            track.sweep(problem, side.operator, Lowest(1e-9), self._truncation(problem, level, 16), deflation)
        else:
            least += _HERMITIAN_PART_SWEEPS * (self.origin == RANDOM)
            self._filter(problem, level, deflation, least)

        value = matrix_element(track.state, side.operator, track.state)
        self.sweeps, self.change = self.sweeps + 1, 0.0 if is_small(problem) else abs(value - level.value)
        level.value = complex(value.real) if hermitian else value
        if last or self.sweeps >= least:
            track.measure(side, level.value)
            track.slow_sweeps = 0
            # The value is of second order in the state's error only if the operator is Hermitian.
            blur = track.residual ** (2 if hermitian else 1)
            self.is_settled = self.change < max(0.1 * blur + 1e-4, min(tol, 1) / 6) or self.sweeps >= _MOST_SWEEPS
            self.is_done = last or (self.is_settled and (hermitian or point is not None))

    def error(self, problem: Problem, level: Level) -> float:
        residual = level.right.residual
        return 3 * self.change + (min(residual, 10 * residual**2) if problem.frame.hermitian else residual)

    def _filter(self, problem: Problem, level: Level, deflation: Deflation, least: int) -> None:
        track, side = level.right, problem.right
        if self.origin == RANDOM and self.sweeps < _HERMITIAN_PART_SWEEPS:
            track.sweep(problem, side.hermitian_part, Lowest(1e-9), self._truncation(problem, level, 16), deflation)
            return
        # Far from a normal operator a strong filter overshoots, so it weakens for as long as it has not settled.
        beta = 3.0 / 2 ** max(self.sweeps - least + 1, 0)
        solver = Dominant(steps=20) if self.is_settled else Filter(beta, steps=12)
        track.sweep(problem, side.operator, solver, self._truncation(problem, level, 24), deflation)

    def _approach(self, problem: Problem, level: Level, deflation: Deflation, point: complex) -> None:
        companion, penalty = (
            problem.right.companion(point),
            Deflation(deflation.states, (deflation.weight + abs(point)) ** 2),
        )
        square = level.right.sweep(
            problem, companion, Lowest(1e-9, steps=60), self._truncation(problem, level, 32), penalty
        )
        self.reach = math.sqrt(abs(square))

    def _solve_whole(self, problem: Problem, level: Level, deflation: Deflation, point: complex | None) -> None:
        weight = deflation.weight if point is None else 10 * (deflation.weight + abs(point))
        level.right.state = best_state(problem, problem.right, Deflation(deflation.states, weight), point)
        level.right.compress(problem, problem.right)
        if point is not None and not problem.one_sided:
            # Inside the spectrum, sweeps would be slow to find the left vector from the right one.
            value = matrix_element(level.right.state, problem.right.operator, level.right.state)
            level.left = Track(best_state(problem, problem.left, Deflation(), value.conjugate()))
            level.left.compress(problem, problem.left)
            level.left.measure(problem.left, value)

    def _truncation(self, problem: Problem, level: Level, bond: int) -> Truncation:
        """A start that may already be good is not spoiled by noise, nor a given one by a smaller bond."""
        if self.origin == GIVEN:
            bond, noise = max(bond, level.right.state.bond), 1e-9
        elif self.origin in (HINTED, CONFIGURATION):
            noise = 1e-4
        else:
            calm = self.sweeps >= 2 and (problem.frame.hermitian or self.is_settled)
            bond, noise = min(bond, 8 << max(self.sweeps - 1, 0)), 1e-3 if calm else 1e-2
        return Truncation(min(bond, problem.settings.max_bond), 1e-24, noise)
