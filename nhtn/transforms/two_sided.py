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

    def _tilted(self, weights: Iterable[float]) -> Mpo:
        mpo, on_kets, on_bras = self.hamiltonian.mpo, [], []
        for array in mpo.arrays:
            left, dim, _, right = array.shape
            on_kets += [array, _passing(right, dim)]
            on_bras += [_passing(left, dim), array.swapaxes(1, 2)]
        return Mpo(on_kets, mpo.constant).scaled(self.factors[0]) + Mpo(on_bras, mpo.constant).scaled(self.factors[1])


def _passing(bond: int, dim: int) -> np.ndarray:
    """Return the MPO tensor that leaves its site alone, and passes every bond index on."""
    return np.einsum("ab,ij->aijb", np.eye(bond), np.eye(dim))
