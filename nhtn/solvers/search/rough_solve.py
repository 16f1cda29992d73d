"""Cheap sweeps that decide which level a candidate is after."""

from __future__ import annotations

import math

from numpy.random import Generator

from ...networks.measures import matrix_element
from ...sweeps.local_solvers import Dominant, Filter, Lowest
from ...sweeps.two_site import Deflation, Truncation
from ..refine.eigenpair import Eigenpair
from ..refine.vector import SweptVector
from ..verdict import errors
from .whole_sector import best_state, is_small

SCOUT, SETTLE = "scout", "settle"
# Where a start comes from, and the sweeps that it takes before its value means something.
RANDOM, GIVEN, MOVE, CONFIGURATION = "random", "given", "move", "configuration"
_LEAST_SWEEPS = {RANDOM: 3, GIVEN: 1, MOVE: 2, CONFIGURATION: 3}
_MOST_SWEEPS = 14
_HERMITIAN_PART_SWEEPS = 2


class RoughSolve:
    """`changes` holds how far each sweep moved the value. `reach` is the residual at the point of a `near` search."""

    def __init__(self, pair: Eigenpair, origin: str, point: complex | None) -> None:
        self.pair, self.origin, self.point = pair, origin, point
        self.changes: list[float] = []
        self.reach, self.is_settled, self.is_done = 0.0, False, False

    def advance(self, deflation: Deflation, tol: float, rng: Generator) -> None:
        """`tol` is how well the value needs to be known."""
        pair, vector, small = self.pair, self.pair.right, is_small(self.pair.operator.sector)
        least, last, hermitian = _LEAST_SWEEPS[self.origin], self.is_settled or small, vector.side.is_hermitian
        if small:
            self._solve_whole(deflation, rng)
        elif self.point is not None:
            penalty = Deflation(deflation.states, (deflation.weight + abs(self.point)) ** 2)
            square = vector.sweep(
                vector.side.companion(self.point), Lowest(1e-9, steps=60), self._truncation(32), penalty, rng
            )
            self.reach, least = math.sqrt(abs(square)), least + 2
        elif hermitian:
            vector.sweep(vector.side.operator, Lowest(1e-9), self._truncation(16), deflation, rng)
        else:
            least += _HERMITIAN_PART_SWEEPS * (self.origin == RANDOM)
            self._filter(deflation, least, rng)

        value = matrix_element(vector.state, vector.side.operator, vector.state)
        self.changes.append(0.0 if small else abs(value - pair.value))
        pair.value = complex(value.real) if hermitian else value
        if last or len(self.changes) >= least:
            vector.measure(pair.value)
            # The value is of second order in the state's error only if the operator is Hermitian.
            blur = vector.residual ** (2 if hermitian else 1)
            is_calm = self.changes[-1] < max(0.1 * blur + 1e-4, min(tol, 1) / 6)
            self.is_settled = is_calm or len(self.changes) >= _MOST_SWEEPS
            self.is_done = last or (self.is_settled and (hermitian or self.point is not None))
            if vector.slow_sweeps:
                vector.start_afresh()

    @property
    def error(self) -> float:
        vector, change = self.pair.right, self.changes[-1] if self.changes else 1.0
        return errors.rough_error(vector.residual, change, vector.side.is_hermitian)

    def _filter(self, deflation: Deflation, least: int, rng: Generator) -> None:
        vector, sweeps = self.pair.right, len(self.changes)
        if self.origin == RANDOM and sweeps < _HERMITIAN_PART_SWEEPS:
            vector.sweep(vector.side.hermitian_part, Lowest(1e-9), self._truncation(16), deflation, rng)
            return
        # Far from a normal operator a strong filter overshoots, so it weakens for as long as it has not settled.
        solver = Dominant(steps=20) if self.is_settled else Filter(3.0 / 2 ** max(sweeps - least + 1, 0), steps=12)
        vector.sweep(vector.side.operator, solver, self._truncation(24), deflation, rng)

    def _solve_whole(self, deflation: Deflation, rng: Generator) -> None:
        pair, operator, point = self.pair, self.pair.operator, self.point
        weight = deflation.weight if point is None else 10 * (deflation.weight + abs(point))
        pair.right.state = best_state(operator.right, Deflation(deflation.states, weight), point, rng)
        pair.right.compress(rng)
        if point is not None and not operator.is_one_sided:
            # Inside the spectrum, sweeps would be slow to find the left vector from the right one.
            value = matrix_element(pair.right.state, operator.right.operator, pair.right.state)
            state = best_state(operator.left, Deflation(), value.conjugate(), rng)
            pair.left = SweptVector(operator.left, state, pair.right.max_bond)
            pair.left.compress(rng)
            pair.left.measure(value)

    def _truncation(self, bond: int) -> Truncation:
        """A start that may already be good is not spoiled by noise, nor a given one by a smaller bond."""
        vector, sweeps = self.pair.right, len(self.changes)
        if self.origin == GIVEN:
            bond, noise = max(bond, vector.state.bond), 1e-9
        elif self.origin in (MOVE, CONFIGURATION):
            noise = 1e-4
        else:
            calm = sweeps >= 2 and (vector.side.is_hermitian or self.is_settled)
            bond, noise = min(bond, 8 << max(sweeps - 1, 0)), 1e-3 if calm else 1e-2
        return Truncation(min(bond, vector.max_bond), 1e-24, noise)
