"""Which points of a Green's function come from an evolution, and when that ends."""

from __future__ import annotations

import math

import numpy as np
from numpy.random import Generator

from ..dynamics.precision import step_for
from ..files.container import Tree
from ..runs.history import Sweep
from ..runs.settings import EXACT
from .laplace import Transform
from .points import Points
from .solver import ResponseSolver
from .verdict import UNRESOLVED, Errors

# A solve costs about as much as this many steps in time, and this many solves give a whole line of points.
_STEPS_PER_SOLVE, _SOLVES_PER_LINE = 8.0, 60
# This is a typical length of a transform, in inverse couplings.
TYPICAL_TIME = 40.0
# A transform goes on until its remainder is this share of the allowed error.
_REMAINDER_SHARE = 0.3


class Transforming:
    """`Transforming` runs a transform for each direction of time in `signs`, where that is quicker than solves.

    Forward in time it converges to the right of the poles in s, and backward to their left. `mean` is the mean of
    those poles, and `unit` the size of a coupling.
    """

    def __init__(self, solver: ResponseSolver, points: Points, signs: list[int], mean: complex, unit: float) -> None:
        self._solver, self._points, self._signs, self._mean, self._unit = solver, points, signs, mean, unit
        self.transform: Transform | None = None
        self._chosen = np.zeros(0, int)

    def begin(self, rng: Generator) -> bool:
        """Begin the next transform, and return whether there is one."""
        while self._signs and self._solver.response.parts:
            rates, indices = self._signs[0] * (self._points.s - self._mean).real, self._points.open
            self._chosen = indices[rates[indices] > 0]
            times = -math.log(min(self._solver.precision.cutoff, 0.1)) / np.maximum(rates[self._chosen], 1e-100)
            if self._longest_worthwhile(times, 0.0):
                self.transform = self._new_transform(rng)
                return True
            self._signs.pop(0)
        return False

    def _new_transform(self, rng: Generator) -> Transform:
        solver, sign, unit = self._solver, self._signs[0], self._unit
        signal, points = solver.new_signal(sign, TYPICAL_TIME / unit, True, rng), sign * self._points.s[self._chosen]
        return Transform(solver.response, signal, points, sign * self._mean.imag, unit, solver.precision.cutoff)

    def _longest_worthwhile(self, times: np.ndarray, spent: float) -> float:
        """Return the longest of the `times` that points still need which costs less than solving for them, or zero."""
        step = 1.0 if self._solver.method == EXACT else step_for(self._solver.precision.steps)
        ordered = np.sort(times[times > 0])
        solves = np.minimum(np.arange(1, len(ordered) + 1), _SOLVES_PER_LINE)
        return float(ordered[(spent + ordered) * self._unit / step <= solves * _STEPS_PER_SOLVE].max(initial=0))

    def _standing(self, transform: Transform) -> tuple[np.ndarray, Errors, np.ndarray]:
        """Return the transform's values and errors, and how much longer it has to go on for each point.

        That time is zero where the remainders of the source and the probe are small enough, and infinite where
        solves would be quicker.
        """
        values, errors = self._points.whole(self._chosen, self._signs[0] * transform.values, transform.errors())
        # A remainder far below the error of a full bond is of no use.
        enough = np.maximum(self._points.allowed(values), errors.seen if transform.signal.truncation[2] else 0)
        samples = transform.signal.samples
        times = np.maximum(
            transform.time_to_go(samples.norm, errors.remainder / (_REMAINDER_SHARE * enough)),
            transform.time_to_go(samples.probe, transform.unresolved / UNRESOLVED),
        )
        # The time that has passed counts too, or a signal that fades ever more slowly would be followed for ever.
        longest = self._longest_worthwhile(times, transform.end / 2)
        return values, errors, np.where(times <= longest, times, np.inf)

    def advance(self, number: int, rng: Generator) -> Sweep:
        """Add one panel, and keep the values that it has completed."""
        transform = self.transform
        assert transform
        rates, most = transform.points.real, math.inf
        if transform.end:
            is_wanted = np.isfinite(times := self._standing(transform)[2])
            rates, most = rates[is_wanted], max(1.2 * times[is_wanted].max(), 0.1 * transform.end)
        transform.advance(float(rates.min()), most, rng)
        (values, errors, times), (bond, discarded, full_at) = self._standing(transform), transform.signal.truncation
        has_ended, is_wanted = times == 0, np.isfinite(times)
        indices, own = self._chosen[has_ended], errors.at(has_ended)
        self._points.keep(indices, values[has_ended], own, full_at)
        if (has_ended == is_wanted).all():
            self._end(indices, own, self._points.allowed(values[has_ended]), full_at)
        error = float(errors.total[is_wanted].max(initial=0))
        return Sweep(number, "time", complex(transform.end), error, 0.0, bond, discarded)

    def _end(self, indices: np.ndarray, errors: Errors, allowed: np.ndarray, full_at: int) -> None:
        """End the transform. If the points that it has reached fall short, a finer one may follow."""
        self.transform = None
        if np.isin(indices, self._points.open).any():
            worst = int((errors.total / allowed).argmax())
            if self._solver.can_improve(errors.at(worst), allowed[worst], bool(full_at)):
                return
        # A solve would have the same bond and the same state to work with.
        self._points.is_settled[indices if full_at else indices[errors.state > allowed]] = True
        self._signs.pop(0)

    def figures(self) -> Tree:
        transform = self.transform and self.transform.figures() | {"chosen": self._chosen}
        return {"signs": np.array(self._signs, int), "transform": transform}

    def restore(self, figures: Tree) -> None:
        self._signs = figures["signs"].tolist()
        if own := figures.get("transform"):
            self._chosen = own["chosen"]
            self.transform = self._new_transform(np.random.default_rng(0))
            self.transform.restore(own)
