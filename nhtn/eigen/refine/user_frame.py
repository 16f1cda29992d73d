"""A vector of the balanced frame, taken back to the user's."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from ...networks import measures
from ...networks.entanglement import schmidt_tails
from ...networks.state import State, gauged
from ...sweeps.trends import has_stalled
from ...sweeps.two_site import Deflation, Truncation
from ...transforms.balance import Gauge
from ..progress import SavedVector
from ..verdict import magnification
from ..verdict.errors import Gap
from ..verdict.tolerances import least_residual
from .eigenpair import Eigenpair
from .vector import SweptVector

# No sweep truncates to a residual above this share of the gap, which would let the vector slide to a close level.
_SHARE_OF_GAP = 1e-3


class UserFrameVector:
    """A `UserFrameVector` holds `mapped`, the right or left vector of `pair` in the user's frame.

    At first that is the balanced vector times the gauge. Where this is not good enough, sweeps improve `intermediate`,
    the vector in the frame halfway, and keep it accurate in the two others as well. From there, neither
    magnifies its errors much.
    """

    def __init__(self, pair: Eigenpair, is_left: bool, saved: SavedVector | None = None) -> None:
        self._pair, self.is_left, plain = pair, is_left, pair.operator.unbalanced
        self._gauge = [-x if is_left else x for x in pair.operator.frame.gauge or []]
        self.mapped = SweptVector(plain.left if is_left else plain.right, pair.right.state, pair.right.max_bond)
        self.intermediate: SweptVector | None = None
        self._sources: tuple[object, object] = None, None
        self._shares, self._drift, self._weak_link_factor = [0.0, 1.0], 0.0, 0.0
        if saved:
            self.intermediate = SweptVector.restored(pair.operator.halfway(is_left), saved, pair.right.max_bond)
            self.mapped.residuals, self.mapped.moved = list(saved.residuals[:-1]), saved.moved

    def _partial_gauge(self, share: float) -> Gauge:
        """Return S^share as logarithms, where S takes this vector from the balanced frame to the user's."""
        return [share * x for x in self._gauge]

    @property
    def _middle(self) -> float:
        return self._pair.operator.middle

    @property
    def _balanced(self) -> SweptVector:
        return self._pair.left_vector if self.is_left else self._pair.right

    def _update(self) -> None:
        """Recompute `mapped` and its error terms, if the pair or the intermediate vector has changed."""
        mapped, intermediate, source = self.mapped, self.intermediate, self._balanced
        if self._sources == (source.state, intermediate and intermediate.state):
            return
        if not intermediate:
            mapped.residuals, mapped.moved = [], 0.0
        if not intermediate or intermediate.state is not self._sources[1]:
            mapped.state = gauged(
                (intermediate or source).state, self._partial_gauge(1 - self._middle if intermediate else 1.0)
            )[0]
            mapped.measure(self._pair.operator.unbalanced_value(self._pair.value))
            mapped.discarded = (intermediate or source).discarded
        self._sources = source.state, intermediate and intermediate.state
        balanced = gauged(intermediate.state, self._partial_gauge(-self._middle))[0] if intermediate else source.state
        self._drift = measures.distance(balanced, source.state) if intermediate else 0.0
        # Nothing tunnels where no term crosses.
        is_coupled = np.array([len(array) > 2 for array in mapped.side.mpo.arrays[1:]], bool)
        crossings = schmidt_tails(balanced)[is_coupled]
        self._weak_link_factor = magnification.past_weak_links(crossings, magnification.reach(self._gauge))

    @property
    def residual(self) -> float:
        self._update()
        return self.mapped.residual

    @property
    def _unit(self) -> float:
        """The unit is the balanced frame's coupling, measured in that of the user's frame."""
        return self._pair.operator.frame.unit / self._pair.operator.plain.unit

    def error(self, gaps: Sequence[Gap]) -> float:
        """Estimate the error of `mapped`, given the `gaps` of the balanced frame."""
        self._update()
        own = magnification.state_error(self.mapped, self._balanced, gaps, self._unit, self._drift)
        return min(max(own, self._weak_link_factor * self.mapped.residual), 1.0)

    def has_stalled(self) -> bool:
        """Return whether sweeps have stopped lowering the residual of `mapped`.

        It waits longer while the vector moves: the residual need not fall while a tail still travels along the chain.
        """
        if not (intermediate := self.intermediate):
            return False
        self._update()
        residuals = self.mapped.residuals
        is_at_rest = self.mapped.moved < magnification.AT_REST
        if intermediate.is_full and has_stalled(residuals, 2 if is_at_rest else 4, gain=0.9):
            return True
        return has_stalled(residuals, 5 if is_at_rest else 12)

    def sweep(self, gaps: Sequence[Gap], state_tol: float, rng: Generator) -> None:
        """Sweep the vector in the intermediate frame once, toward an error of `state_tol` in the user's."""
        self._update()
        mapped, before = self.mapped, self.mapped.state
        if self.intermediate is None:
            self.intermediate = SweptVector(self._pair.operator.halfway(self.is_left), self._start(), mapped.max_bond)
        intermediate = self.intermediate
        if (shares := self._needed_frames(intermediate.state)) != self._shares or not intermediate.gauges:
            self._shares, intermediate.gauges = shares, [self._partial_gauge(share - self._middle) for share in shares]
        # The residuals in the user's frame are what counts, so they set the precision of the sweep.
        intermediate.residuals, intermediate.moved = list(mapped.residuals), mapped.moved
        resolvent = magnification.resolvent(gaps, self._unit, state_tol)
        goal = min(state_tol * resolvent, state_tol / self._weak_link_factor, mapped.residual)
        goal = max(goal / 2, least_residual(len(before)))
        solver, truncation = intermediate.local_solver(self._pair.value, goal), intermediate.truncation(goal)
        coarsest = intermediate.cutoff_for(max(goal, _SHARE_OF_GAP * resolvent))
        truncation = Truncation(truncation.max_bond, min(truncation.cutoff, coarsest))
        intermediate.sweep(intermediate.side.operator, solver, truncation, Deflation(), rng)
        self._update()
        mapped.max_bond = intermediate.max_bond
        mapped.moved = measures.distance(before, mapped.state)

    def _start(self) -> State:
        """Return the balanced state, taken to the intermediate frame.

        Where faint terms leave a product state, the first part of a steep gauge is skipped: it would only magnify
        noise.
        """
        state = self._balanced.state
        is_product = self._middle > 0.5 and schmidt_tails(state).max(initial=0) < magnification.LARGEST_MOTION
        return gauged(state, self._partial_gauge(1 - self._middle if is_product else self._middle))[0]

    def _needed_frames(self, state: State) -> list[float]:
        """Return the frames in which sweeps must keep the state accurate, as shares of the gauge.

        Intervals are halved until the state in each frame has enough in common with that in the next.
        """

        def log_norm(share: float) -> float:
            return gauged(state, self._partial_gauge(share - self._middle))[1]

        own, start = self._middle, 2 * self._middle - 1
        logs = {start: log_norm(start), own: 0.0, 1.0: log_norm(1.0)}
        pending = [] if magnification.frames_meet(logs[start], 0.0, logs[1.0]) else [(start, own), (own, 1.0)]
        while pending and len(logs) < magnification.MOST_FRAMES:
            low, high = pending.pop(0)
            log = log_norm(middle := (low + high) / 2)
            if not magnification.frames_meet(logs[low], log, logs[high]):
                logs[middle] = log
                pending += [(low, middle), (middle, high)]
        return sorted({0.0, *logs} - {own})

    def saved(self) -> SavedVector | None:
        """Return the state in the intermediate frame, if there is one, with the residuals of `mapped`."""
        if not self.intermediate:
            return None
        self._update()
        return replace(self.mapped.saved(), state=self.intermediate.state)

    def free_environments(self) -> None:
        """Free the environments."""
        if self.intermediate:
            self.intermediate.free_environments()
