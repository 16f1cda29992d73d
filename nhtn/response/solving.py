"""The points of a Green's function that come from linear solves, or lie between those."""

from __future__ import annotations

import math

import numpy as np
from numpy.random import Generator

from ..runs.history import Sweep
from ..runs.settings import EXACT
from . import verdict
from .interpolation import Interpolation, Solution
from .points import Points
from .resolvent import SweptResolvent
from .solver import ResponseSolver
from .verdict import Errors

# A solve may have this share of the allowed error, or the second if other points are to be interpolated from it.
_SHARE, _NODE_SHARE = 0.5, 0.1
# At a full bond, an interpolation that is within this factor of the solves is as good as another solve.
_AS_GOOD = 3.0


class Solving:
    """`Solving` solves at the point that is worst known, for one version of the state.

    If it `interpolates`, each solve improves the other points too.
    """

    def __init__(self, solver: ResponseSolver, points: Points, interpolates: bool, unit: float) -> None:
        self._solver, self._points, self._interpolates, self._unit = solver, points, interpolates, unit
        self.response, self._primal, self._dual = solver.response, Interpolation(), Interpolation()
        self._solutions: list[Solution] = []
        self._resolvents: list[SweptResolvent] = []

    def _worst_known(self) -> int:
        """Among points that are not known at all, the one furthest from the solved ones tells the most."""
        points, indices = self._points, self._points.open
        solved = np.array([solution.point for solution in self._solutions])
        apart = np.abs(points.s[indices, None] - solved).min(axis=1, initial=math.inf)
        return int(indices[np.lexsort((apart, (points.errors / points.allowed(points.values))[indices]))[-1]])

    def _solution_at(self, point: complex, rng: Generator) -> tuple[Solution, int]:
        """Return the solution at one point, and any limit that its bond has reached."""
        solver, parts = self._solver, self.response.parts
        if not parts:
            return Solution(point, 0 * self.response.constant, 0.0, 1 / (abs(point) + self._unit), 0.0), 0
        if solver.method == EXACT:
            return Solution.total([solver.exact(part).solved(point) for part in parts]), 0
        share = (_NODE_SHARE if len(self._points.open) > 2 else _SHARE) / len(parts)
        self._resolvents = self._resolvents or [SweptResolvent(part, solver.settings.max_bond, rng) for part in parts]
        found = [x.solved(point, lambda values: share * float(self._points.allowed(values))) for x in self._resolvents]
        return Solution.total(found), max(resolvent.full_at for resolvent in self._resolvents)

    def _keep(
        self, indices: np.ndarray, found: np.ndarray, seen: np.ndarray, gains: np.ndarray, full_at: int
    ) -> tuple[np.ndarray, Errors]:
        """Add the error that the state causes, keep the values, and return what is allowed and their errors."""
        response, sizes = self.response, np.nan_to_num(np.abs(found).max(axis=1))
        state = (response.error * response.scale + response.energy_error * sizes) * gains + response.error * sizes
        values, errors = self._points.whole(indices, found, Errors(seen, 0 * gains, state, 0 * gains))
        self._points.keep(indices, values, errors, full_at)
        return self._points.allowed(values), errors

    def advance(self, number: int, rng: Generator) -> Sweep:
        index = self._worst_known()
        solution, full_at = self._solution_at(complex(self._points.s[index]), rng)
        seen, gains = np.array([solution.error]), np.array([solution.gain])
        (allowed,), errors = self._keep(np.array([index]), solution.values[None], seen, gains, full_at)
        error = errors.at(0)
        is_state_to_blame = error.total > allowed and error.state > error.seen
        self._points.is_settled[index] = not (
            is_state_to_blame and self._solver.can_refine(float(error.state), allowed)
        )
        if self._interpolates and solution.vectors and math.isfinite(solution.error):
            self._solutions.append(solution)
            self._primal.add(solution.point, solution.vectors)
            self._dual.add(solution.point.conjugate(), solution.duals)
            if len(others := np.setdiff1d(self._points.open, index)):
                self._interpolate(others, full_at)
        bond = 0 if self._solver.method == EXACT else max((x.state.bond for x in solution.vectors), default=0)
        point = solution.point / self.response.turn
        return Sweep(number, "point", point, float(error.total), solution.residual, bond, 0.0)

    def _interpolate(self, indices: np.ndarray, full_at: int) -> None:
        """Interpolate the solution, and the dual one, which shows the poles in which the source has little weight."""
        response, points = self.response, self._points.s[indices]
        (weights, norms, residuals), (_, dual_norms, unresolved) = self._primal.at(points), self._dual.at(points.conj())
        found, of_solves = (
            weights @ [x.values for x in self._solutions],
            np.abs(weights) @ [x.error for x in self._solutions],
        )
        gains = np.maximum(norms / response.source_norm, dual_norms)
        reach = np.maximum(np.abs(found).max(axis=1) / (norms + 1e-300), response.observed_size)
        seen = np.where(unresolved <= verdict.UNRESOLVED, of_solves + reach * gains * residuals, np.inf)
        errors = self._keep(indices, found, seen, gains, full_at)[1]
        # Where the bond or the state limits the solves, one more would be no better than the interpolation.
        by_bond = _AS_GOOD * np.median([solution.error for solution in self._solutions]) if full_at else 0
        by_state = errors.state if self._solver.is_state_final else 0
        self._points.is_settled[indices[seen < np.maximum(by_bond, by_state)]] = True
