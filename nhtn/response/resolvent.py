"""(s − M)⁻¹ b at one point, by sweeps."""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from ..eigen.verdict.errors import COST_OF_TRUNCATION, TRUNCATION_SLACK
from ..krylov import GMRES
from ..networks import measures
from ..networks.block_mpo import BlockMpo
from ..networks.vectors import Vector, images
from ..operators.mpo import Mpo
from ..operators.sector import Sector
from ..sweeps.growth import affordable_bond
from ..sweeps.linear import LinearSweeper
from ..sweeps.trends import SLOW_GAIN, has_stalled
from ..sweeps.two_site import Truncation
from ..transforms.hermitianize import Companion
from .interpolation import Solution
from .problem import Part
from .verdict import UNRESOLVED

# The dual equation is solved to this relative residual, at whatever bond that takes.
_DUAL_RESIDUAL = 0.03
# This share of the bound on the error always counts, so that the estimate is never more than ten times too small.
_LEAST_SHARE = 0.1
# One random sum may cancel by chance, so its error counts this many times.
_MARGIN = 2.0
# With a relative residual above this, a solution tells nothing, not even how near a pole is.
_UNSOLVED = 0.5
# A residual from overlaps has no digits left below the first number, and no sweep gets below the second.
_RESOLVED_BY_OVERLAPS, _LEAST_RESIDUAL = 1e-6, 1e-13
# A local solve takes up to this many products at first, and at most this many times more.
_STEPS, _MOST_EFFORT = 30, 8
# A sweep may raise the bond to this, or double it.
_FIRST_BOND = 32


class Equation:
    """An `Equation` is Kx = b, for the operator `mpo` in couplings. It keeps the best `solution` so far.

    Sweeps of K itself come first. A projection may give K an eigenvalue near zero, so where they stall, the normal
    equations K†Kx = K†b take over. Their operator is the companion, and no sweep can raise their residual.
    """

    def __init__(
        self, mpo: Mpo, sector: Sector, source: Vector, start: Vector, clear: Callable[[Vector], Vector], max_bond: int
    ) -> None:
        self._mpo, self._sector, self.source, self._clear, self.max_bond = mpo, sector, source, clear, max_bond
        self.operator = BlockMpo(mpo, sector)
        self._swept, self._is_normal = (self.operator, source), False
        start = start.truncated(max_bond, 1e-28)
        # The multiple of the start that leaves the least residual is taken.
        length = measures.residual(self.operator, 0j, start.state) + 1e-100
        factor = self.between(Vector(source.state), Vector(start.state)).conjugate() / length**2
        self.solution = Vector(start.state, source.log + cmath.log(factor or 1e-3))
        self.residual, self.discarded = self._residual_of(self.solution), 0.0

    def between(self, bra: Vector, ket: Vector) -> complex:
        return measures.matrix_element(bra.state, self.operator, ket.state) * cmath.exp(bra.log.conjugate() + ket.log)

    def _residual_of(self, x: Vector) -> float:
        """Return ‖b − Kx‖ / ‖b‖."""
        b, x = Vector(self.source.state), Vector(x.state, x.log - self.source.log)
        square = 1 - 2 * self.between(b, x).real + (x.norm * measures.residual(self.operator, 0j, x.state)) ** 2
        if square > _RESOLVED_BY_OVERLAPS**2 * max(x.norm, 1):
            return math.sqrt(square)
        return sum(b.plus(image, -1).norm for image, _ in images(self._mpo, x))

    @property
    def is_full(self) -> bool:
        return self.solution.state.bond >= self.max_bond

    def _is_at_its_bond(self) -> bool:
        """Return whether what a full bond discards accounts for the residual."""
        cost = TRUNCATION_SLACK * COST_OF_TRUNCATION * self.discarded * (self.solution.norm / self.source.norm) ** 2
        return self.is_full and self.residual**2 <= cost and self.residual < _UNSOLVED

    def solve(self, goal: float) -> bool:
        """Sweep until the relative residual is below `goal` or has stalled, and return whether it got there."""
        goal = max(goal, _LEAST_RESIDUAL)
        self._sweep_toward(goal)
        if self.residual > goal and not (self._is_normal or self._is_at_its_bond()):
            for image, _ in images(self._mpo.dag(), self.source):
                companion = BlockMpo(Companion(self._mpo).at(0), self._sector)
                self._swept, self._is_normal = (companion, image.truncated(image.state.bond, 1e-28)), True
                self._sweep_toward(goal)
        return self.residual <= goal

    def _sweep_toward(self, goal: float) -> None:
        (operator, source), x, residuals = self._swept, self.solution, [self.residual]
        sweeper, length, effort = LinearSweeper(operator, source, x), len(x.state), 1
        while self.residual > goal and not has_stalled(residuals, 2 if self._is_at_its_bond() else 4, 0.8):
            # No sweep gains more than a factor of about twenty, so more precision would be wasted on it.
            aim = max(goal / 2, min(residuals[-1], 1) / 20)
            # A slow sweep may be held up by the cutoff, or by a local solve that stops too early.
            if has_stalled(residuals, 1, SLOW_GAIN) and not self._is_at_its_bond():
                effort = min(2 * effort, _MOST_EFFORT)
            error, wanted = (
                aim * min(self.source.norm / x.norm, 1),
                min(self.max_bond, max(_FIRST_BOND, 2 * x.state.bond)),
            )
            if (bond := affordable_bond(x.state, operator, wanted)) < wanted:
                self.max_bond = bond
            expansion = 0.1 * error * (operator.has_long_terms and x.state.bond < bond)
            cutoff = max(error**2 / (COST_OF_TRUNCATION * length * effort**2), 1e-30)
            solver = GMRES(
                0.1 * aim / math.sqrt(length) * (error / aim if self._is_normal else 1), 0.1, _STEPS * effort
            )
            sweeper.sweep(solver, Truncation(bond, cutoff, expansion=expansion))
            if (x := self._clear(found := sweeper.solution)) is not found:
                sweeper = LinearSweeper(operator, source, x)
            residuals.append(self._residual_of(x))
            if residuals[-1] < self.residual:
                self.solution, self.residual, self.discarded = x, residuals[-1], sweeper.discarded


class SweptResolvent:
    """A `SweptResolvent` solves for one part at one point after another. Each solve starts from the nearest one.

    The dual equation (s − M)†y = a has a random sum of the A as its source. The error of that sum is <y|b − (s − M)x>,
    apart from the product of both residuals. `full_at` is the limit of the bond, if the last solve has reached it.
    """

    def __init__(self, part: Part, max_bond: int, rng: Generator) -> None:
        self._part, self._max_bond, self.full_at = part, max_bond, 0
        dual = part.response.dual_source(part, rng)
        self._dual = dual and dual.truncated(max_bond, 1e-8)
        self._starts: dict[complex, tuple[Vector, Vector]] = {}

    def solved(self, point: complex, allowed: Callable[[np.ndarray], float]) -> Solution:
        """Return the solution, with an error within what is `allowed` for its values if the bond can hold that."""
        part, frame, size = self._part, self._part.frame, self._part.response.observed_size
        if not self._dual:
            # No A leads back from this part's charge.
            return Solution(point, np.zeros(len(part.response.constant), complex), 0.0, 0.0, 0.0)
        mpo = frame.mpo.scaled(-frame.factor / frame.unit).shifted((point - frame.offset) / frame.unit)
        nearest = min(self._starts, key=lambda other: abs(other - point), default=point)
        starts = self._starts.get(nearest, (part.source, self._dual))
        primal = Equation(mpo, part.sector, part.source, starts[0], part.cleared, self._max_bond)
        dual = Equation(mpo.dag(), part.sector, self._dual, starts[1], lambda y: part.cleared(y, True), self._max_bond)
        if dual.solve(_DUAL_RESIDUAL):
            # A pole that the A hardly feel shows only at a smaller residual, which is sought as far as it is cheap.
            dual.max_bond = min(dual.max_bond, max(2 * dual.solution.state.bond, _FIRST_BOND))
            dual.solve(UNRESOLVED / 2)
        goal = _DUAL_RESIDUAL
        while True:
            has_got_there, y = primal.solve(goal), dual.solution
            x = Vector(primal.solution.state, primal.solution.log - math.log(frame.unit))
            values, gain = part.values(x), max(x.norm / part.source.norm, y.norm / self._dual.norm / frame.unit)
            bound = max(size, np.abs(values).max() / x.norm) * gain * primal.residual * part.source.norm
            seen = abs(y.dot(part.source) - primal.between(y, primal.solution)) / frame.unit
            error = _MARGIN * seen + max(dual.residual, _LEAST_SHARE) * bound
            if not has_got_there or error <= allowed(values) or goal <= _LEAST_RESIDUAL:
                break
            goal = min(primal.residual, goal) * min(0.5 * allowed(values) / error, 0.5)
        self.full_at = primal.max_bond * primal.is_full
        if max(primal.residual, dual.residual) > _UNSOLVED:
            return Solution(point, values, math.inf, gain, math.inf)
        self._starts[point] = primal.solution, y
        scaled = Vector(y.state, y.log - self._dual.log - math.log(frame.unit))
        return Solution(point, values, error, gain, primal.residual, [x], [scaled])
