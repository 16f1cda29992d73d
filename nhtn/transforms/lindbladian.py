"""The generator of an open quantum system, and its form as an operator on a chain of doubled sites."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse
from quimb.tensor import MatrixProductOperator

from ..operators import Chain, Operator, Site
from ..operators.basis import Basis
from ..operators.build import mpo_from_terms
from ..operators.exchange import to_quimb
from ..operators.list_form import Piece, is_list_form, pieces_of
from ..operators.matrices import sparse_matrix
from ..operators.memory import fits_in_memory
from ..operators.mpo import Mpo
from ..operators.terms import describe
from .superoperators import doubled_mpo, interleaved_mpo, unit_of


class Lindbladian:
    """A `Lindbladian` is the generator of dρ/dt = −i[H, ρ] + Σ (JρJ† − {J†J, ρ}/2).

    Parameters
    ----------
    H : Operator, or list
        It must be Hermitian. ``[H0, [H1, f], ...]`` stands for H0 + f(t) H1 + …, of which only the sum has to be.
    jumps : sequence of Operator
        Any operators on the chain of H, each including the square root of its rate. Those that are zero are left out.
        An entry ``[J, g]`` stands for g(t) J, and any list form for its sum. Only `evolve` and `trajectories` take a
        Lindbladian that depends on time.

    Attributes
    ----------
    chain : Chain
    H : Operator, or list
    jumps : tuple
    """

    def __init__(self, H: Any, jumps: Iterable[Any]) -> None:
        if not (isinstance(H, Operator) or is_list_form(H)):
            raise TypeError(f"H must be an nhtn operator, not {type(H).__name__}; for none, use 0 * chain.op(...)[0]")
        if isinstance(jumps, str) or not isinstance(jumps, Iterable):
            raise TypeError(f"jumps must be a sequence of operators, such as [jump], not {type(jumps).__name__}")
        self._pieces, given = pieces_of("H", H), list(jumps)
        self.chain: Chain = getattr(self._pieces[0].operator, "chain", None)  # type: ignore[assignment]
        every = [[] if np.isscalar(x) and x == 0 else _jump_pieces(number, x) for number, x in enumerate(given)]
        for piece in itertools.chain(self._pieces, *every):
            if not isinstance(piece.operator, Operator):
                raise TypeError(f"{piece.name} must be an nhtn operator, not {type(piece.operator).__name__}")
            if (chain := piece.operator.chain) != self.chain:
                raise ValueError(f"{piece.name} acts on {chain!r}, a different chain from H's {self.chain!r}")
        self.H = _fixed_or_listed(self._pieces)
        self._given: list[Any] = [_fixed_or_listed(x) if x else 0 for x in every]
        self._kept = [i for i, pieces in enumerate(every) if any(x.operator._terms for x in pieces)]
        self.jumps, self._jump_pieces = tuple(self._given[i] for i in self._kept), [every[i] for i in self._kept]
        self._is_driven = any(map(is_list_form, (self.H, *self.jumps)))
        if not is_list_form(self.H):
            _check_hermitian(self.H)

    def _check_fixed(self) -> None:
        if self._is_driven:
            raise ValueError("this Lindbladian depends on time, which only nhtn.evolve and nhtn.trajectories allow")

    def __reduce__(self) -> tuple[Any, ...]:
        return Lindbladian, (self.H, self._given)

    def __repr__(self) -> str:
        count = len(self.jumps)
        return f"<Lindbladian with {count} jump{'' if count == 1 else 's'} on {self.chain!r}>"

    def to_sparse(self) -> scipy.sparse.csr_array:
        """Return the matrix that takes ``rho.ravel()`` to that of Lρ. QuTiP flattens by columns instead."""
        self._check_fixed()
        what, advice = f"to_sparse() on {len(self.chain)} sites", "use fewer sites, or to_mpo()"
        fits_in_memory(40 * math.prod(site.dim for site in self.chain.sites) ** 2, what, advice)
        drift, jumps = self._drift.to_sparse(), [jump.to_sparse() for jump in self.jumps]
        one = scipy.sparse.eye_array(drift.shape[0], format="csr")
        pairs = [(drift, one), (one, drift), *((jump, jump) for jump in jumps)]
        fits_in_memory(60 * sum(ket.nnz * bra.nnz for ket, bra in pairs), what, advice)
        return scipy.sparse.csr_array(sum(scipy.sparse.kron(ket, bra.conj(), format="csr") for ket, bra in pairs))

    def to_mpo(self) -> MatrixProductOperator:
        """Return L as a quimb MPO on doubled sites, whose basis state i·dim + j stands for |i><j|."""
        self._check_fixed()
        return to_quimb(doubled_mpo(self._interleaved), Chain([Site(site.dim**2) for site in self.chain.sites]))

    @cached_property
    def _drift(self) -> Operator:
        """The drift K = −iH − Σ J†J/2 evolves the ket between jumps: Lρ = Kρ + ρK† + Σ JρJ†."""
        return -1j * self.H - sum(jump.dag() * jump for jump in self.jumps) / 2

    def _drift_matrices(self, states: Basis) -> tuple[scipy.sparse.csr_array, scipy.sparse.csr_array]:
        """Return the matrices K and K′ of the terms Kρ + ρK′† on `states`."""
        # A constant in H drops out of L, and would only cost digits.
        terms = dict(self._drift._terms)
        terms[()] = complex(terms.get((), 0)).real
        return (matrix := sparse_matrix(terms, states)), matrix

    @cached_property
    def _interleaved(self) -> Mpo:
        """This is the MPO of L, with the ket and the bra of each site as two sites."""
        return self._tilted([1.0] * len(self.jumps))

    def _tilted(self, weights: Iterable[float]) -> Mpo:
        """Return the interleaved MPO of ρ → Kρ + ρK† + Σ w JρJ†, with a weight w for each jump."""
        one, drift = self.H**0, self._drift
        jumps = ((float(weight) * jump, jump) for weight, jump in zip(weights, self.jumps))
        return interleaved_mpo([(drift, one), (one, drift), *jumps])

    @cached_property
    def _unit(self) -> float:
        return unit_of(self._interleaved)


def _jump_pieces(number: int, jump: Any) -> list[Piece]:
    # A list of operators alone is far likelier to be meant as several jumps than as their sum.
    if not (isinstance(jump, Operator) or (is_list_form(jump) and not all(isinstance(x, Operator) for x in jump))):
        raise TypeError(
            f"jump {number} must be an nhtn operator, or a pair [operator, function of time], not {type(jump).__name__}"
        )
    return pieces_of(f"jump {number}", jump)


def _fixed_or_listed(pieces: list[Piece]) -> Any:
    """Return the sum of the pieces if none depends on time, and else their list form."""
    if any(x.coefficient for x in pieces):
        return [[x.operator, x.coefficient] if x.coefficient else x.operator for x in pieces]
    return sum((x.operator for x in pieces[1:]), pieces[0].operator)


def _check_hermitian(H: Operator) -> None:
    if not mpo_from_terms(H._terms, H.chain.sites).is_hermitian():
        excess = (H - H.dag())._terms
        term = max(excess.keys() & H._terms.keys(), key=lambda term: abs(excess[term]))
        raise ValueError(
            f"a Lindbladian needs a Hermitian H, but the term {describe(term, H._terms[term], H.chain.sites)} is not "
            "matched by its conjugate: loss and gain belong in the jumps"
        )
