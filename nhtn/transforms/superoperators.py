"""The MPO of a map ρ → Σ AρB† on density matrices."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from ..operators import Operator, Site
from ..operators.build import mpo_from_terms
from ..operators.memory import SMALLER_SITES, fits_in_memory
from ..operators.mpo import Mpo
from ..operators.terms import Factor, Term, Terms, collect

# The pairs (A, B) stand for the map ρ → Σ AρB†.
Pairs = list[tuple[Operator, Operator]]


def superoperator_mpo(pairs: Pairs) -> Mpo:
    """Return the MPO of ρ → Σ AρB† on doubled sites."""
    sites = pairs[0][0].chain.sites
    # Each site has a dense array with at least two bond indices on either side, and building one takes several more.
    entries = [site.dim**4 for site in sites]
    fits_in_memory(64 * sum(entries) + 256 * max(entries), "the MPO of this Lindbladian", SMALLER_SITES)
    terms = (_superoperator_terms(ket._terms, bra._terms, sites) for ket, bra in pairs)
    return mpo_from_terms(collect(itertools.chain.from_iterable(terms)), tuple(Site(site.dim**2) for site in sites))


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
