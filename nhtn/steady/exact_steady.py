"""A steady state from the sparse matrix of its sector."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator

from ..exact.stationary import stationary
from ..files.records import SavedProcess
from ..networks import densities
from ..networks.amplitudes import from_amplitudes, to_amplitudes
from ..networks.state import State
from ..operators.basis import Basis
from ..runs.history import Sweep
from ..runs.settings import EXACT, Settings
from ..transforms.liouville import Liouvillian
from ..transforms.vectorized import Vectorized
from . import verdict as steady
from .result import SteadyState


class ExactSteady:
    """A `Process` of one sweep."""

    def __init__(self, space: Liouvillian, settings: Settings) -> None:
        self._space, self._settings, self.history = space, settings, list[Sweep]()
        self._result: SteadyState | None = None

    def sweep(self, number: int, rng: Generator) -> Sweep | None:
        if self._result:
            return None
        space, max_bond, basis = self._space, self._settings.max_bond, Basis.of(self._space.sector)
        generator = Vectorized(space.generator, basis)
        found = stationary(generator, rng)
        whole = from_amplitudes(found.entries, basis, space.sector)
        rho = whole if whole.bond <= max_bond else from_amplitudes(found.entries, basis, space.sector, max_bond)
        entries = to_amplitudes(rho, basis)
        cut = steady.difference(densities.reduced_matrices(rho), densities.reduced_matrices(whole))
        error = steady.bounded(found.error + cut + steady.ROUNDING)
        residual = float(np.linalg.norm(generator.matrix @ entries))
        converged, verdict = steady.exact_verdict(error, found.gap, cut, self._settings)
        figures = error, residual, densities.purity(rho), converged, verdict
        self._result = SteadyState(*figures, EXACT, [], rho, space, self._settings)
        discarded = max(1 - abs(np.vdot(entries, found.entries) / np.linalg.norm(found.entries)) ** 2, 0.0)
        return Sweep(number, "steady", 0j, error, residual, rho.bond, discarded)

    def result(self) -> SteadyState:
        assert self._result
        return replace(self._result, history=list(self.history))

    def progress(self) -> tuple[dict[str, State], dict[str, Any]]:
        return {}, {"finished": True}

    def restore(self, saved: SavedProcess, has_same_limits: bool) -> None:
        earlier = SteadyState._restored(saved)
        self.history[:] = earlier.history
        # With no sweep left, the earlier result is all that there is.
        if has_same_limits or len(self.history) >= (self._settings.max_sweeps or math.inf):
            self._result = earlier
