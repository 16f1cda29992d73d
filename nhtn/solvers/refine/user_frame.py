"""A vector of the balanced frame, taken back to the user's."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

from numpy.random import Generator

from ...files.records import SavedVector
from ...networks import measures
from ...networks.entanglement import weights_beyond_first
from ...networks.state import State, gauged
from ...sweeps.many_frames import metrics_along
from ...sweeps.two_site import Deflation, Truncation
from ...transforms.balance import Gauge
from ..verdict import magnification
from ..verdict.errors import Gap
from ..verdict.tolerances import least_residual
from ..verdict.trends import has_stalled
from .eigenpair import Eigenpair
from .vector import SweptVector

# No sweep aims at a residual above this share of the gap. Rougher ones would let the carrier slide to a close level.
_SHARE_OF_GAP = 1e-3


class UserFrameVector:
    """One vector of `pair` in the user's frame: `mapped`.

    At first that is its product with the gauge. Where this is not good enough, sweeps improve a `carrier` in the frame
    halfway, which keep it right in the two others as well. From there, neither magnifies its errors much.
    """

    def __init__(self, pair: Eigenpair, is_left: bool, saved: SavedVector | None = None) -> None:
        self._pair, self.is_left, plain = pair, is_left, pair.operator.unbalanced
        self._gauge = [-x if is_left else x for x in pair.operator.frame.gauge or []]
        self.mapped = SweptVector(plain.left if is_left else plain.right, pair.right.state, pair.right.max_bond)
        self.carrier: SweptVector | None = None
        self._source: State | None = None
        self._shares, self._drift, self._link = [0.0, 1.0], 0.0, 1.0
        if saved:
            self.carrier = SweptVector.restored(pair.operator.halfway(is_left), saved, pair.right.max_bond)
            self.mapped.residuals, self.mapped.moved = list(saved.residuals[:-1]), saved.moved
            self._map(self.carrier.state, 0.5)

    def _times(self, share: float) -> Gauge:
        return [share * x for x in self._gauge]

    @property
    def _balanced(self) -> SweptVector:
        return self._pair.left_vector if self.is_left else self._pair.right

    def _map(self, state: State, share: float) -> None:
        """Take `state` the remaining `share` of the way."""
        self.mapped.state, self._source = gauged(state, self._times(share))[0], None
        self.mapped.measure(self._pair.operator.unbalanced_value(self._pair.value))
        self.mapped.discarded = (self.carrier or self._balanced).discarded
        self._link = magnification.weakest_link(weights_beyond_first(state), has_swept=self._sweeps >= 2)

    @property
    def _sweeps(self) -> int:
        return max(len(self.mapped.residuals) - 1, 0)

    def _follow_source(self) -> None:
        if self._source is (source := self._balanced.state):
            return
        if self.carrier:
            self._drift = measures.distance(gauged(self.carrier.state, self._times(-0.5))[0], source)
        else:
            self.mapped.residuals, self.mapped.moved = [], 0.0
            self._map(source, 1.0)
        self._source = source

    @property
    def residual(self) -> float:
        self._follow_source()
        return self.mapped.residual

    @cached_property
    def _reach(self) -> float:
        return magnification.reach(self._gauge)

    @property
    def _unit(self) -> float:
        """The balanced frame's, in that of the user's."""
        return self._pair.operator.frame.unit / self._pair.operator.unbalanced.frame.unit

    def error(self, gaps: Sequence[Gap]) -> float:
        """`gaps` are those of the balanced frame."""
        self._follow_source()
        own = magnification.state_error(self.mapped, self._balanced, gaps, self._unit, self._drift)
        return max(own, magnification.lost_at_link(self._link, self._reach, self.mapped.discarded))

    def has_stalled(self) -> bool:
        """While a tail is still finding its way along the chain, the residual need not fall."""
        residuals, carrier = self.mapped.residuals, self.carrier
        if carrier is None:
            return False
        is_at_rest = self.mapped.moved < magnification.AT_REST
        if carrier.is_full and has_stalled(residuals, 2 if is_at_rest else 4, gain=0.9):
            return True
        return has_stalled(residuals, 5 if is_at_rest else 12)

    def sweep(self, gaps: Sequence[Gap], state_tol: float, rng: Generator) -> None:
        self._follow_source()
        mapped, before = self.mapped, self.mapped.state
        if self.carrier is None:
            start = gauged(self._balanced.state, self._times(0.5))[0]
            self.carrier = SweptVector(self._pair.operator.halfway(self.is_left), start, mapped.max_bond)
        carrier = self.carrier
        if (shares := self._needed_frames(carrier.state)) != self._shares or not carrier.gauges:
            self._shares, carrier.gauges = shares, [self._times(share - 0.5) for share in shares]
        # The carrier is steered by what becomes of it.
        carrier.residuals, carrier.moved = list(mapped.residuals), mapped.moved
        resolvent = magnification.resolvent(gaps, self._unit, state_tol)
        goal = min(
            state_tol * resolvent, mapped.residual, magnification.goal_at_link(self._link, self._reach, state_tol)
        )
        goal = max(goal / 2, least_residual(len(before)))
        solver, truncation = carrier.corrections(self._pair.value, goal), carrier.truncation(goal)
        coarsest = carrier.cutoff_for(max(goal, _SHARE_OF_GAP * resolvent))
        truncation = Truncation(truncation.max_bond, min(truncation.cutoff, coarsest))
        carrier.sweep(carrier.side.operator, solver, truncation, Deflation(), rng)
        self._map(carrier.state, 0.5)
        mapped.moved = measures.distance(before, mapped.state)

    def _needed_frames(self, state: State) -> list[float]:
        """As shares of the gauge. They are added to until each one's state has enough in common with the next."""

        def log_norm(share: float) -> float:
            return float(metrics_along(state.tensors, self._times(share - 0.5))[-1].logs[0])

        logs = {0.0: log_norm(0.0), 0.5: 0.0, 1.0: log_norm(1.0)}
        pending = [(0.0, 0.5), (0.5, 1.0)] * (not magnification.frames_meet(logs[0.0], 0.0, logs[1.0]))
        while pending and len(logs) < magnification.MOST_FRAMES:
            low, high = pending.pop(0)
            log = log_norm(middle := (low + high) / 2)
            if not magnification.frames_meet(logs[low], log, logs[high]):
                logs[middle] = log
                pending += [(low, middle), (middle, high)]
        return sorted(logs.keys() - {0.5})

    def saved(self) -> SavedVector | None:
        """The carrier, with the figures of the mapped vector."""
        return replace(self.mapped.saved(), state=self.carrier.state) if self.carrier else None

    def rest(self) -> None:
        if self.carrier:
            self.carrier.rest()
