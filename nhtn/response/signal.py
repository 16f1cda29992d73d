"""The values <bra|A exp(Mt)|b> as time goes on, with what is known of their errors."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from ..files.container import Tree, listed, numbered
from ..networks.vectors import LARGEST_LOG
from .problem import Response
from .propagation import Precision, Propagation

# Where the signal has faded, the precision is loosened by this power of what is left of it. A power below one keeps
# the sum of the errors finite.
_LOOSENING = 0.7


class Samples(NamedTuple):
    """`Samples` hold a number for each time at which the signal was measured.

    `seen` is the error that the comparison of two runs shows. `norm` is that of the evolved source, `lost` the part of
    it that both runs may lack, and `probe` the norm that counts of a random vector that began as large.
    """

    time: np.ndarray
    seen: np.ndarray
    norm: np.ndarray
    lost: np.ndarray
    probe: np.ndarray


class Signal:
    """A `Signal` evolves the `kets` of a response, and its `bras` if those are not fixed.

    `values` are those at the present `time`, without the constant from the stationary state. `reach` is the most that
    a vector of unit norm is taken to give a value.
    """

    def __init__(
        self, response: Response, kets: Sequence[Propagation], bras: Sequence[Propagation] | None, precision: Precision
    ) -> None:
        self._response, self._kets, self._bras, self._precision = response, kets, bras, precision
        self._all, self.time, self.reach = [*kets, *(bras or ())], 0.0, response.observed_size
        self.samples = Samples(*np.zeros((5, 0)))
        self.measure()

    def _norm_of(self, bra: Any) -> float:
        """Return the norm of an evolving bra relative to the state's own, or one for the fixed bra."""
        return bra.norm / self._response.bra.norm if bra else 1.0

    @property
    def norm(self) -> float:
        bra = 1.0 if self._bras is None else math.hypot(*(self._norm_of(x.fine) for x in self._bras))
        return bra * math.hypot(*(x.fine.norm for x in self._kets))

    @property
    def truncation(self) -> tuple[int, float, int]:
        """The truncation is the largest bond, the weight last discarded, and any limit that a bond has reached."""
        bond, discarded, limit = zip((0, 0.0, 0), *(x.truncation for x in self._all))
        return max(bond), max(discarded), max(limit)

    def step_toward(self, goal: float, rng: Generator, weight: float = 1.0) -> None:
        """Take one step, which ends at the time `goal` or before it. Errors from now on count `weight` times."""
        left = weight * self.norm / (self.samples.norm[0] + 1e-300)
        precision = Precision(*(min(x, 1) / min(left + 1e-30, 1) ** _LOOSENING for x in self._precision))
        span = min((x.span(self.time, goal, precision) for x in self._all), default=goal - self.time)
        for propagation in self._all:
            propagation.advance(self.time, span, precision, rng)
        self.time = goal if span >= goal - self.time else self.time + span

    def measure(self) -> None:
        """Update `values`, and add a sample."""
        self.values, seen, probe = np.zeros(len(self._response.constant), complex), 0.0, 0.0
        others: Sequence[Propagation | None] = [None] if self._bras is None else self._bras
        for ket, other in itertools.product(self._kets, others):
            self.values += (values := ket.values(ket.fine, other, other and other.fine))
            if ket.coarse:
                difference = float(np.abs(values - ket.values(ket.coarse, other, other and other.coarse)).max())
                seen += max(ket.error_from(difference), (other or ket).error_from(difference))
            if ket.probe:
                probe = max(probe, self._felt(ket, ket.probe, other, other and other.fine))
            if other and other.probe:
                probe = max(probe, self._felt(ket, ket.fine, other, other.probe))
        norm = self.norm
        self.reach = max(self.reach, float(np.abs(self.values).max()) / (norm + 1e-300))
        if max((x.fine.log.real for x in self._all), default=0) >= LARGEST_LOG / 2:
            seen = math.inf
        row = self.time, seen, norm, norm * max((x.lost for x in self._all), default=0.0), probe
        self.samples = Samples(*np.column_stack([self.samples, row]))

    def _felt(self, propagation: Propagation, ket: Any, other: Propagation | None, bra: Any) -> float:
        """Return the norm that counts of a ket and a bra, one of which is a probe."""
        effect = float(np.abs(propagation.values(ket, other, bra)).max()) / (self.reach + 1e-300)
        return propagation.felt(effect, ket.norm * self._norm_of(bra))

    def figures(self) -> Tree:
        parts = numbered(x.figures() for x in self._all)
        return {"parts": parts, "samples": np.array(self.samples), "values": self.values, "reach": self.reach}

    def restore(self, figures: Tree) -> None:
        for propagation, own in zip(self._all, listed(figures["parts"]), strict=True):
            propagation.restore(own)
        self.samples, self.values, self.reach = Samples(*figures["samples"]), figures["values"], figures["reach"]
        self.time = float(self.samples.time[-1])
