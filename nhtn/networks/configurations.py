"""Configurations: the product states of the basis, written as one index per site."""

import numpy as np

from ..blocks import BlockArray, qr
from ..blocks.ops import merged
from ..operators.mpo import Mpo
from ..operators.sector import Sector
from .state import State

# Partial configurations kept for each charge and last site. With nearest-neighbour terms, one would find the best.
_BEAM = 8


def diagonal_part(mpo: Mpo) -> Mpo:
    """Without the channels that then lead nowhere."""
    arrays = [array * np.eye(array.shape[1])[:, :, None] for array in mpo.arrays]
    links, alive = [array.any(axis=(1, 2)) for array in arrays], [np.ones(2, bool)]
    for link in links:
        alive.append(alive[-1] @ link)
    for i, link in reversed(list(enumerate(links))):
        alive[i] &= link @ alive[i + 1]
    return Mpo((array[left][..., right] for array, left, right in zip(arrays, alive, alive[1:])), mpo.constant)


def lowest_configurations(mpo: Mpo, sector: Sector) -> list[tuple[float, list[int]]]:
    """Those of the sector whose diagonal entries have the smallest real parts, in order, by a beam search."""
    channels, charges, steps = np.eye(1, 2), np.zeros(1, np.int64), []
    for array, local, allowed in zip(mpo.arrays, sector.local, sector.completable[1:]):
        diagonals = array.reshape(len(array), len(local) ** 2, -1)[:, :: len(local) + 1]
        channels = (channels @ diagonals.reshape(len(array), -1)).reshape(-1, array.shape[3])
        charges = sector.sums(charges, local).ravel()
        places = np.minimum(allowed.searchsorted(charges), len(allowed) - 1)
        groups = places * len(local) + np.arange(len(charges)) % len(local)
        (order,) = (allowed[places] == charges).nonzero()
        order = order[np.lexsort((channels[order, -1].real, groups[order]))]
        kept = order[np.arange(len(order)) - groups[order].searchsorted(groups[order]) < _BEAM]
        channels, charges = channels[kept], charges[kept]
        steps.append(np.divmod(kept, len(local)))
    entries = (channels[:, -1] + mpo.constant).real
    rows = best = np.argsort(entries, kind="stable")[:_BEAM]
    columns = []
    for parents, indices in reversed(steps):
        columns.append(indices[rows])
        rows = parents[rows]
    return list(zip(entries[best].tolist(), np.transpose(columns[::-1]).tolist()))


def configuration_state(configuration: list[int], sector: Sector) -> State:
    tensors, left = [], sector.leg([0])
    for index, site in zip(configuration, sector.legs):
        legs = left, site, (left := sector.leg(left.charges + site.charges[index])).dual()
        tensors.append(BlockArray.from_dense(np.eye(site.size)[None, index, :, None], legs))
    return State(tensors, 0)


def site_probabilities(state: State) -> list[np.ndarray]:
    """Of each basis state, on each site."""
    return [matrix.diagonal().real for matrix in site_matrices(state)]


def site_matrices(state: State) -> list[np.ndarray]:
    """The reduced density matrix of each site."""
    if state.centre != 0:
        return site_matrices(state.mirrored())[::-1]
    centres = [state.tensors[0]]
    for following in state.tensors[1:]:
        centres.append(merged(qr(centres[-1], 2)[1], following))
    rows = [centre.to_dense().swapaxes(0, 1).reshape(centre.shape[1], -1) for centre in centres]
    return [matrix @ matrix.conj().T for matrix in rows]
