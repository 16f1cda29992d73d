"""The simple observable that a Lindbladian comes closest to conserving.

Sweeps from a random state can stall far above the gap, and then miss a quantity that is conserved, or nearly. Sums of
one-site operators, and the operators on a few neighbours, can all be searched by dense algebra instead.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
import scipy.linalg

from ..blocks.mpo_tensor import MpoTensor
from ..eigen.excitations.modes import summed_over_sites
from ..networks.densities import flat_identity
from ..networks.measures import apply_mpo, overlap
from ..networks.state import State, superposed, truncated
from ..operators.mpo import Mpo
from ..operators.sector import Sector

# Neighbouring sites are searched together while they have at most this many operators, as four spins do.
_MOST_ENTRIES = 256

# A candidate is an observable's squared residual ‖L†x‖², and a function that makes the MPO tensors that multiply by it.
_Found = tuple[float, Callable[[], list[MpoTensor]]]


class _Site:
    """A `_Site` is a doubled site with its MPO tensor of L L†, as `array`[left bond, right bond, out, in].

    `one` is the normalised identity, and `transfer` the tensor between two of those. Multiplying by |i><j| takes the
    entry |j><j|, which `sources` lists, to |i><j|, and adds the charge that `changes` lists.
    """

    def __init__(self, array: np.ndarray, charges: np.ndarray, sector: Sector) -> None:
        dim = math.isqrt(len(charges))
        self.array, self.one = array.transpose(0, 3, 1, 2), flat_identity(len(charges)) / math.sqrt(dim)
        self.sources = np.tile(np.arange(dim) * (dim + 1), dim)
        self.changes = sector.group.wrap(charges - charges[self.sources])
        self.transfer = self.array @ self.one @ self.one

    def multiplying(self, entries: np.ndarray) -> np.ndarray:
        """Return the matrices [..., out, in] that turn the identity into the operators with these [..., entries]."""
        return entries[..., None] * (self.sources[:, None] == np.arange(len(self.one)))


def slowest_observable(companion: Mpo, sector: Sector, identity: State, max_bond: int) -> State | None:
    """Return the simple observable x with the least ‖L†x‖/‖x‖, given the `companion` L L†.

    It is a state of the doubled chain, orthogonal to the sector's `identity`. Return None if, within the sector, all
    that are searched are multiples of the identity.
    """
    sites = [_Site(array, charges, sector) for array, charges in zip(companion.spread().arrays, sector.local)]
    lefts, rights = [np.array([1.0, 0])], [np.array([0.0, 1])]
    for site, mirrored in zip(sites[:-1], sites[::-1]):
        lefts.append(lefts[-1] @ site.transfer)
        rights.insert(0, mirrored.transfer @ rights[0])
    found = [*_over_sites(sites, lefts, rights, sector), *_on_neighbours(sites, lefts, rights, sector)]
    for _, mpo_tensors in sorted(found, key=lambda candidate: candidate[0]):
        if image := apply_mpo(mpo_tensors(), identity):
            rest, size = superposed(image, identity, [1, -overlap(identity, image)])
            if size > 1e-6:
                return truncated(rest, max_bond, 1e-30)
    return None


def _least(matrix: np.ndarray, excluded: np.ndarray) -> Iterator[tuple[float, np.ndarray]]:
    """Yield the lowest eigenpair among the vectors orthogonal to the `excluded` rows, if there are any."""
    if (free := scipy.linalg.null_space(excluded) if excluded.size else np.eye(len(matrix))).size:
        values, vectors = scipy.linalg.eigh(free.T @ matrix @ free, subset_by_index=(0, 0))
        yield values[0], free @ vectors[:, 0]


def _over_sites(
    sites: Sequence[_Site], lefts: Sequence[np.ndarray], rights: Sequence[np.ndarray], sector: Sector
) -> Iterator[_Found]:
    """Yield the slowest sum of traceless, neutral one-site operators.

    `lefts` and `rights` are the environments of L L† in the identity.
    """
    bases = [scipy.linalg.null_space(np.vstack([x.one, np.eye(len(x.one))[x.changes != 0]])) for x in sites]
    ends = np.cumsum([basis.shape[1] for basis in bases])
    matrix, opened = np.zeros((ends[-1],) * 2, np.result_type(*(site.array for site in sites))), np.zeros((0, 2))
    for site, basis, left, right, end in zip(sites, bases, lefts, rights, ends):
        closed, here = np.tensordot(right, site.array, (0, 1)), slice(len(opened), end)
        matrix[: here.start, here] = opened @ (site.one @ closed @ basis)
        matrix[here, : here.start] = matrix[: here.start, here].conj().T
        matrix[here, here] = basis.T @ np.tensordot(left, closed, 1) @ basis
        opened = np.concatenate([opened @ site.transfer, (np.tensordot(left, site.array @ site.one, 1) @ basis).T])
    # Within the sector, the total of a charge is a multiple of the identity.
    charges = (x[:, ~sector.symmetry.is_cyclic] * site.one[:, None] for x, site in zip(sector.symmetry.vectors, sites))
    for cost, weights in _least(matrix, np.hstack([charge.T @ basis for charge, basis in zip(charges, bases)])):
        parts = zip(sites, bases, np.split(weights, ends))
        matrices = [site.multiplying(basis @ own * math.sqrt(math.isqrt(len(basis)))) for site, basis, own in parts]
        yield cost, partial(summed_over_sites, matrices, sector)


def _on_neighbours(
    sites: Sequence[_Site], lefts: Sequence[np.ndarray], rights: Sequence[np.ndarray], sector: Sector
) -> Iterator[_Found]:
    """Yield the slowest traceless, neutral operator on each window of neighbouring sites."""
    for first, left in enumerate(lefts):
        one: np.ndarray = np.ones(1)
        opened, changes, end = left[:, None, None], np.zeros(1, np.int64), first
        while end < len(sites) and len(one) * len(sites[end].one) <= _MOST_ENTRIES:
            site, end = sites[end], end + 1
            one, changes = np.kron(one, site.one), sector.sums(changes, site.changes).ravel()
            opened = np.tensordot(opened, site.array, (0, 0)).transpose(2, 0, 3, 1, 4).reshape(-1, len(one), len(one))
        if end > first + 1:
            kept, matrix = changes == 0, np.tensordot(rights[end - 1], opened, 1)
            for cost, weights in _least(matrix[np.ix_(kept, kept)], one[None, kept]):
                yield cost, partial(_multiplying, np.eye(len(one))[:, kept] @ weights, range(first, end), sites, sector)


def _multiplying(entries: np.ndarray, window: range, sites: Sequence[_Site], sector: Sector) -> list[MpoTensor]:
    """Return the MPO tensors that multiply by the operator with these `entries` on the sites of `window`.

    Inside the window, the MPO bond index lists the entries of the sites so far.
    """
    mpo_tensors, changes = [MpoTensor.identity(leg) for leg in sector.legs], np.zeros(1, np.int64)
    for i in window:
        site, left, is_last = sites[i], sector.leg(changes), i == window[-1]
        changes = np.zeros(1, np.int64) if is_last else sector.sums(changes, site.changes).ravel()
        table = (entries[:, None] if is_last else np.eye(len(changes))).reshape(left.size, -1, len(changes))
        array = site.multiplying(table.swapaxes(1, 2)).transpose(0, 2, 3, 1)
        mpo_tensors[i] = MpoTensor.from_dense(array, (left, sector.legs[i], sector.leg(changes)))
    return mpo_tensors
