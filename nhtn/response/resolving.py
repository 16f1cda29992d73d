"""The solver behind `greens_function`: transforms forward and backward in time, and then solves at what is left."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator

from ..dynamics.trajectory import step_for
from ..exact.factorization import QUICK
from ..files.container import Tree
from ..networks import measures
from ..networks.block_mpo import BlockMpo
from ..runs.checkpoint import Checkpoint
from ..runs.curve import NOT_REACHED, Curve, allowed_errors
from ..runs.history import Sweep
from ..runs.settings import EXACT, Settings
from . import verdict
from .interpolation import Interpolation, Solution
from .laplace import Transform
from .problem import Response
from .resolvent import SweptResolvent
from .solver import ResponseSolver, State
from .verdict import Errors

# A solve costs about as much as this many steps in time, and this many solves give a whole line of points.
_STEPS_PER_SOLVE, _SOLVES_PER_LINE = 8.0, 60
# This is a typical length of a transform, in inverse couplings.
_TYPICAL_TIME = 40.0
# A transform goes on until its remainder is this share of the allowed error.
_REMAINDER_SHARE = 0.3
# A solve from which other points are interpolated may have this share of the allowed error.
_NODE_SHARE = 0.1
# An interpolation counts only below this relative residual, since it may not have found a pole until then.
_LARGEST_RESIDUAL = 0.1


class Resolving(ResponseSolver):
    """`Resolving` holds the best `_values` so far at each distinct point s, with their `_errors` and `_causes`.

    `_signs` lists the directions of time that are still to be transformed. A point `_is_settled` once no solve would
    improve it.
    """

    def __init__(
        self, pose: Callable[[Any], Response], state: State, kind: str, points: np.ndarray, settings: Settings,
        saved: Checkpoint | None,
    ) -> None:  # fmt: skip
        super().__init__(pose, state, kind, points, settings, saved)
        self._s, self._places = np.unique(self.response.turn * points.ravel(), return_inverse=True)
        self._values = np.full((len(self._s), len(self.response.constant)), complex(math.nan))
        self._errors, self._is_settled = np.full(len(self._s), math.inf), np.zeros(len(self._s), bool)
        self._causes = np.full(len(self._s), NOT_REACHED, object)
        work = sum(self.exact(part).work for part in self.response.parts) if self.method == EXACT else math.inf
        # A Lindbladian cannot be evolved backward, and cheap factors are quicker than any evolution.
        self._signs = [] if work <= QUICK else [1] if self.response.is_contractive else [1, -1]
        self._interpolates = work * len(self._s) > 10 * QUICK
        self._transform: Transform | None = None
        self._chosen = np.zeros(0, int)
        self._aim()
        if saved:
            self._restore(saved)

    def _take(self, response: Response) -> None:
        super()._take(response)
        self._interpolation, self._resolvents = Interpolation(), list[SweptResolvent]()

    def _mean_and_unit(self) -> tuple[complex, float]:
        """Return the mean value of M in the largest part of the source, and the size of a coupling."""
        if not (part := max(self.response.parts, key=lambda part: part.source.norm, default=None)):
            return 0j, 1.0
        if self.method == EXACT:
            return self.exact(part).mean, self.exact(part).unit
        frame, state = part.frame, part.source.state
        return frame.energy(measures.matrix_element(state, BlockMpo(frame.mpo, part.sector), state)), frame.unit

    def _aim(self) -> None:
        """Set the first goals, from a single pole at the mean value. Close to that, a gap or a decay is hoped for."""
        self._mean, self._unit = mean, unit = self._mean_and_unit()
        distances = np.abs((self._s - mean).real)
        gain = 1 / np.where(distances > unit / _TYPICAL_TIME, distances, unit / 3).min()
        sizes = self.response.first_values / (np.abs(self._s - mean).max() + unit)
        self.aim_for(float(allowed_errors(sizes, self.settings.tol)), float(gain))

    @property
    def _open(self) -> np.ndarray:
        return np.flatnonzero(~(self._is_settled | (self._errors <= allowed_errors(self._values, self.settings.tol))))

    def sweep(self, number: int, rng: Generator) -> Sweep | None:
        if not len(self._open):
            return None
        if not self._transform and (record := self.refine(number, rng)):
            return record
        if self._transform or self._begin_transform(rng):
            return self._advance_transform(number, rng)
        return self._solve(number, rng)

    def _whole(self, indices: np.ndarray, values: np.ndarray, errors: Errors) -> tuple[np.ndarray, Errors]:
        """Return the Green's function and its errors, given those of (s − M)⁻¹ on the connected source."""
        pole, error = self.response.pole(self._s[indices])
        if self.response.error >= verdict.UNKNOWN_STATE:
            error = error + math.inf
        return self.response.turn * (values + pole), errors._replace(state=errors.state + error)

    def _keep(self, indices: np.ndarray, values: np.ndarray, errors: Errors, full_at: int) -> None:
        """Keep the values that are no worse than those so far."""
        for i in np.flatnonzero(errors.total <= self._errors[indices]).tolist():
            index, own = indices[i], errors.at(i)
            self._values[index], self._errors[index] = values[i], own.total
            self._causes[index] = self.cause(own, full_at, verdict.NEAR_A_POLE)

    def _new_transform(self, rng: Generator) -> Transform:
        sign, unit = self._signs[0], self._unit
        signal = self.new_signal(sign, _TYPICAL_TIME / unit, True, rng)
        frequency, points = sign * self._mean.imag, sign * self._s[self._chosen]
        return Transform(self.response, signal, points, frequency, unit, self.precision.cutoff)

    def _begin_transform(self, rng: Generator) -> bool:
        """Begin a transform for the open points on one side of the spectrum, unless solves would be quicker."""
        while self._signs and self.response.parts:
            rates = self._signs[0] * (self._s - self._mean).real
            self._chosen = self._open[rates[self._open] > 0]
            times = -math.log(min(self.precision.cutoff, 0.1)) / np.maximum(rates[self._chosen], 1e-100)
            if self._longest_worthwhile(times, 0.0):
                self._transform = self._new_transform(rng)
                return True
            self._signs.pop(0)
        return False

    def _longest_worthwhile(self, times: np.ndarray, spent: float) -> float:
        """Return the longest of the `times` that points still need which costs less than solving for them, or zero."""
        ordered, step = np.sort(times[times > 0]), 1.0 if self.method == EXACT else step_for(self.precision.steps)
        solves = np.minimum(np.arange(1, len(ordered) + 1), _SOLVES_PER_LINE)
        return float(ordered[(spent + ordered) * self._unit / step <= solves * _STEPS_PER_SOLVE].max(initial=0))

    def _figures_of(self, transform: Transform) -> tuple[np.ndarray, Errors, np.ndarray]:
        """Return the transform's values and errors, and how much longer it is worth going on for each point.

        That time is zero where the remainder is small enough, and infinite where solves would be quicker.
        """
        values, errors = self._whole(self._chosen, self._signs[0] * transform.values, transform.errors())
        # A remainder far below the error of a full bond is of no use.
        enough = np.maximum(
            allowed_errors(values, self.settings.tol), errors.seen * bool(transform.signal.truncation[2])
        )
        rates = transform.points.real + transform.decay_rate(transform.signal.samples.norm)
        with np.errstate(all="ignore"):
            logs = np.log(errors.remainder / (_REMAINDER_SHARE * enough))
            times = np.where(rates > 0, np.maximum(logs, 0) / rates, np.where(logs <= 0, 0, np.inf))
        # The time that has passed counts too, or a signal that fades ever more slowly would be followed for ever.
        longest = self._longest_worthwhile(times, transform.end / 2)
        return values, errors, np.where(times <= longest, times, np.inf)

    def _advance_transform(self, number: int, rng: Generator) -> Sweep:
        """Add one panel. After the last, keep the values, and try again more finely where that may help."""
        transform = self._transform
        assert transform
        rates, most = transform.points.real, math.inf
        if transform.end:
            times = self._figures_of(transform)[2]
            rates, most = rates[np.isfinite(times)], max(1.2 * times[np.isfinite(times)].max(), 0.1 * transform.end)
        transform.advance(float(rates.min()), most, rng)
        values, errors, times = self._figures_of(transform)
        (bond, discarded, full_at), allowed = transform.signal.truncation, allowed_errors(values, self.settings.tol)
        has_ended, is_near = times == 0, np.isfinite(times)
        self._keep(self._chosen[has_ended], values[has_ended], errors.at(has_ended), full_at)
        if (has_ended == is_near).all():
            self._transform, excess = None, np.where(has_ended, errors.total / allowed, 0)
            worst, is_short = int(excess.argmax()), np.isin(self._chosen[has_ended], self._open).any()
            if not (is_short and self.can_improve(errors.at(worst), allowed[worst], bool(full_at))):
                # A solve has the same state and the same bond to work with.
                self._is_settled[self._chosen[has_ended & (bool(full_at) | (errors.state > allowed))]] = True
                self._signs.pop(0)
        return Sweep(
            number, "time", complex(transform.end), float(errors.total[is_near].max(initial=0)), 0.0, bond, discarded
        )

    def _solution_at(self, index: int, share: float, rng: Generator) -> tuple[Solution, int]:
        """Return the solution at one point, and any limit that its bond has reached."""
        point, parts = complex(self._s[index]), self.response.parts
        if not parts:
            return Solution(point, 0 * self.response.constant, 0.0, 1 / (abs(point) + self._unit), 0.0, []), 0
        if self.method == EXACT:
            return Solution.total([self.exact(part).solved(point, rng) for part in parts]), 0

        def allowed(values: np.ndarray) -> float:
            return share / len(parts) * float(allowed_errors(values, self.settings.tol))

        self._resolvents = self._resolvents or [SweptResolvent(part, self.settings.max_bond, rng) for part in parts]
        solution = Solution.total([resolvent.solved(point, allowed) for resolvent in self._resolvents])
        return solution, max(resolvent.full_at for resolvent in self._resolvents)

    def _errors_at(self, values: np.ndarray, seen: np.ndarray, gains: np.ndarray) -> Errors:
        response, sizes = self.response, np.nan_to_num(np.abs(values).max(axis=1))
        state = (response.error * response.scale + response.energy_error * sizes) * gains + response.error * sizes
        return Errors(seen, 0 * gains, state, 0 * gains)

    def _solve(self, number: int, rng: Generator) -> Sweep:
        """Solve at the point that is worst known, and interpolate to the others."""
        indices = self._open
        excess = (self._errors / allowed_errors(self._values, self.settings.tol))[indices]
        # Among those that are not known at all, the one furthest from the solved ones tells the most.
        known = np.array([solution.point for solution in self._interpolation.solutions])
        apart = np.abs(self._s[indices, None] - known).min(axis=1) if len(known) else 0 * indices
        index = indices[np.lexsort((apart, excess))[-1:]]
        solution, full_at = self._solution_at(int(index[0]), _NODE_SHARE if len(indices) > 2 else 0.5, rng)
        own = solution.values[None], np.array([solution.error]), np.array([solution.gain])
        values, errors = self._whole(index, own[0], self._errors_at(*own))
        allowed = float(allowed_errors(values, self.settings.tol)[0])
        if not (
            errors.total[0] > allowed and errors.state[0] > errors.seen[0] and self.can_refine(errors.state[0], allowed)
        ):
            self._is_settled[index] = True
        self._keep(index, values, errors, full_at)
        if self._interpolates and solution.vectors and math.isfinite(solution.error):
            self._interpolation.add(solution)
            self._interpolate(np.setdiff1d(self._open, index), full_at)
        bond = max((x.state.bond for x in solution.vectors if self.method != EXACT), default=0)
        return Sweep(
            number, "point", solution.point / self.response.turn, float(errors.total[0]), solution.residual, bond, 0.0
        )

    def _interpolate(self, indices: np.ndarray, full_at: int) -> None:
        if not len(indices):
            return
        response = self.response
        found, of_solves, norms, residuals, nearest = self._interpolation.at(self._s[indices])
        source = math.hypot(*(part.source.norm for part in response.parts))
        gains, reach = np.maximum(norms / source, nearest), np.abs(found).max(axis=1) / (norms + 1e-300)
        own = np.maximum(reach, response.observed_size) * gains * residuals
        is_near = residuals <= max(_LARGEST_RESIDUAL * source, response.error * response.source_size)
        values, errors = self._whole(
            indices, found, self._errors_at(found, np.where(is_near, of_solves + own, np.inf), gains)
        )
        self._keep(indices, values, errors, full_at)
        # Where the bond or the state limits the solves, one more would be no better than the interpolation.
        typical = np.median([solution.error for solution in self._interpolation.solutions])
        is_limited = bool(full_at) & (own + of_solves <= 3 * typical)
        self._is_settled[indices[is_near & (is_limited | (self.is_state_final & (errors.seen < errors.state)))]] = True

    def outcomes(self, is_out_of_sweeps: bool) -> list[Curve]:
        places = self._places
        return [self.curve("z", self._values[places], self._errors[places], self._causes[places].tolist())]

    def progress(self) -> Tree:
        transform = self._transform and self._transform.figures() | {"chosen": self._chosen}
        own = {"signs": np.array(self._signs, int), "is_settled": self._is_settled, "causes": "\n".join(self._causes)}
        return super().progress() | own | {"transform": transform}

    def _restore(self, saved: Checkpoint) -> None:
        """Keep the values so far, and go on with a transform. The vectors of earlier solves are not saved."""
        (earlier,), figures = saved.outcomes, saved.progress
        if not np.array_equal(earlier.points, self.points):
            raise saved.refusal("z")
        self._values[self._places] = earlier.values.reshape(len(self._places), -1)
        self._errors[self._places], self._causes[:] = earlier.error.ravel(), figures["causes"].splitlines()
        if saved.has_same_limits:
            self.restore_goals(figures)
            self._signs, self._is_settled = figures["signs"].tolist(), figures["is_settled"]
            if "transform" in figures:
                self._chosen = figures["transform"]["chosen"]
                self._transform = self._new_transform(np.random.default_rng(0))
                self._transform.restore(figures["transform"])
