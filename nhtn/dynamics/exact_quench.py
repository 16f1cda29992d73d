"""A quench on all the amplitudes of its sector."""

from __future__ import annotations

import cmath
import math
from functools import cached_property

import numpy as np
import scipy.sparse
from numpy.random import Generator

from ..eigen.verdict.tolerances import EPS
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
from .quench import Quench, Values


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
        may_grow = not self._entries and abs(matrix + matrix.conj().T).max() > 0
        return Propagator(matrix, self._support, float(self._quench.times[-1]), may_grow)

    def _size(self) -> float:
        """Return the norm of the vector, or its trace under a Lindbladian."""
        vector = self._pair[:, 0]
        return float(abs(self._entries.trace @ vector) if self._entries else np.linalg.norm(vector)) + 1e-300

    @property
    def log_norm(self) -> float:
        return self._log.real + math.log(self._size())

    def step_toward(self, goal: float, rng: Generator) -> None:
        time = min(self.time + self._propagator.longest, goal)
        pair, log = self._propagator.advance(self._pair, time - self.time, rng)
        self._log += log - 1j * self._constant * (time - self.time)
        self._pair, self.time = pair, time
        noise = self._entries.trace_norm_bound(pair[:, 1]) if self._entries else np.linalg.norm(pair[:, 1])
        self.error = steady.bounded(self.error, 2 * float(noise) / self._size())

    @cached_property
    def _observed_matrices(self) -> dict[str, list[scipy.sparse.csr_array]]:
        """The observables are sparse matrices; under a Lindbladian, each is the row that takes ρ to Tr Oρ."""
        entries, observables = self._entries, self._quench.observables
        basis = entries.states if entries else self._basis
        matrices = {name: [matrix_of(op, basis) for op in x.found] for name, x in observables.items()}
        return {name: list(map(entries.expectation_row, x)) for name, x in matrices.items()} if entries else matrices

    def observed(self) -> Values:
        vector = np.ascontiguousarray(self._pair[:, 0]) / self._size()
        bra = 1 / np.atleast_1d(self._entries.trace @ vector) if self._entries else vector.conj()
        return {
            name: np.array([bra @ (op @ vector) for op in x], complex) for name, x in self._observed_matrices.items()
        }

    def next_attempt(self, tol: float) -> None:
        return None

    def state(self) -> tuple[State, float]:
        quench, max_bond = self._quench, self._settings.max_bond
        vector = self._pair[:, int(not self._pair[:, 0].any())]
        vector = vector * cmath.exp(1j * self._log.imag) if self._log.imag else vector
        whole = from_amplitudes(vector, self._basis, quench.space.sector)
        if whole.bond <= max_bond:
            return whole, 0.0
        state = from_amplitudes(vector, self._basis, quench.space.sector, max_bond)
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
