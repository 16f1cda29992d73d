"""The generator of an open quantum system, and its form as an operator on a chain of doubled sites."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import scipy.sparse
from quimb.tensor import MatrixProductOperator

from ..operators import Chain, Operator, Site
from ..operators.build import mpo_from_terms
from ..operators.exchange import to_quimb
from ..operators.memory import fits_in_memory
from ..operators.mpo import Mpo
from ..operators.terms import Factor, Term, Terms, collect, describe


class Lindbladian:
    """A `Lindbladian` is the generator of dρ/dt = −i[H, ρ] + Σ (JρJ† − {J†J, ρ}/2).

    Parameters
    ----------
    H : Operator
        It must be Hermitian.
    jumps : sequence of Operator
        Any operators on the chain of H, each including the square root of its rate. Those that are zero are left out.

    Attributes
    ----------
    chain : Chain
    H : Operator
    jumps : tuple of Operator
    """

    def __init__(self, H: Operator, jumps: Iterable[Operator]) -> None:
        if not isinstance(H, Operator):
            raise TypeError(f"H must be an nhtn operator, not {type(H).__name__}; for none, use 0 * chain.op(...)[0]")
        if isinstance(jumps, str) or not isinstance(jumps, Iterable):
            raise TypeError(f"jumps must be a sequence of operators, such as [jump], not {type(jumps).__name__}")
        given = list(jumps)
        for number, jump in enumerate(given):
            if not isinstance(jump, Operator) and not (np.isscalar(jump) and jump == 0):
                raise TypeError(f"jump {number} must be an nhtn operator, not {type(jump).__name__}")
            if isinstance(jump, Operator) and jump.chain != H.chain:
                raise ValueError(f"jump {number} acts on {jump.chain!r}, a different chain from H's {H.chain!r}")
        _check_hermitian(H)
        self.chain, self.H = H.chain, H
        self._given, self._kept = given, [i for i, x in enumerate(given) if isinstance(x, Operator) and x._terms]
        self.jumps = tuple(given[i] for i in self._kept)

    def __reduce__(self) -> tuple[Any, ...]:
        return Lindbladian, (self.H, self._given)

    def __repr__(self) -> str:
        count = len(self.jumps)
        return f"<Lindbladian with {count} jump{'' if count == 1 else 's'} on {self.chain!r}>"

    def to_sparse(self) -> scipy.sparse.csr_array:
        """Return the matrix that takes ``rho.ravel()`` to that of Lρ. QuTiP flattens by columns instead."""
        what, advice = f"to_sparse() on {len(self.chain)} sites", "use fewer sites, or to_mpo()"
        fits_in_memory(40 * math.prod(site.dim for site in self.chain.sites) ** 2, what, advice)
        drift, jumps = self._drift.to_sparse(), [jump.to_sparse() for jump in self.jumps]
        one = scipy.sparse.eye_array(drift.shape[0], format="csr")
        pairs = [(drift, one), (one, drift), *((jump, jump) for jump in jumps)]
        fits_in_memory(60 * sum(ket.nnz * bra.nnz for ket, bra in pairs), what, advice)
        return scipy.sparse.csr_array(sum(scipy.sparse.kron(ket, bra.conj(), format="csr") for ket, bra in pairs))

    def to_mpo(self) -> MatrixProductOperator:
        """Return L as a quimb MPO on doubled sites, whose basis state i·dim + j stands for |i><j|."""
        return to_quimb(self._mpo, Chain([Site(site.dim**2) for site in self.chain.sites]))

    @cached_property
    def _drift(self) -> Operator:
        """The drift K = −iH − Σ J†J/2 evolves the ket between jumps: Lρ = Kρ + ρK† + Σ JρJ†."""
        return -1j * self.H - sum(jump.dag() * jump for jump in self.jumps) / 2

    @cached_property
    def _mpo(self) -> Mpo:
        """The MPO of L acts on doubled sites, whose basis state i·dim + j stands for |i><j|."""
        return self._tilted_mpo([1.0] * len(self.jumps))

    def _tilted_mpo(self, weights: Iterable[float]) -> Mpo:
        """Return the MPO of ρ → Kρ + ρK† + Σ w JρJ†, with a weight w for each jump."""
        sites, one, drift = self.chain.sites, (self.H**0)._terms, self._drift
        jumps = (((float(weight) * jump)._terms, jump._terms) for weight, jump in zip(weights, self.jumps))
        pairs = [(drift._terms, one), (one, drift._terms), *jumps]
        terms = collect(itertools.chain.from_iterable(_superoperator_terms(ket, bra, sites) for ket, bra in pairs))
        return mpo_from_terms(terms, tuple(Site(site.dim**2) for site in sites))

    @cached_property
    def _unit(self) -> float:
        """The unit is the size of a typical coupling: the root mean square of L per site."""
        return self._mpo.centred().norm() / math.sqrt(len(self.chain)) or 1.0


def _check_hermitian(H: Operator) -> None:
    if not mpo_from_terms(H._terms, H.chain.sites).is_hermitian():
        excess = (H - H.dag())._terms
        term = max(excess.keys() & H._terms.keys(), key=lambda term: abs(excess[term]))
        raise ValueError(
            f"a Lindbladian needs a Hermitian H, but the term {describe(term, H._terms[term], H.chain.sites)} is not "
            "matched by its conjugate: loss and gain belong in the jumps"
        )


def _superoperator_terms(ket: Terms, bra: Terms, sites: tuple[Site, ...]) -> Iterable[tuple[Term, complex]]:
    """Yield the terms of ρ → A ρ B†, for A = `ket` and B = `bra`. On doubled sites that map is A ⊗ conj(B)."""
    kets, bras = ([(_written_out(term, sites), weight) for term, weight in side.items()] for side in (ket, bra))
    for (left, x), (right, y) in itertools.product(kets, bras):
        positions = sorted(left.keys() | right.keys())
        yield tuple((at, _doubled(left.get(at), right.get(at), sites[at].dim)) for at in positions), x * y.conjugate()


def _written_out(term: Term, sites: tuple[Site, ...]) -> dict[int, Factor]:
    """Return the term's factors by position, with its Jordan–Wigner strings written out as matrices."""
    factors, string, written = dict(term), False, {}
    for at in range(term[-1][0] if term else -1, -1, -1):
        factor = factors.get(at)
        if factor or (string and sites[at].parity.any()):
            written[at] = _with_string(factor, sites[at], string)
        string ^= bool(factor and factor.odd)
    return written


@lru_cache(maxsize=4096)
def _with_string(factor: Factor | None, site: Site, string: bool) -> Factor:
    return Factor((factor.matrix if factor else np.eye(site.dim)) * (1 - 2 * site.parity * string), False)


@lru_cache(maxsize=256)
def _doubled(ket: Factor | None, bra: Factor | None, dim: int) -> Factor:
    return Factor(np.kron(ket.matrix if ket else np.eye(dim), bra.matrix.conj() if bra else np.eye(dim)), False)
