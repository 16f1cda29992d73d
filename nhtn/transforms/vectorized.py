"""A Lindbladian as a sparse matrix on the entries of ρ, straight from the matrices of H and the jumps."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import cached_property

import numpy as np
import scipy.sparse

from ..operators.basis import Basis, located
from ..operators.checks import real_if_possible
from ..operators.matrices import sparse_matrix
from .lindbladian import Lindbladian
from .superoperators import Pairs


class Vectorized:
    """A `Vectorized` holds L as a sparse matrix on `basis`, a basis of the doubled chain.

    Entry e of that basis is |`kets[e]`><`bras[e]`|, where both are positions in the list `states`.
    """

    def __init__(self, L: Lindbladian, basis: Basis) -> None:
        self._generator, sites = L, L.chain.sites
        digits = [np.concatenate(np.divmod(column, site.dim)) for column, site in zip(basis.digits, sites)]
        self.states, places = Basis.spanning(sites, digits)
        self.kets, self.bras = np.split(places, 2)

    @cached_property
    def _drifts(self) -> tuple[scipy.sparse.csr_array, scipy.sparse.csr_array]:
        return self._generator._drift_matrices(self.states)

    @property
    def drift(self) -> scipy.sparse.csr_array:
        """The drift is K = −iH − Σ J†J/2 on `states`, so that Lρ = Kρ + ρK† + Σ JρJ†."""
        return self._drifts[0]

    @cached_property
    def matrix(self) -> scipy.sparse.csr_array:
        return self.tilted([1.0] * len(self._generator.jumps))

    def tilted(self, weights: Iterable[float]) -> scipy.sparse.csr_array:
        """Return the matrix of ρ → Kρ + ρK† + Σ w JρJ†, with a weight w for each jump."""
        one = scipy.sparse.eye_array(len(self.states), format="csr")
        jumps = (sparse_matrix(jump._terms, self.states) for jump in self._generator.jumps)
        total = self._superoperator(self.drift, one) + self._superoperator(one, self._drifts[1])
        total = sum((self._superoperator(w * jump, jump) for w, jump in zip(weights, jumps)), total)
        return scipy.sparse.csr_array((real_if_possible(total.data), total.indices, total.indptr), total.shape)

    def of_pairs(self, pairs: Pairs) -> scipy.sparse.csr_array:
        """Return the matrix of ρ → Σ AρB†."""
        first, *others = (self._superoperator(*(sparse_matrix(x._terms, self.states) for x in pair)) for pair in pairs)
        return sum(others, first)

    @cached_property
    def _keys(self) -> tuple[np.ndarray, np.ndarray]:
        """The keys are the numbers ket · len(states) + bra in ascending order, with the entry that has each."""
        keys = self.kets * len(self.states) + self.bras
        return keys[order := keys.argsort()], order

    def _superoperator(self, left: scipy.sparse.csr_array, right: scipy.sparse.csr_array) -> scipy.sparse.csr_array:
        """Return the matrix of ρ → left ρ right†."""
        first = left.tocsc()[:, self.kets].tocoo()
        second = right.tocsc()[:, self.bras[first.col]].tocoo()
        keys, order = self._keys
        places, is_inside = located(first.row[second.col].astype(np.int64) * len(self.states) + second.row, keys)
        values, columns = first.data[second.col] * second.data.conj(), first.col[second.col]
        indices = order[places[is_inside]], columns[is_inside]
        return scipy.sparse.csr_array((values[is_inside], indices), shape=(len(keys),) * 2)

    @cached_property
    def trace(self) -> np.ndarray:
        """This row vector takes the entries of ρ to Tr ρ."""
        return (self.kets == self.bras).astype(float)

    def expectation_row(self, operator: scipy.sparse.csr_array) -> scipy.sparse.csr_array:
        """Return the row vector that takes the entries of ρ to Tr Oρ, for an operator O on `states`."""
        return scipy.sparse.csr_array(operator[self.bras, self.kets].reshape(1, -1))

    def trace_norm_bound(self, entries: np.ndarray) -> float:
        """Bound the trace norm of an n × n matrix with these entries: it is at most Σ|ρᵢⱼ|, and √n times ‖ρ‖_F."""
        return float(min(np.abs(entries).sum(), math.sqrt(len(self.states)) * np.linalg.norm(entries)))
