"""The two-site time-dependent variational principle (Haegeman et al., Phys. Rev. B 94, 165116, 2016)."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..krylov import Exponential, LinearMap
from ..networks import measures
from ..networks.block_mpo import BlockMpo
from ..networks.state import State
from .growth import affordable_bond
from .sweeper import Sweeper
from .two_site import Deflation, Truncation


class TDVP:
    """A `TDVP` holds a unit vector that evolves under exp(t · `generator`), and the log of the norm it would have.

    What truncation takes off is not counted in `log_norm`.
    """

    def __init__(self, generator: BlockMpo, state: State, log_norm: float = 0.0) -> None:
        self._sweeper, self.log_norm = Sweeper(generator, state), log_norm

    @property
    def _needs_expansion(self) -> bool:
        """Two sites hold every state that a term between neighbours leads to, but not those of a longer one."""
        return self._sweeper.operator.has_long_terms

    @property
    def state(self) -> State:
        return self._sweeper.state

    @property
    def discarded(self) -> float:
        return self._sweeper.discarded

    def set_generator(self, generator: BlockMpo) -> None:
        if generator is not self._sweeper.operator:
            self._sweeper = Sweeper(generator, self.state)

    def mean(self) -> complex:
        """Return the generator's mean value. The next sweep takes over the environments that this needs."""
        self._sweeper.prepare()
        return self._sweeper.mean()

    def sweep(self, time: float, truncation: Truncation, deflation: Deflation | None = None) -> None:
        """Take a step of first order. Two of them, which go in opposite directions, make one of second order."""
        tolerance = max(0.1 * truncation.cutoff**0.5, 1e-15)
        if not (self._needs_expansion and self.state.bond < truncation.max_bond):
            truncation = Truncation(truncation.max_bond, truncation.cutoff)
        self._sweeper.deflation = deflation or Deflation()
        logs = self._sweeper.sweep(Exponential(time, tolerance), truncation, between=Exponential(-time, tolerance))
        self.log_norm += sum(logs).real

    def rough_sweep(self, time: float, truncation: Truncation, deflation: Deflation | None = None) -> None:
        """Sweep a start whose error is measured afterwards, so that its bond may shrink to what fits in memory."""
        bond = affordable_bond(self.state, self._sweeper.operator, truncation.max_bond)
        self.sweep(time, replace(truncation, max_bond=bond), deflation)

    def expand_subspace(self, truncation: Truncation) -> None:
        """Expand the bonds by the states that long terms lead to, from both sides, before the first step."""
        for _ in range(2 if self._needs_expansion else 0):
            self.sweep(0.0, truncation)

    def projection_error(self) -> float:
        """Return ‖(1 − P)A|ψ>‖: the rate at which amplitude is lost because a step changes only two sites at a time.

        P is the sum of the projectors on each pair of sites, less those on each site between two pairs. The squares
        that are subtracted leave a rate of about 1e-7 unresolved, which counts as lost.
        """
        state, generator = self.state, self._sweeper.operator
        if not generator.has_long_terms:
            return 0.0
        mean = measures.matrix_element(state, generator, state)

        def measure(apply: LinearMap, vector: np.ndarray) -> tuple[complex, np.ndarray]:
            return float(np.linalg.norm(apply(vector) - mean * vector) ** 2), vector

        squares = Sweeper(generator, state).sweep(measure, Truncation(state.bond), between=measure)
        # Pψ = ψ, so with B = A − mean the square is ‖Bψ‖² − <Bψ|P|Bψ>. The sweep gave pairs and sites in turn.
        whole = measures.residual(generator, mean, state) ** 2
        return math.sqrt(abs(whole - sum(squares[::2]) + sum(squares[1::2])))
