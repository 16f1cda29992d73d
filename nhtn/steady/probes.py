"""Operators that are swept beside a steady state, to find a second one or a slow mode."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.random import Generator

from ..eigen.verdict.errors import RESIDUAL_ROUNDING
from ..networks import measures
from ..networks.state import State
from ..sweeps.trends import has_stalled
from . import verdict as steady
from .settling import Settling


class Probe:
    """A `settling` operator σ, beside `known`, a null vector of the same generator.

    Its part outside that, x = σ − <known|σ> known, has ‖Lx‖/‖x‖ of at least the gap. `bounds` holds that ratio after
    each sweep. This kind is deflated against the null vector, and so ends on the slowest mode that it can find.
    """

    def __init__(self, settling: Settling, known: Settling) -> None:
        self.settling, self._known, self.bounds = settling, known, list[float]()

    def measure(self) -> Probe:
        self.settling.measure()
        residuals = self.settling.vector.residual + self._known.vector.residual * math.sqrt(1 - self.distance**2)
        self.bounds.append((residuals + RESIDUAL_ROUNDING) / (self.distance + 1e-300))
        return self

    @property
    def distance(self) -> float:
        return min(measures.distance(self._known.vector.state, self.settling.vector.state), 1.0)

    @property
    def gap(self) -> float:
        return min(self.bounds)

    def sweep(self, rng: Generator) -> None:
        self.settling.sweep(rng, [self._known.vector.state])
        self.measure()

    def is_finished(self) -> bool:
        return self.gap <= steady.NO_GAP or has_stalled(self.bounds, self.settling.patience, gain=0.5)

    def points_to_second(self) -> bool:
        states = self.settling.vector.state, self._known.vector.state
        weights, operator = np.array([1, -measures.overlap(*states[::-1])]), self.settling.vector.side.operator
        matrix = np.array([[measures.matrix_element(a, operator, b) for b in states] for a in states])
        quotient = abs(weights.conj() @ matrix @ weights) / (self.distance**2 + 1e-300)
        return steady.points_to_second(self.gap, quotient, len(states[0]))

    def figures(self) -> dict[str, Any]:
        return self.settling.figures() | {"bounds": np.array(self.bounds)}

    def restore(self, state: State, figures: dict[str, Any], has_same_limits: bool) -> Probe:
        self.settling.restore(state, figures, has_same_limits)
        self.bounds = figures["bounds"].tolist()
        return self


class Restart(Probe):
    """Solves for the steady state again, from a start far from the first, and should end on `known`.

    On its way to another state its bound keeps falling, so it stops once that has levelled off. If it `must_arrive`,
    or has come upon a very slow mode, it is followed until it agrees with `known` or stalls.
    """

    def __init__(self, settling: Settling, known: Settling, must_arrive: bool = False) -> None:
        super().__init__(settling, known)
        self._must_arrive = must_arrive

    @property
    def _is_followed(self) -> bool:
        return self._must_arrive or self.gap < steady.least_usual_gap(len(self._known.vector.state))

    @property
    def _laggard(self) -> Settling:
        """The two can only come as close as the worse is to a steady state."""
        return max(self.settling, self._known, key=lambda settling: settling.vector.residual)

    def holds_up_known(self) -> bool:
        return self._is_followed and not self.is_finished() and self._laggard is self._known

    def sweep(self, rng: Generator) -> None:
        if not self.holds_up_known():
            is_gaining = len(self.bounds) > 2 and self.bounds[-1] < self.bounds[-2] / 2
            self.settling.sweep(rng, may_grow=self._is_followed or is_gaining)
        self.measure()

    def is_finished(self) -> bool:
        if self.distance <= steady.AGREED or self.gap <= steady.UNRESOLVABLE_GAP:
            return True
        return self._laggard.has_stalled() if self._is_followed else has_stalled(self.bounds, 2, gain=0.5)

    def points_to_second(self) -> bool:
        if self.distance <= steady.AGREED:
            return False
        # At a full bond, the residual is that of truncation and tells of no mode.
        is_cut = self._laggard.vector.is_full and self.gap < steady.least_usual_gap(len(self._known.vector.state))
        return self.gap <= steady.UNRESOLVABLE_GAP or is_cut or super().points_to_second()
