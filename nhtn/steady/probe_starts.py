"""Products of on-site operators, from which sweeps look for a second steady state in a doubled sector."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.random import Generator

from ..networks.configurations import configuration_state
from ..networks.densities import projected_product
from ..networks.measures import overlap
from ..networks.state import State, truncated
from ..operators import Operator
from ..operators.sector import Sector
from ..operators.terms import Factor

_BOND = 8
# Uniform states are tried for this many basis states of a site, besides its last.
_MOST_UNIFORM = 3
# To limit the run time, only this many of the jumps' different factors give a unitary.
_MOST_FACTORS = 2


def far_apart(sector: Sector, matrices: Sequence[np.ndarray], jumps: Sequence[Operator], rng: Generator) -> list[State]:
    """Return pure states that lie far apart: the empty and the full one, a Néel state, and both domain walls.

    Each is only as close to that as the charge allows. Two more depend on no basis: the least likely state of each
    site's reduced matrix among `matrices`, and an eigenstate of a random combination of what the `jumps` do there.
    """
    lasts, places = np.array([len(matrix) - 1 for matrix in matrices]), np.arange(len(matrices))
    is_left = 2 * places < len(places)
    targets = [np.minimum(lasts, state) for state in range(min(lasts.max(), _MOST_UNIFORM))]
    targets += [lasts, lasts * (places % 2), lasts * is_left, lasts * ~is_left]
    starts: list[State | None] = [configuration_state(_nearest_in(sector, target), sector) for target in targets]
    for operators in matrices, _random_combinations(jumps, lasts + 1, rng):
        vectors = [np.linalg.eigh(matrix + matrix.conj().T)[1][:, 0] for matrix in operators]
        starts.append(projected_product([np.outer(x, x.conj()).ravel() for x in vectors], sector))
    distinct: list[State] = []
    for start in filter(None, starts):
        if all(abs(overlap(start, other)) < 0.9 for other in distinct):
            distinct.append(start if start.bond <= _BOND else truncated(start, _BOND))
    return distinct


def _nearest_in(sector: Sector, target: np.ndarray) -> list[int]:
    """Return a diagonal configuration of the sector that is close to the basis states `target`.

    From the left, each site takes the entry |s><s| with s nearest to its target that still leads into the sector.
    """
    configuration, charge = [], 0
    for wanted, local, allowed in zip(target, sector.local, sector.completable[1:]):
        dim = math.isqrt(len(local))
        entries = (dim + 1) * np.argsort(np.abs(np.arange(dim) - wanted), kind="stable")
        configuration.append(int(entries[np.isin(sector.group.wrap(charge + local[entries]), allowed).argmax()]))
        charge = int(sector.group.wrap(charge + local[configuration[-1]]))
    return configuration


def _random_combinations(jumps: Sequence[Operator], dims: np.ndarray, rng: Generator) -> list[np.ndarray]:
    """Return for each site a random combination of the jumps' factors there.

    Equal factors get equal weights on all sites. A faint random matrix decides where no jump acts.
    """
    sums, weights = [1e-3 * rng.normal(size=(dim, dim)) + 0j for dim in dims], dict[Factor, complex]()
    for position, factor in dict.fromkeys(part for jump in jumps for term in jump._terms for part in term):
        sums[position] += weights.setdefault(factor, complex(*rng.normal(size=2))) * factor.matrix
    return sums


def global_rotations(sector: Sector, jumps: Sequence[Operator]) -> Iterator[State]:
    """Yield products of one unitary on the even sites and one on the odd, such as the flip of all spins.

    A conserved one is no sum of local terms, and sweeps from a state lose it. The unitaries permute the basis or
    change its phases, or reflect about an eigenvector of what a jump does on a site.
    """
    dims = [math.isqrt(leg.size) for leg in sector.legs]
    factors = list(dict.fromkeys(factor for jump in jumps for term in jump._terms for _, factor in term))
    unitaries = {dim: _unitaries(dim, factors[:_MOST_FACTORS]) for dim in set(dims)}
    seen = set()
    for pair in itertools.product(range(len(unitaries[dims[0]])), repeat=2):
        vectors = [unitaries[dim][pair[i % 2]].ravel() for i, dim in enumerate(dims)]
        key = np.round(np.concatenate(vectors) + 0j, 6).tobytes()
        if key not in seen and (state := projected_product(vectors, sector)):
            seen.add(key)
            yield state


def _unitaries(dim: int, factors: Sequence[Factor]) -> list[np.ndarray]:
    one, signs = np.eye(dim), np.diag((-1.0) ** np.arange(dim))
    clock = np.diag(np.exp(2j * np.pi * np.arange(dim) / dim)) if dim > 2 else signs
    found = [one, signs, clock, one[::-1], one[::-1] @ signs, np.roll(one, 1, axis=0)]
    for matrix in (factor.matrix if len(factor.matrix) == dim else one for factor in factors):
        axis = np.linalg.eigh(matrix + matrix.conj().T)[1][:, 0]
        found.append(one - 2 * np.outer(axis, axis.conj()))
    return found
