"""What is known so far of a Green's function."""

from __future__ import annotations

import math

import numpy as np

from ..files.container import Tree
from ..runs.curve import NOT_REACHED, Curve, allowed_errors
from . import verdict
from .solver import ResponseSolver
from .verdict import Errors


class Points:
    """`Points` holds the best `values` so far at each distinct point `s`, with their `errors`.

    A point `is_settled` once more work would not improve it.
    """

    def __init__(self, solver: ResponseSolver) -> None:
        self._solver, response = solver, solver.response
        self.s, self._places = np.unique(response.turn * solver.points.ravel(), return_inverse=True)
        self.values = np.full((len(self.s), len(response.constant)), complex(math.nan))
        self.errors, self.is_settled = np.full(len(self.s), math.inf), np.zeros(len(self.s), bool)
        self._causes = np.full(len(self.s), NOT_REACHED, object)

    def allowed(self, values: np.ndarray) -> np.ndarray:
        return allowed_errors(values, self._solver.settings.tol)

    @property
    def open(self) -> np.ndarray:
        """These are the indices of the points that need more work."""
        return np.flatnonzero(~self.is_settled & (self.errors > self.allowed(self.values)))

    def whole(self, indices: np.ndarray, values: np.ndarray, errors: Errors) -> tuple[np.ndarray, Errors]:
        """Return the Green's function and its errors, given those of (s − M)⁻¹ on the connected source."""
        response = self._solver.response
        pole, error = response.pole(self.s[indices])
        if response.error >= verdict.UNKNOWN_STATE:
            error = error + math.inf
        return response.turn * (values + pole), errors._replace(state=errors.state + error)

    def keep(self, indices: np.ndarray, values: np.ndarray, errors: Errors, full_at: int) -> None:
        """Keep the values that are no worse than those so far. `full_at` is any limit that a bond has reached."""
        for i in np.flatnonzero(errors.total <= self.errors[indices]).tolist():
            index, own = indices[i], errors.at(i)
            self.values[index], self.errors[index] = values[i], own.total
            self._causes[index] = self._solver.cause(own, full_at, verdict.NEAR_A_POLE)

    def curve(self) -> Curve:
        places = self._places
        return self._solver.curve("z", self.values[places], self.errors[places], self._causes[places].tolist())

    def figures(self) -> Tree:
        return {"is_settled": self.is_settled, "causes": "\n".join(self._causes)}

    def restore(self, curve: Curve, figures: Tree, has_same_limits: bool) -> None:
        self.values[self._places] = curve.values.reshape(len(self._places), -1)
        self.errors[self._places], self._causes[:] = curve.error.ravel(), figures["causes"].splitlines()
        self.is_settled = figures["is_settled"] & has_same_limits
