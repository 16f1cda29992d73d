"""Sweeps that solve a linear equation Ax = b (Kühner and White, Phys. Rev. B 60, 335, 1999)."""

from __future__ import annotations

import cmath
import math

import numpy as np

from ..blocks.effective import EffectiveOperator
from ..krylov import GMRES, LinearMap
from ..networks.block_mpo import BlockMpo
from ..networks.vectors import Vector
from .sweeper import Sweeper
from .two_site import Truncation


class LinearSweeper:
    """A `LinearSweeper` improves `solution`, by solving the equation projected on each pair of sites in turn."""

    def __init__(self, operator: BlockMpo, source: Vector, start: Vector) -> None:
        self._sweeper, self._unit = (
            Sweeper(operator, start.state.times(cmath.exp(1j * (start.log - source.log).imag))),
            source.log,
        )
        self._sweeper.source, self._norm = source.state, math.exp((start.log - source.log).real)

    @property
    def solution(self) -> Vector:
        return Vector(self._sweeper.state, self._unit + math.log(self._norm))

    @property
    def discarded(self) -> float:
        return self._sweeper.discarded

    def sweep(self, solver: GMRES, truncation: Truncation) -> None:
        """Sweep once. The solver's tolerance is relative to ‖b‖."""

        def solve(apply: LinearMap, unit: np.ndarray) -> tuple[complex, np.ndarray]:
            assert isinstance(apply, EffectiveOperator)
            found = solver(apply, apply.source, self._norm * unit.astype(complex))
            # A pair whose basis holds nothing of b keeps its vector, so that the next has a basis to work in.
            if not (norm := float(np.linalg.norm(found))) > 1e-14 * self._norm:
                return self._norm, unit
            self._norm = norm
            return norm, found / norm

        self._sweeper.sweep(solve, truncation)
