"""What the terms of a Lindbladian tell about its strong symmetries: operators that commute with H and every jump.

Each one leaves a steady state in each of its eigenspaces (Buča and Prosen, 2012), and one that nearly commutes leaves a
slow mode. There is none if H, the jumps and their adjoints generate every operator.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from ..operators import Operator, Site
from ..operators.build import mpo_from_terms
from ..operators.sector import Sector
from ..operators.terms import Factor, Term, Terms, collect, multiply
from ..transforms.lindbladian import Lindbladian

# Terms that act at a lower rate than this, in couplings, are not relied on: without them a mode would be that slow.
_LEAST_RATE = 0.01


def has_no_strong_symmetry(L: Lindbladian) -> bool:
    """Return whether L can be shown, site by site, to have no strong symmetry.

    Jumps on one site may generate all its operators. If H couples such a site to just one site that is not yet
    covered, the operators that it couples to there are generated too.
    """
    sites, unit, generated = L.chain.sites, L._unit, defaultdict[int, list[np.ndarray]](list)
    for jump in L.jumps:
        if len(support := _support(jump._terms)) == 1:
            generated[min(support)].append(
                np.sum([w * term[0][1].matrix for term, w in jump._terms.items() if term], 0)
            )
    covered = {i for i, matrices in generated.items() if _generate_all([x / math.sqrt(unit) for x in matrices])}
    touching: dict[int, Terms] = defaultdict(dict)
    for term, weight in L.H._terms.items():
        if (abs(weight) * math.prod(np.linalg.norm(x.matrix, 2) for _, x in term) / unit) ** 2 >= _LEAST_RATE:
            for position, _ in term:
                touching[position][term] = weight / unit
    pending = list(covered)
    while pending:
        i = pending.pop()
        outward = {term: weight for term, weight in touching[i].items() if not _support([term]) <= covered}
        if len(others := _support(outward) - {i}) == 1 and _generate_all(_coupled_operators(outward, i, sites)):
            covered |= others
            # A covered neighbour of the new site may now couple to just one site that is not covered.
            pending += _support(touching[min(others)]) & covered
    return len(covered) == len(sites)


def _support(terms: Iterable[Term]) -> set[int]:
    return {position for term in terms for position, _ in term}


def _coupled_operators(terms: Terms, position: int, sites: Sequence[Site]) -> list[np.ndarray]:
    """Return the operators Bₐ in terms Σ Aₐ ⊗ Bₐ on two sites, where the Aₐ at `position` are traceless."""
    dim, products = sites[position].dim, []
    for term, weight in terms.items():
        own, other = (factor.matrix for _, factor in sorted(term, key=lambda part: part[0] != position))
        products.append(weight * np.multiply.outer((own - np.trace(own) / dim * np.eye(dim)).ravel(), other))
    return list(np.sum(products, axis=0))


def _generate_all(matrices: Sequence[np.ndarray]) -> bool:
    """Return whether these matrices and their adjoints generate all operators, by a margin.

    By Schur's lemma they do if only the identity commutes with all of them, so that Σ‖[M, X]‖² has no other zero. Its
    next eigenvalue is a rate, and must be at least `_LEAST_RATE`.
    """
    one = np.eye(len(matrices[0]))
    commutators = (np.kron(x, one) - np.kron(one, x.T) for matrix in matrices for x in (matrix, matrix.conj().T))
    rates = np.linalg.eigvalsh(sum(x.conj().T @ x for x in commutators))
    return bool((rates[1:] >= _LEAST_RATE).all())


def reflection_rate(L: Lindbladian, charge: object) -> float:
    """Return roughly the rate, in couplings, at which L breaks the reflection that it comes closest to conserving.

    A reflection needs a bond that grows exponentially with the length, so no sweep can find it. Those tried are about
    the middle, and about every other axis of a ring, each with and without turning every site's basis upside down.
    """
    sites, unit, length, least = L.chain.sites, L._unit, len(L.chain), math.inf
    if length <= 2 or (sector := Sector(sites, charge)).dimension(cap=2) == 1:
        # Here a reflection may leave every state of the sector as it is, and sweeps see all of that anyway.
        return least
    flips = (False, True) if _keeps_sector_when_flipped(sector) else (False,)
    for axis in range(length):
        images = [(axis - i) % length for i in range(length)]
        if [sites[i] for i in images] != list(sites):
            continue
        for is_flipped in flips:
            rate = 0.0
            # A jump breaks it at the rate ‖δJ‖², and H at ‖δH‖² per coupling, by the golden rule.
            for operator, scale in [*((jump, unit) for jump in L.jumps), (L.H, unit**2)]:
                rate += _squared_norm(operator - _reflected(operator, images, is_flipped)) / scale
                if rate > _LEAST_RATE:
                    break
            else:
                least = min(least, rate)
    return least


def _keeps_sector_when_flipped(sector: Sector) -> bool:
    """Return whether reversing the basis of every site maps the sector to itself."""
    pairs = [sector.group.wrap(local + local[::-1]) for local in sector.local]
    is_uniform = all(len(set(sums)) == 1 for sums in pairs)
    return is_uniform and bool(sector.group.wrap(sum(sums[0] for sums in pairs) - 2 * sector.total) == 0)


def _reflected(operator: Operator, images: Sequence[int], is_flipped: bool) -> Operator:
    """Return the operator with site i moved to `images[i]`, and each basis reversed if `is_flipped`."""
    terms = []
    for term, weight in operator._terms.items():
        image: Term = ()
        for position, factor in term:
            moved = Factor(factor.matrix[::-1, ::-1], factor.odd) if is_flipped else factor
            image, sign = multiply(image, ((images[position], moved),))
            weight *= sign
        terms.append((image, weight))
    return Operator(operator.chain, collect(terms))


def _squared_norm(operator: Operator) -> float:
    """Return Tr O†O / Tr 1, from an MPO on only the sites that O acts on."""
    if not (support := sorted(_support(operator._terms))):
        return 0.0
    places = {position: place for place, position in enumerate(support)}
    terms = {tuple((places[at], factor) for at, factor in term): weight for term, weight in operator._terms.items()}
    return mpo_from_terms(terms, tuple(operator.chain.sites[i] for i in support)).spread().norm() ** 2
