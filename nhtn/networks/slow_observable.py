"""The sum of one-site operators that a Lindbladian comes closest to conserving.

Sweeps from a random state can stall far above the gap, and then miss a conserved or nearly conserved quantity. This
search sees every site at once, and needs no bond.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import scipy.linalg

from ..operators.mpo import Mpo
from ..operators.sector import Sector
from . import densities
from .excitations import summed_over_sites
from .measures import acted_on, overlap
from .state import State, superposed, truncated


def slowest_observable(companion: Mpo, sector: Sector, max_bond: int) -> State | None:
    """As a state of the doubled chain that is orthogonal to the identity. `companion` is L L†.

    None if the sector has no such sum but those of its own charges.
    """
    ones = [np.eye(dim := math.isqrt(leg.size)).ravel() / math.sqrt(dim) for leg in sector.legs]
    # An operator that keeps the charges has entries only where they are those of a diagonal entry.
    alike = [local[:, None] == local for local in sector.local]
    shares = [same @ one**2 for same, one in zip(alike, ones)]
    bases = [
        scipy.linalg.null_space(np.vstack([one, np.eye(len(one))[share == 0]])) for one, share in zip(ones, shares)
    ]
    # Within the sector, the total of a charge is a multiple of the identity.
    charges = [x[:, ~sector.symmetry.is_cyclic] * one[:, None] for x, one in zip(sector.symmetry.vectors, ones)]
    totals = np.concatenate([basis.T @ charge for basis, charge in zip(bases, charges)])
    free = scipy.linalg.null_space(totals.T) if totals.size else np.eye(len(totals))
    if not free.size:
        return None
    costs = free.T @ _between_operators(companion, ones, bases) @ free
    weights = free @ scipy.linalg.eigh(costs, subset_by_index=(0, 0))[1][:, 0]
    matrices = [
        np.outer(basis @ own, one) * same / np.where(share, share, 1)
        for basis, own, one, same, share in zip(
            bases, np.split(weights, np.cumsum([basis.shape[1] for basis in bases])), ones, alike, shares
        )
    ]
    identity = densities.identity(sector)
    if not (identity and (image := acted_on(summed_over_sites(matrices, sector), identity))):
        return None
    rest, size = superposed(image, identity, [1, -overlap(identity, image)])
    return truncated(rest, max_bond, 1e-30) if size > 1e-6 else None


def _between_operators(mpo: Mpo, ones: Sequence[np.ndarray], bases: Sequence[np.ndarray]) -> np.ndarray:
    """The matrix of a Hermitian `mpo` between the products of `ones` in which one site has a column of its basis."""
    sites = []
    for array, one, basis in zip(mpo.spread().arrays, ones, bases):
        frame = np.column_stack([one, basis])
        sites.append(frame.T @ array.transpose(0, 3, 1, 2) @ frame)
    rights = [np.array([0.0, 1])]
    for site in sites[:0:-1]:
        rights.append(site[:, :, 0, 0] @ rights[-1])
    size = sum(basis.shape[1] for basis in bases)
    matrix, left, opened = np.zeros((size, size), np.result_type(*sites)), np.array([1.0, 0]), np.zeros((0, 2))
    for site, right in zip(sites, reversed(rights)):
        closed, here = np.tensordot(right, site, (0, 1)), slice(len(opened), len(opened) + site.shape[2] - 1)
        matrix[: here.start, here] = opened @ closed[:, 0, 1:]
        matrix[here, here] = np.tensordot(left, closed[:, 1:, 1:], 1)
        passed = np.tensordot(left, site[..., 0], 1)
        left, opened = passed[:, 0], np.concatenate([opened @ site[:, :, 0, 0], passed[:, 1:].T])
    return np.triu(matrix) + np.triu(matrix, 1).conj().T
