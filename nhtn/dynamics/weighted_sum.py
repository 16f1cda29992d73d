"""A sum of MPOs whose weights change at every step."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..blocks.mpo_tensor import MpoTensor
from ..networks.block_mpo import BlockMpo
from ..transforms.approximations import Approximation


class WeightedSum:
    """A `WeightedSum` has one `operator`, with the bond indices of all parts side by side. Only its values change."""

    def __init__(self, parts: Sequence[Approximation], peaks: np.ndarray) -> None:
        """No weight is larger than its part's entry in `peaks`."""
        mpos = [part.mpo for part in parts]
        couplings = list(map(np.concatenate, zip(*map(_couplings, parts, peaks))))
        total = BlockMpo(
            sum(mpos[1:], mpos[0]), parts[0].sector, couplings if any(x.couplings for x in parts) else None
        )
        self._sites = [_entries(arrays) for arrays in zip(*(mpo.arrays for mpo in mpos))]
        tensors = zip(self._sites, total.mpo_tensors)
        self.operator = total.with_tensors(
            [MpoTensor.from_entries(at, values, x.legs) for (at, values, _), x in tensors]
        )

    def weighted(self, weights: np.ndarray) -> BlockMpo:
        factors, tensors = np.append(weights, 1), zip(self.operator.mpo_tensors, self._sites)
        return self.operator.with_tensors(
            [x.with_values(values * factors[owners]) for x, (_, values, owners) in tensors]
        )


def _couplings(part: Approximation, peak: float) -> list[np.ndarray]:
    if part.couplings:
        return [peak * values for values in part.couplings]
    return [np.full(len(array) - 2, np.inf) for array in part.mpo.arrays] + [np.zeros(0)]


def _entries(arrays: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the nonzero entries of the sum of MPOs on one site, their values, and the part whose weight each takes.

    A weight multiplies the entries at which a term ends. The others belong to the part −1.
    """
    lefts, rights = (np.cumsum([0, *(array.shape[axis] - 2 for array in arrays)]) for axis in (0, 3))
    steps, last = np.arange(arrays[0].shape[1]), (lefts[-1] + 1, rights[-1] + 1)
    blocks = [
        (np.array([0 * steps + w, steps, steps, 0 * steps + v]), np.ones(len(steps)), 0 * steps - 1)
        for w, v in ((0, 0), last)
    ]
    for number, array in enumerate(arrays):
        w, out, taken, v = array[:-1, :, :, 1:].nonzero()
        is_end = v + 2 == array.shape[3]
        entries = [np.where(w, w + lefts[number], 0), out, taken, np.where(is_end, last[1], v + 1 + rights[number])]
        blocks.append((np.array(entries), array[w, out, taken, v + 1], np.where(is_end, number, -1)))
    entries, values, owners = zip(*blocks)
    return np.hstack(entries), np.concatenate(values).astype(complex), np.concatenate(owners)
