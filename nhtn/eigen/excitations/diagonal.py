"""The diagonal of an operator, and its lowest entries."""

import numpy as np

from ...operators.mpo import Mpo
from ...operators.sector import Sector

# So many partial configurations stay for each charge and last site. Under nearest-neighbour terms, one would do.
_BEAM = 8


def diagonal_part(mpo: Mpo) -> Mpo:
    """Return it without the MPO bond indices that then lead nowhere."""
    arrays = [array * np.eye(array.shape[1])[:, :, None] for array in mpo.arrays]
    links, alive = [array.any(axis=(1, 2)) for array in arrays], [np.ones(2, bool)]
    for link in links:
        alive.append(alive[-1] @ link)
    for i, link in reversed(list(enumerate(links))):
        alive[i] &= link @ alive[i + 1]
    return Mpo((array[left][..., right] for array, left, right in zip(arrays, alive, alive[1:])), mpo.constant)


def lowest_configurations(mpo: Mpo, sector: Sector) -> list[tuple[float, list[int]]]:
    """Return the configurations of the sector whose entries have the smallest real parts, by a beam search."""
    sums, charges, steps = np.eye(1, 2), np.zeros(1, np.int64), []
    for array, local, allowed in zip(mpo.arrays, sector.local, sector.completable[1:]):
        diagonals = array.reshape(len(array), len(local) ** 2, -1)[:, :: len(local) + 1]
        sums = (sums @ diagonals.reshape(len(array), -1)).reshape(-1, array.shape[3])
        charges = sector.sums(charges, local).ravel()
        places = np.minimum(allowed.searchsorted(charges), len(allowed) - 1)
        groups = places * len(local) + np.arange(len(charges)) % len(local)
        (order,) = (allowed[places] == charges).nonzero()
        order = order[np.lexsort((sums[order, -1].real, groups[order]))]
        kept = order[np.arange(len(order)) - groups[order].searchsorted(groups[order]) < _BEAM]
        sums, charges = sums[kept], charges[kept]
        steps.append(np.divmod(kept, len(local)))
    entries = (sums[:, -1] + mpo.constant).real
    rows = best = np.argsort(entries, kind="stable")[:_BEAM]
    columns = []
    for parents, indices in reversed(steps):
        columns.append(indices[rows])
        rows = parents[rows]
    return list(zip(entries[best].tolist(), np.transpose(columns[::-1]).tolist()))
