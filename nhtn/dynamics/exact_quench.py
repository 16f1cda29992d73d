"""A quench on all the amplitudes of its sector."""

from __future__ import annotations

import cmath
import math
from functools import cached_property

import numpy as np
import scipy.sparse
from numpy.random import Generator

from ..eigen.verdict.tolerances import EPS
from ..exact.driven_propagator import DrivenPropagator
from ..exact.operator_matrices import matrix_of
from ..exact.propagator import Propagator
from ..files.container import Tree
from ..networks.amplitudes import from_amplitudes, to_amplitudes
from ..networks.state import State
from ..operators.basis import Basis
from ..runs.settings import Settings
from ..steady import verdict as steady
from ..steady.initial import ANY_BOND
from ..transforms.liouville import Liouvillian
from ..transforms.vectorized import Vectorized
from . import verdict as dynamics
from .observed import Values
from .quench import Quench

# A driven run reports and saves this many times on its way.
_DRIVEN_STEPS = 20


class ExactQuench:
    """An `ExactQuench` is an `Integrator` on the sparse matrix of the sector, whose only error is rounding.

    The two columns of `_pair` are the vector and a random estimate of that error, which evolves beside it.
    """

    truncation = 0, 0.0

    def __init__(self, quench: Quench, settings: Settings) -> None:
        self._quench, self._settings, space = quench, settings, quench.space
        self._basis = Basis.of(space.sector)
        self._entries = Vectorized(space.generator, self._basis) if isinstance(space, Liouvillian) else None
        start = to_amplitudes(quench.start(ANY_BOND), self._basis)
        self._support = np.flatnonzero(start)
        # The factorizations that a start has been through round all its entries alike.
        noise = EPS * np.random.default_rng(0).normal(size=len(start)) * (start != 0)
        self._pair, self.time, self.error = np.column_stack([start, noise]), 0.0, steady.ROUNDING
        self._log = complex(-math.log(self._size()))

    @cached_property
    def _constant(self) -> complex:
        """The constant term of H is kept out of the matrix, where a large one would cost digits."""
        space = self._quench.space
        return 0 if self._entries else space.operator._terms.get((), 0) if space.operator else space.mpo.constant

    @cached_property
    def _propagator(self) -> Propagator:
        space = self._quench.space
        if self._entries:
            matrix = self._entries.matrix
        else:
            rest = space.operator - self._constant if space.operator else space.mpo.shifted(-self._constant)
            matrix = -1j * matrix_of(rest, self._basis)
        # Neither a unitary evolution nor that of a Lindbladian lets an error grow.
        may_grow = not self._quench.keeps_trace and abs(matrix + matrix.conj().T).max() > 0
        return Propagator(matrix, self._support, float(self._quench.times[-1]), may_grow)

    @cached_property
    def _driven(self) -> DrivenPropagator:
        drive = self._quench.drive
        assert drive
        return DrivenPropagator(
            drive.matrices(self._quench.space, self._basis), drive.coefficients.at, drive.coefficients.cuts
        )

    def _size(self) -> float:
        """Return the norm of the vector, or its trace under a Lindbladian."""
        vector = self._pair[:, 0]
        return float(abs(self._entries.trace @ vector) if self._entries else np.linalg.norm(vector)) + 1e-300

    @property
    def log_norm(self) -> float:
        return self._log.real + math.log(self._size())

    def step_toward(self, goal: float, rng: Generator) -> None:
        if self._quench.drive:
            time = min(self.time + self._quench.times[-1] / _DRIVEN_STEPS, goal)
            pair, log = self._driven.advance(self._pair, self.time, time, rng)
        else:
            time = min(self.time + self._propagator.longest, goal)
            pair, log = self._propagator.advance(self._pair, time - self.time, rng)
            log -= 1j * self._constant * (time - self.time)
        self._pair, self.time, self._log = pair, time, self._log + log
        noise = self._entries.trace_norm_bound(pair[:, 1]) if self._entries else np.linalg.norm(pair[:, 1])
        self.error = steady.bounded(self.error, 2 * float(noise) / self._size() + self._quench.drive_error(time))

    @cached_property
    def _observed_matrices(self) -> dict[str, list[scipy.sparse.csr_array]]:
        """The observables are sparse matrices; under a Lindbladian, each is the row that takes ρ to Tr Oρ."""
        entries = self._entries
        matrices = self._quench.observed.matrices(entries.states if entries else self._basis)
        return {name: list(map(entries.expectation_row, x)) for name, x in matrices.items()} if entries else matrices

    def observed(self) -> Values:
        vector = np.ascontiguousarray(self._pair[:, 0]) / self._size()
        bra = 1 / np.atleast_1d(self._entries.trace @ vector) if self._entries else vector.conj()
        matrices, observed = self._observed_matrices, self._quench.observed
        values = {name: np.array([bra @ (op @ vector) for op in x], complex) for name, x in matrices.items()}
        return values | (observed.of_functions(self._as_state(ANY_BOND)) if observed.functions else {})

    def _as_state(self, max_bond: int) -> State:
        vector = self._pair[:, int(not self._pair[:, 0].any())]
        phase = self._quench.phase * (cmath.exp(1j * self._log.imag) if self._log.imag else 1)
        return from_amplitudes(vector, self._basis, self._quench.space.sector, max_bond).times(phase)

    def next_attempt(self, tol: float) -> None:
        return None

    def state(self) -> tuple[State, float]:
        quench, max_bond = self._quench, self._settings.max_bond
        if (whole := self._as_state(ANY_BOND)).bond <= max_bond:
            return whole, 0.0
        state = self._as_state(max_bond)
        return state, steady.difference(quench.matrices(state), quench.matrices(whole))

    def cause(self, tol: float) -> str:
        if not self.error <= tol:
            return dynamics.ROUNDING_GROWS
        advice = self._settings.advice_on_bond(self._settings.max_bond)
        return f"The observed values are exact, but the last state is not. {advice}"

    def progress(self) -> Tree:
        return {"time": self.time, "error": self.error, "amplitudes": self._pair, "log": self._log}

    def restore(self, figures: Tree) -> bool:
        self.time, self.error, self._pair, self._log = (figures[x] for x in ("time", "error", "amplitudes", "log"))
        return True
