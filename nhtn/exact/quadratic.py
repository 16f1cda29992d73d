"""The single-particle matrix of a quadratic, number-conserving operator."""

import itertools
import math
from collections import defaultdict
from functools import cache

import numpy as np

from ..operators import Fermion, Operator, Site, SpinfulFermion
from ..operators.elimination import ROUNDING
from ..operators.terms import Factor, Term, describe

# A monomial is a product of (mode, is a creator), in the order of the modes.
Monomial = tuple[tuple[int, bool], ...]


def annihilators(site: Site) -> list[np.ndarray]:
    if site not in (Fermion(), SpinfulFermion()):
        raise ValueError(f"free_fermions needs a chain of Fermion or SpinfulFermion sites, not {site!r}")
    return [matrix for name, matrix in site.operators.items() if name.startswith("c")]


@cache
def _expansion(factor: Factor, site: Site) -> list[tuple[Monomial, complex]]:
    """Expand the factor in products of the creation and annihilation operators of the site's own modes."""
    modes = annihilators(site)
    choices = [[(), ((m, True),), ((m, False),), ((m, True), (m, False))] for m in range(len(modes))]
    monomials = [sum(parts, ()) for parts in itertools.product(*choices)]
    matrices = []
    for monomial in monomials:
        matrices.append(np.eye(site.dim))
        for mode, creates in monomial:
            matrices[-1] = matrices[-1] @ (modes[mode].T if creates else modes[mode])
    weights = np.linalg.solve(np.reshape(matrices, (len(monomials), -1)).T, factor.matrix.ravel())
    return [(m, w) for m, w in zip(monomials, weights) if abs(w) > ROUNDING * np.abs(weights).max()]


def single_particle(H: Operator) -> tuple[np.ndarray, complex]:
    """Return M and the constant in H = Σ M[i, j] c†ᵢcⱼ + constant. Modes count along the chain, up before down."""
    sites = H.chain.sites
    first = np.cumsum([0, *(len(annihilators(site)) for site in sites)]).tolist()
    sources: dict[Monomial, list[tuple[complex, Term]]] = defaultdict(list)
    for term, weight in H._terms.items():
        if len(term) > 6:
            raise _not_quadratic_error("is interacting", term, H)
        for parts in itertools.product(*(_expansion(factor, sites[at]) for at, factor in term)):
            monomial = tuple((first[at] + m, creates) for (at, _), (part, _) in zip(term, parts) for m, creates in part)
            sources[monomial].append((weight * math.prod(w for _, w in parts), term))

    matrix, constant = np.zeros((first[-1], first[-1]), complex), 0j
    for monomial, summands in sources.items():
        weight = sum(w for w, _ in summands)
        if abs(weight) <= ROUNDING * sum(abs(w) for w, _ in summands):
            continue
        match monomial:
            case ():
                constant = weight
            case ((i, True), (j, False)):
                matrix[i, j] = weight
            case ((j, False), (i, True)):
                matrix[i, j] = -weight
            case _:
                fault = "is interacting" if len(monomial) > 2 else "does not conserve the particle number"
                raise _not_quadratic_error(fault, summands[0][1], H)
    return matrix, constant


def _not_quadratic_error(fault: str, term: Term, H: Operator) -> ValueError:
    culprit = describe(term, H._terms[term], H.chain.sites)
    return ValueError(f"free_fermions needs a quadratic H, but this one {fault}: it has the term {culprit}")
