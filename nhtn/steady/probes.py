"""Operators that are swept beside a steady state, to find a second one or a slow mode."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.random import Generator

from ..eigen.verdict.errors import RESIDUAL_ROUNDING
from ..networks import densities, measures
from ..networks.state import State
from ..sweeps.trends import has_stalled
from . import verdict as steady
from .density_solve import DensitySolve
from .null_vector import NullVectorSolve


class Probe:
    """A `Probe` bounds the gap by a `solve` for an operator σ, beside `known`, a null vector of the same generator.

    The part of σ outside that, x = σ − <known|σ> known, has ‖Lx‖/‖x‖ of at least the gap. `bounds` holds that ratio
    after each sweep. This kind is deflated against the null vector, and so ends on the slowest mode that it can find.
    """

    def __init__(self, solve: NullVectorSolve, known: NullVectorSolve) -> None:
        self.solve, self._known, self.bounds = solve, known, list[float]()

    def measure(self) -> Probe:
        """Append a bound on the gap, from ‖Lx‖ ≤ ‖Lσ‖ + |<known|σ>| ‖L known‖ and ‖x‖ = `distance`."""
        self.solve.measure()
        residuals = self.solve.vector.residual + self._known.vector.residual * math.sqrt(1 - self.distance**2)
        self.bounds.append((residuals + RESIDUAL_ROUNDING) / (self.distance + 1e-300))
        return self

    @property
    def distance(self) -> float:
        """The distance is the sine of the angle between σ and `known`."""
        return min(measures.distance(self._known.vector.state, self.solve.vector.state), 1.0)

    @property
    def gap(self) -> float:
        return min(self.bounds)

    def sweep(self, rng: Generator) -> None:
        self.solve.sweep(rng, [self._known.vector.state])
        self.measure()

    def is_finished(self) -> bool:
        return self.gap <= steady.NO_GAP or has_stalled(self.bounds, self.solve.patience, gain=0.5)

    def points_to_second(self) -> bool:
        """Return whether x looks like a second null vector, going by ‖Lx‖ and its Rayleigh quotient."""
        states = self.solve.vector.state, self._known.vector.state
        weights, operator = np.array([1, -measures.overlap(*states[::-1])]), self.solve.vector.side.operator
        matrix = np.array([[measures.matrix_element(a, operator, b) for b in states] for a in states])
        quotient = abs(weights.conj() @ matrix @ weights) / (self.distance**2 + 1e-300)
        return steady.points_to_second(self.gap, quotient, len(states[0]))

    def figures(self) -> dict[str, Any]:
        return self.solve.figures() | {"bounds": np.array(self.bounds)}

    def restore(self, state: State, figures: dict[str, Any], has_same_limits: bool) -> Probe:
        self.solve.restore(state, figures, has_same_limits)
        self.bounds = figures["bounds"].tolist()
        return self


class Restart(Probe):
    """A `Restart` solves for the steady state again, from a start far from the first, and should end on `known`.

    On its way to another state its bound keeps falling, so it stops once that has levelled off. If it `must_agree`, or
    has come upon a very slow mode, it is followed until it agrees with `known` or stalls.

    At a finite bond the residuals are too large for such bounds. If it `goes_by_values`, it is followed until its
    values are as near to those of `known` as that was at the same bond. `apart` holds their distance after each sweep.
    """

    def __init__(self, solve: NullVectorSolve, known: DensitySolve, must_agree: bool = False) -> None:
        super().__init__(solve, known)
        self._known: DensitySolve = known
        self._must_agree, self.goes_by_values, self.apart = must_agree, False, list[float]()

    def measure(self) -> Probe:
        self.apart.append(
            steady.difference(densities.pair_matrices(self.solve.vector.state), self._known.pair_matrices)
        )
        return super().measure()

    @property
    def has_come_back(self) -> bool:
        ladder = self._known.ladder
        return self.apart[-1] <= max(steady.CAME_BACK, 2 * ladder.error, 2 * ladder.apart_at(self.solve.bond))

    @property
    def _is_followed(self) -> bool:
        return self._must_agree or self.gap < steady.least_usual_gap(len(self._known.vector.state))

    @property
    def _worse(self) -> NullVectorSolve:
        """The worse of the two solves has the larger residual, which limits how close they can come."""
        return max(self.solve, self._known, key=lambda solve: solve.vector.residual)

    @property
    def _is_stuck(self) -> bool:
        return self.solve.has_stalled() and has_stalled(self.apart, self.solve.patience)

    def waits_for_known(self) -> bool:
        """Return whether `known` has to improve before the two can agree."""
        return self._is_followed and not self.goes_by_values and not self.is_finished() and self._worse is self._known

    def sweep(self, rng: Generator) -> None:
        if not self.waits_for_known():
            is_gaining = len(self.bounds) > 2 and self.bounds[-1] < self.bounds[-2] / 2
            if (is_gaining or self._is_stuck) and (bond := self.solve.next_bond):
                self.solve.move_to(bond)
            self.solve.sweep(rng)
        self.measure()

    def is_finished(self) -> bool:
        if self.distance <= steady.AGREED or self.gap <= steady.UNRESOLVABLE_GAP:
            return True
        if self.goes_by_values:
            is_at_top = self.solve.bond >= self._known.bond or not self.solve.next_bond
            return self.has_come_back or (self._is_stuck and is_at_top)
        return self._worse.is_exhausted() if self._is_followed else has_stalled(self.bounds, 2, gain=0.5)

    def points_to_second(self) -> bool:
        if self.distance <= steady.AGREED:
            return False
        # At a full bond, truncation sets the residual, so a small bound cannot be put down to a slow mode.
        is_truncated = self._worse.is_full and self.gap < steady.least_usual_gap(len(self._known.vector.state))
        return self.gap <= steady.UNRESOLVABLE_GAP or is_truncated or super().points_to_second()

    def figures(self) -> dict[str, Any]:
        return super().figures() | {"apart": np.array(self.apart)}

    def restore(self, state: State, figures: dict[str, Any], has_same_limits: bool) -> Probe:
        self.apart = figures["apart"].tolist()
        return super().restore(state, figures, has_same_limits)
