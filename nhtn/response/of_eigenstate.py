"""The response of an eigenstate."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
import scipy.sparse
from numpy.random import Generator

from ..eigen.further import refined_level
from ..eigen.result import Result
from ..eigen.verdict.evidence import UNCONFIRMED
from ..exact.operator_matrices import matrices_between, matrix_of
from ..networks.amplitudes import to_amplitudes
from ..networks.state import State, gauged
from ..operators.basis import Basis
from ..operators.mpo import Mpo
from ..transforms.balance import gauged_mpo
from ..transforms.frame import Frame
from . import verdict
from .operators import Operators
from .problem import Part, Response


class EigenResponse(Response):
    """An `EigenResponse` has M = −i(H − E).

    Biorthogonal values are taken in the balanced frame, where the gauge cancels between the two vectors. Those that
    put <r| on the left depend on the frame, and are taken in the user's.
    """

    turn = -1j

    def __init__(self, result: Result, operators: Operators, kind: str, is_in_time: bool) -> None:
        vectors, space = result._vectors, result._space
        # For a multiple of a Hermitian H the two kinds are one.
        self._is_right = kind == "right" and not Frame.of(space.mpo, space.sector).hermitian
        if not self._is_right:
            ket, bra, error = *self._balanced_pair(result), max(vectors.pair_error, float(result.coalesced))
        elif vectors.right:
            ket, bra, error = vectors.right, vectors.right, result.state_error
        else:
            # This only stands in until the state has been refined.
            ket = bra = gauged(vectors.balanced_right, vectors.gauge)[0] if vectors.gauge else vectors.balanced_right
            error = 1.0
        super().__init__(result, operators, ket, bra, error)
        self.energy_error = result.energy_error
        self.doubt = verdict.UNCONFIRMED_LEVEL if result.search == UNCONFIRMED else ""
        bra_evolves = is_in_time and (self._is_right or operators.closing is not None)
        self._set_source(self._images(operators.source, self.ket), not (self._is_right or bra_evolves))
        if bra_evolves:
            closing = operators.closing
            pieces = [self.bra] if closing is None else [x for x, _ in self._images(closing, self.bra, True)]
            self.bra_parts = [Part(self, space.sector.with_total(x.total), x, is_bra=True) for x in pieces]
            sizes = [x.norm / self.bra.norm for x in pieces]
            self.source_size *= max(math.hypot(*sizes), 1.0 if closing is None else operators.size(closing, self.gauge))

    def _balanced_pair(self, result: Result) -> tuple[State, State]:
        """Set the gauge, and return the right and the left vector in it."""
        vectors, space = result._vectors, result._space
        self.gauge = vectors.gauge
        if not (vectors.gauge and space.kept_states):
            return vectors.balanced_right, vectors.balanced_left
        # The result's gauge leaves out the states of a site that its sector lacks, and B may lead to those.
        self.gauge = Frame.of(space.mpo, space.sector).balanced(math.pi).gauge
        change = [old - new for old, new in zip(vectors.gauge, self.gauge or [0 * x for x in vectors.gauge])]
        return gauged(vectors.balanced_right, change)[0], gauged(vectors.balanced_left, [-x for x in change])[0]

    @cached_property
    def _excitation_energy(self) -> Mpo:
        """The excitation energy is H − E in the frame of the gauge."""
        return (gauged_mpo(self.space.mpo, self.gauge) if self.gauge else self.space.mpo).shifted(-self.state.energy)

    def pole(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return <A><B>/s and its error. At s = 0 a residue that is zero within its error counts as no pole."""
        if self.mean_of_source is None:
            return super().pole(points)
        sizes = float(np.abs(self.means).max()) * self.source_size + abs(self.mean_of_source) * self.observed_size
        error, is_zero = (self.error + verdict.LEAST_ERROR) * (sizes + self.error * self.scale), points == 0
        inverses = np.where(is_zero, 0, 1 / np.where(np.abs(points) < 1e-150, 1e-150, points))
        at_zero = 0.0 if np.abs(self.constant).max() <= error else math.inf
        return np.outer(inverses, self.constant), np.where(is_zero, at_zero, error * np.abs(inverses))

    def generator(self, part: Part) -> Mpo:
        return (self._excitation_energy.dag() if part.is_bra else self._excitation_energy).scaled(-1j)

    def matrices(self, part: Part, basis: Basis) -> tuple[scipy.sparse.csr_array, scipy.sparse.csr_array]:
        operator, energy, own = self.space.operator, self.state.energy, Basis.of(self.space.sector)
        matrix = matrix_of(operator - energy if operator else self.space.mpo.shifted(-energy), basis, self.gauge)
        bra = scipy.sparse.csr_array((to_amplitudes(self.bra.state, own) * np.exp(self.bra.log)).conj()[None])
        rows = [bra @ x for x in matrices_between(self.operators.observed.found, own, basis, self.gauge)]
        return -1j * (matrix.conj().T if part.is_bra else matrix).tocsr(), scipy.sparse.vstack(rows, "csr")

    def refined(self, goal: float, method: str, max_bond: int, rng: Generator) -> Result:
        return refined_level(self.state, goal, self._is_right, max_bond, rng)
