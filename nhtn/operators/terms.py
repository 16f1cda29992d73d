"""Products of on-site matrices.

A term is a tuple of (position, factor) in ascending position, and stands for the product in that order.
An odd factor carries a Jordan–Wigner string over the sites to its left.
"""

from __future__ import annotations

import cmath
import itertools
import math
from collections.abc import Iterable
from functools import lru_cache
from typing import Any, ClassVar
from weakref import WeakValueDictionary

import numpy as np

from .checks import real_if_possible
from .sites import Site


class Factor:
    """A `Factor` is an on-site matrix of definite fermion parity. Equal ones are one object, so terms hash quickly."""

    _known: ClassVar[WeakValueDictionary[tuple[bytes, int, bool], Factor]] = WeakValueDictionary()
    matrix: np.ndarray
    odd: bool

    def __new__(cls, matrix: np.ndarray, odd: bool) -> Factor:
        matrix = real_if_possible(matrix) + 0.0
        matrix.flags.writeable = False
        factor = super().__new__(cls)
        factor.matrix, factor.odd = matrix, odd
        return cls._known.setdefault((matrix.tobytes(), len(matrix), odd), factor)

    def __reduce__(self) -> tuple[Any, ...]:
        return Factor, (self.matrix, self.odd)


Term = tuple[tuple[int, Factor], ...]
Terms = dict[Term, complex]
# A part is a weight and a factor, which is None for a multiple of the identity.
Part = tuple[complex, Factor | None]


def _reduced(matrix: np.ndarray, odd: bool) -> Part:
    """Split a matrix into a weight and a factor."""
    if np.array_equal(matrix, matrix[0, 0] * np.eye(len(matrix))):
        return complex(matrix[0, 0]), None
    # Taking out i keeps products such as sy·sy real.
    return (1.0, Factor(matrix, odd)) if matrix.real.any() else (1j, Factor(matrix.imag, odd))


def collect(pairs: Iterable[tuple[Term, complex]]) -> Terms:
    """Add up the weights of equal terms, and drop the terms whose weight is zero."""
    terms: Terms = {}
    for term, weight in pairs:
        terms[term] = terms.get(term, 0) + weight
    return {term: weight for term, weight in terms.items() if weight}


def is_odd(term: Term) -> bool:
    """Return whether the term changes the fermion parity."""
    return sum(factor.odd for _, factor in term) % 2 == 1


def by_parity(site: Site, matrix: np.ndarray) -> list[Part]:
    """Split an on-site matrix into the part that keeps the fermion parity and the part that flips it."""
    flips = site.parity[:, None] != site.parity
    return [_reduced(np.where(flips == odd, matrix, 0), odd) for odd in (False, True)]


def on_site(position: int, parts: list[Part]) -> Terms:
    return collect((((position, factor),) if factor else (), weight) for weight, factor in parts)


@lru_cache(maxsize=4096)
def _product(first: Factor, second: Factor) -> Part:
    return _reduced(first.matrix @ second.matrix, first.odd != second.odd)


def multiply(first: Term, second: Term) -> tuple[Term, complex]:
    """Return the product of two terms in ascending position, and the weight that reordering and merging leave."""
    weight: complex = 1
    merged = dict(first)
    for position, factor in second:
        if factor.odd and sum(passed.odd for at, passed in first if at > position) % 2:
            weight = -weight
        if position not in merged:
            merged[position] = factor
            continue
        extra, product = _product(merged.pop(position), factor)
        weight *= extra
        if product:
            merged[position] = product
    return tuple(sorted(merged.items())), weight


@lru_cache(maxsize=4096)
def _flipped(factor: Factor, conjugate: bool, transpose: bool) -> Factor:
    matrix = factor.matrix.conj() if conjugate else factor.matrix
    return Factor(matrix.T if transpose else matrix, factor.odd)


def flipped(terms: Terms, conjugate: bool, transpose: bool) -> Terms:
    """Return the terms of the complex conjugate, the transpose, or with both the adjoint."""
    result = {}
    for term, weight in terms.items():
        # Transposing reverses the factors, and m odd ones take m(m − 1)/2 swaps to put back.
        sign = -1 if transpose and sum(factor.odd for _, factor in term) % 4 > 1 else 1
        image = tuple((position, _flipped(factor, conjugate, transpose)) for position, factor in term)
        result[image] = sign * (weight.conjugate() if conjugate else weight)
    return result


def is_hermitian(terms: Terms) -> bool:
    """Return whether the terms pair up with their adjoints. A Hermitian sum that is written otherwise may be missed."""

    def signless(pairs: Terms) -> Terms:
        signs = {term: [_signless(factor) for _, factor in term] for term in pairs}
        return collect(
            (
                tuple((at, plain) for (at, _), (_, plain) in zip(term, signs[term])),
                w * math.prod(s for s, _ in signs[term]),
            )
            for term, w in pairs.items()
        )

    mine, conjugate = signless(terms), signless(flipped(terms, conjugate=True, transpose=True))
    return all(cmath.isclose(weight, conjugate.get(term, 0), rel_tol=1e-14) for term, weight in mine.items())


@lru_cache(maxsize=4096)
def _signless(factor: Factor) -> tuple[int, Factor]:
    """Split a factor into a sign and a factor whose first nonzero real part is positive."""
    sign = -1 if factor.matrix.real[factor.matrix.real != 0][0] < 0 else 1
    return sign, Factor(sign * factor.matrix, factor.odd)


def merged_on_one_site(terms: Terms, sites: tuple[Site, ...]) -> Terms:
    """Merge a sum on a single site into one matrix, so that a product of n sums like 1 − n[i] is one term, not 2ⁿ."""
    if len(terms) < 2 or len(positions := {position for term in terms for position, _ in term}) != 1:
        return terms
    (position,) = positions
    site = sites[position]
    matrices = [weight * (term[0][1].matrix if term else np.eye(site.dim)) for term, weight in terms.items()]
    return on_site(position, by_parity(site, np.sum(matrices, axis=0)))


def _name(factor: Factor, position: int, site: Site) -> tuple[complex, str]:
    """Return a weight and a name for the factor: one of the site's operators, their adjoints, or a product of two."""
    singles = [(f"{name}[{position}]", matrix) for name, matrix in site.operators.items()]
    singles += [(f"{name}†", matrix.conj().T) for name, matrix in singles]
    products = ((f"{a} {b}", first @ second) for a, first in singles[::-1] for b, second in singles)
    for name, matrix in itertools.chain(singles, products):
        weight, known = _reduced(matrix, factor.odd)
        if known is factor:
            return 1 / weight, name
    return 1, f"matrix[{position}]"


def describe(term: Term, weight: complex, sites: tuple[Site, ...]) -> str:
    """Return the term as text, such as `-1.5 c[0]† c[1]`."""
    names = []
    for position, factor in term:
        extra, name = _name(factor, position, sites[position])
        weight *= extra
        names.append(name)
    number = f"({weight + 0j:.6g})" if weight.imag else f"{weight.real:.6g}"
    return " ".join([number, *names])
