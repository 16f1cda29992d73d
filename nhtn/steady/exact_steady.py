"""A steady state from the sparse matrix of its sector."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator

from ..exact.stationary import limit, stationary
from ..files.container import Tree
from ..networks import densities
from ..networks.amplitudes import from_amplitudes, to_amplitudes
from ..networks.state import truncated
from ..operators.basis import Basis
from ..runs.checkpoint import Checkpoint
from ..runs.history import Sweep
from ..runs.settings import EXACT, Settings
from ..transforms.liouville import Liouvillian
from ..transforms.vectorized import Vectorized
from . import verdict as steady
from .initial import ANY_BOND, Start
from .result import SteadyState


class ExactSteady:
    """`ExactSteady` solves Lρ = 0 by sparse algebra, which the driver counts as a single sweep.

    With a `start`, it gives the solution that this ends in.
    """

    def __init__(
        self, space: Liouvillian, settings: Settings, saved: Checkpoint | None, start: Start | None = None
    ) -> None:
        self._space, self._settings, self._start = space, settings, start
        self._found: list[SteadyState] = saved.outcomes if saved and saved.has_same_limits else []

    def sweep(self, number: int, rng: Generator) -> Sweep | None:
        if self._found:
            return None
        space, max_bond, basis = self._space, self._settings.max_bond, Basis.of(self._space.sector)
        generator = Vectorized(space.generator, basis)
        if self._start:
            found = limit(generator, to_amplitudes(self._start(ANY_BOND), basis), rng)
        else:
            found = stationary(generator, rng)
        whole = from_amplitudes(found.entries, basis, space.sector)
        rho = whole if whole.bond <= max_bond else from_amplitudes(found.entries, basis, space.sector, max_bond)
        entries = to_amplitudes(rho, basis)
        truncation = steady.difference(densities.pair_matrices(rho), densities.pair_matrices(whole))
        error = steady.bounded(found.error + truncation + steady.ROUNDING)
        residual = float(np.linalg.norm(generator.matrix @ entries))
        samples = {} if rho is whole else {"lower": truncated(rho, (max_bond + 1) // 2)}
        converged, verdict = steady.exact_verdict(error, found.gap, truncation, self._settings)
        result = SteadyState(
            error=error, residual=residual, purity=densities.purity(rho), converged=converged, verdict=verdict,
            method=EXACT, _rho=rho, _samples=samples, _space=space, _settings=self._settings,
        )  # fmt: skip
        self._found = [result]
        discarded = max(1 - abs(np.vdot(entries, found.entries) / np.linalg.norm(found.entries)) ** 2, 0.0)
        return Sweep(number, "steady", 0j, error, residual, rho.bond, discarded)

    def outcomes(self, is_out_of_sweeps: bool) -> list[SteadyState]:
        return self._found

    def progress(self) -> Tree:
        return {"finished": True, "start": self._start and self._start(self._settings.max_bond)}
