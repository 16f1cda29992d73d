"""Multiplication of a density matrix by H from both sides, as a generator on the doubled chain."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.sparse

from ..operators.basis import Basis
from ..operators.exchange import to_quimb
from ..operators.hamiltonian import Hamiltonian
from ..operators.matrices import mpo_matrix
from ..operators.mpo import Mpo
from .lindbladian import Lindbladian


class TwoSided(Lindbladian):
    """A `TwoSided` is the map ρ → aHρ + bρH for any H, with the `factors` a and b.

    With −i and i it is the commutator, and with −½ twice it cools. It stands in for a Lindbladian without jumps, so
    that sectors, matrices and files serve it too.
    """

    def __init__(self, hamiltonian: Hamiltonian, left: complex, right: complex) -> None:
        self.hamiltonian, self.factors, self.chain = hamiltonian, (left, right), hamiltonian.chain
        self.H, self.jumps, self._is_driven = hamiltonian.operator or to_quimb(hamiltonian.mpo, self.chain), (), False

    def __reduce__(self) -> tuple[Any, ...]:
        return TwoSided, (self.hamiltonian, *self.factors)

    def _drift_matrices(self, states: Basis) -> tuple[scipy.sparse.csr_array, scipy.sparse.csr_array]:
        matrix = mpo_matrix(self.hamiltonian.mpo, states)
        return self.factors[0] * matrix, scipy.sparse.csr_array((self.factors[1] * matrix).conj().T)

    def _tilted_mpo(self, weights: Iterable[float]) -> Mpo:
        mpo = self.hamiltonian.mpo

        def doubled(indices: str) -> Mpo:
            arrays = (np.einsum(indices, array, np.eye(array.shape[1])) for array in mpo.arrays)
            return Mpo((x.reshape(len(x), x.shape[1] ** 2, x.shape[1] ** 2, -1) for x in arrays), mpo.constant)

        return doubled("wijv,ab->wiajbv").scaled(self.factors[0]) + doubled("wbav,ij->wiajbv").scaled(self.factors[1])
