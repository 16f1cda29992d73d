"""The MPO of a map ρ → Σ AρB† on density matrices, which is Σ A ⊗ conj(B).

It is built *interleaved*: the ket of site i is site 2i, and its bra is site 2i + 1. That form has dim² entries per
pair of bond indices, and already tells the norm, the bonds and the conserved charges. Sweeps need *doubled* sites,
whose basis state i·dim + j stands for |i><j|, and which have dim⁴.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import DTypeLike

from ..operators import Operator, Site
from ..operators.build import mpo_from_terms
from ..operators.elimination import clean_product
from ..operators.memory import SMALLER_SITES, fits_in_memory
from ..operators.mpo import Mpo, Shape
from ..operators.terms import Factor, Term, Terms, collect

# The pairs (A, B) stand for the map ρ → Σ AρB†.
Pairs = list[tuple[Operator, Operator]]
# Scaling and centring a doubled MPO, and joining its sites in pairs, take at least this many times its own memory.
_COPIES = 5


def interleaved_mpo(pairs: Pairs) -> Mpo:
    sites = pairs[0][0].chain.sites
    terms = (_superoperator_terms(ket._terms, bra._terms, sites) for ket, bra in pairs)
    # With the place in the doubled basis as their charge, no bond index mixes a step of the ket with one of the bra.
    halves = {dim: [Site(dim, step * np.arange(dim)) for step in (dim, 1)] for dim in {site.dim for site in sites}}
    chain = tuple(half for site in sites for half in halves[site.dim])
    return mpo_from_terms(collect(itertools.chain.from_iterable(terms)), chain)


def doubled_shapes(interleaved: Mpo) -> list[Shape]:
    kets, bras = interleaved.arrays[::2], interleaved.arrays[1::2]
    return [(len(ket), ket.shape[1] ** 2, ket.shape[1] ** 2, bra.shape[3]) for ket, bra in zip(kets, bras)]


def check_doubled_fits(shapes: Sequence[Shape], dtype: DTypeLike) -> None:
    needed = _COPIES * sum(map(math.prod, shapes)) * np.dtype(dtype).itemsize
    fits_in_memory(needed, "the MPO on density matrices", SMALLER_SITES)


def doubled_mpo(interleaved: Mpo) -> Mpo:
    shapes, arrays = doubled_shapes(interleaved), []
    check_doubled_fits(shapes, interleaved.dtype)
    for ket, bra, shape in zip(interleaved.arrays[::2], interleaved.arrays[1::2], shapes):
        product = clean_product(ket.reshape(-1, len(bra)), bra).reshape(*ket.shape[:3], *bra.shape[1:])
        arrays.append(product.swapaxes(2, 3).reshape(shape))
    return Mpo(arrays, interleaved.constant)


def unit_of(interleaved: Mpo) -> float:
    """Return the size of a typical coupling: the root mean square of the map per doubled site."""
    return interleaved.centred().norm() / math.sqrt(len(interleaved) / 2) or 1.0


def _superoperator_terms(ket: Terms, bra: Terms, sites: tuple[Site, ...]) -> Iterable[tuple[Term, complex]]:
    """Yield the interleaved terms of ρ → A ρ B†, for A = `ket` and B = `bra`."""
    kets, bras = (
        [(_written_out(term, sites, is_bra), weight) for term, weight in side.items()]
        for side, is_bra in ((ket, False), (bra, True))
    )
    for (left, x), (right, y) in itertools.product(kets, bras):
        yield tuple(sorted(left + right)), x * y.conjugate()


def _written_out(term: Term, sites: tuple[Site, ...], is_bra: bool) -> Term:
    """Return the term on the kets, or its conjugate on the bras, with Jordan–Wigner strings written as matrices."""
    factors, string, written = dict(term), False, []
    for at in range(term[-1][0] if term else -1, -1, -1):
        factor = factors.get(at)
        if factor or (string and sites[at].parity.any()):
            written.append((2 * at + is_bra, _with_string(factor, sites[at], string, is_bra)))
        string ^= bool(factor and factor.odd)
    return tuple(written)


@lru_cache(maxsize=4096)
def _with_string(factor: Factor | None, site: Site, string: bool, is_bra: bool) -> Factor:
    matrix = (factor.matrix if factor else np.eye(site.dim)) * (1 - 2 * site.parity * string)
    return Factor(matrix.conj() if is_bra else matrix, False)
