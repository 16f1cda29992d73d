"""Tests of whether an operator conserves a charge, and the error that explains why it does not."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from .build import mpo_from_terms
from .mpo import Mpo
from .sector import Sector
from .symmetry import conserved_names, mpo_bond_charges, unmixed
from .terms import Term, Terms, describe


def conserving(mpo: Mpo, sector: Sector, terms: Terms | None, noise: float = 0.0) -> Mpo:
    """Return `mpo` with a definite charge on every bond index, or raise if it does not conserve that of `sector`.

    The `terms` that it came from let the error name the term at fault.
    """
    if mpo_bond_charges(mpo, sector.legs) is not None:
        return mpo
    if mpo_bond_charges(graded := unmixed(mpo, sector.legs, noise), sector.legs) is not None:
        return graded
    culprit = f"the term {_culprit(terms, sector)} changes it" if terms else "the MPO changes it"
    names = conserved_names(mpo, sector.sites, noise)
    others = (
        f"It does conserve {', '.join(names)}: use a dict such as charge={{{names[0]!r}: ...}}, or" if names else "Use"
    )
    raise ValueError(
        f"H does not conserve the charge {sector.label}: {culprit}. {others} charge=None, or mend the term"
    )


def always_conserves(term: Term, sector: Sector) -> bool:
    """Return whether the term conserves the charge on its own, with each factor changing it by one definite amount."""
    changes = [_changes(sector, position, factor.matrix) for position, factor in term]
    return all(len(options) == 1 for options in changes) and sector.group.wrap(sum(map(sum, changes))) == 0


def _changes(sector: Sector, position: int, matrix: np.ndarray) -> set[int]:
    """Return the amounts by which an on-site matrix can change the charge."""
    (rows, columns), charges = matrix.nonzero(), sector.legs[position].charges
    return set(sector.group.wrap(charges[rows] - charges[columns]).tolist())


def _culprit(terms: Terms, sector: Sector) -> str:
    """Describe terms that break the conservation.

    Terms on the same sites are judged together, since sx·sx is harmless beside sy·sy.
    """
    groups: dict[tuple[int, ...], Terms] = defaultdict(dict)
    for term, weight in terms.items():
        if any(_changes(sector, position, factor.matrix) != {0} for position, factor in term):
            groups[tuple(position for position, _ in term)][term] = weight
    for positions, group in sorted(groups.items(), key=lambda item: len(item[0])):
        sites, legs = tuple(sector.sites[i] for i in positions), [sector.legs[i] for i in positions]
        packed = {tuple(enumerate(factor for _, factor in term)): weight for term, weight in group.items()}
        if mpo_bond_charges(unmixed(mpo_from_terms(packed, sites), legs), legs) is None:
            suspects = [term for term in group if not always_conserves(term, sector)]
            return " + ".join(describe(term, group[term], sector.sites) for term in suspects[:4])
    return "sum"
