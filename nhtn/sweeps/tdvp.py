"""The two-site time-dependent variational principle (Haegeman et al., 2016), on the sweeps of `DMRG2`."""

from __future__ import annotations

import math

import numpy as np

from ..blocks.sandwich import EffectiveOperator
from ..networks import measures
from ..networks.block_mpo import BlockMpo
from ..networks.state import State
from .dmrg import DMRG2
from .local_solvers import Exponential
from .two_site import Deflation, Truncation


class TDVP:
    """A unit vector under exp(t·`generator`), and the logarithm of the norm that it would have.

    What truncation takes off is not counted in that.
    """

    def __init__(self, generator: BlockMpo, state: State, log_norm: float = 0.0) -> None:
        self._dmrg, self.log_norm = DMRG2._on_blocks(generator, state, np.random.default_rng(0), ()), log_norm
        # Two sites hold every state that a term between neighbours leads to, but not those of a longer one.
        self._needs_expansion = generator.has_long_terms

    @property
    def state(self) -> State:
        return self._dmrg._current

    @property
    def discarded(self) -> float:
        return self._dmrg._discarded

    def sweep(self, time: float, truncation: Truncation, deflation: Deflation | None = None) -> None:
        """A step of first order. Two of them, which go in opposite directions, make one of second order."""
        tolerance = max(0.1 * truncation.cutoff**0.5, 1e-15)
        self._dmrg.sweep(
            "L" if self.state.centre else "R",
            max_bond=truncation.max_bond,
            cutoff=truncation.cutoff,
            expansion=truncation.expansion * (self._needs_expansion and self.state.bond < truncation.max_bond),
            solver=Exponential(time, tolerance),
            back=Exponential(-time, tolerance),
            deflation=deflation,
        )
        self.log_norm += sum(self._dmrg.local_energies.pop()).real

    def expand_subspace(self, truncation: Truncation) -> None:
        """Before the first step, from both sides."""
        for _ in range(2 * self._needs_expansion):
            self.sweep(0.0, truncation)

    def projection_error(self) -> float:
        """‖(1 − P)A|ψ>‖: the rate at which amplitude is lost because a step changes only two sites at a time.

        P is the sum of the projectors on each pair of sites, less those on each site between two pairs. The squares
        that are subtracted leave a rate of about 1e-7 unresolved, which counts as lost.
        """
        state, generator = self.state, self._dmrg._operator
        if not generator.has_long_terms:
            return 0.0
        mean, squares = measures.matrix_element(state, generator, state), []

        def measure(apply: EffectiveOperator, vector: np.ndarray) -> tuple[complex, np.ndarray]:
            squares.append(np.linalg.norm(apply(vector) - mean * vector) ** 2)
            return 0.0, vector

        copy = DMRG2._on_blocks(generator, state, np.random.default_rng(0), ())
        copy.sweep("L" if state.centre else "R", max_bond=state.bond, cutoff=0.0, solver=measure, back=measure)
        whole = measures.residual(generator, mean, state) ** 2
        return math.sqrt(abs(whole - sum(squares[::2]) + sum(squares[1::2])))
