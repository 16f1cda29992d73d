"""MPOs of fewer channels, for couplings that fade smoothly with distance."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..blocks import Leg
from .mpo import Mpo, blank
from .symmetry import channel_charges


def truncated_mpo(centred: Mpo, legs: Sequence[Leg], precision: float) -> Mpo:
    """Across each cut, without the couplings below `precision` times the strongest that carries the same charge.

    On-site terms stay as they are, and the channels keep their charges.
    """
    return _from_left(_from_left(centred.mirrored(), legs[::-1], 0.0).mirrored(), legs, precision)


def _from_left(mpo: Mpo, legs: Sequence[Leg], precision: float) -> Mpo:
    """Make the operators to the left of each bond orthonormal. If those to its right are, this is their SVD."""
    bonds, arrays = channel_charges(mpo, legs), list(mpo.arrays)
    assert bonds is not None, "the channels of the MPO mix charges"
    for i, bond in enumerate(bonds[1:-1]):
        array, following, charges = arrays[i], arrays[i + 1], np.asarray(bond)[1:-1]
        rows, dim = len(array) - 1, array.shape[1]
        matrix = array[:-1, :, :, 1:-1].reshape(rows * dim * dim, len(charges)) / math.sqrt(dim)
        bases, carried = [matrix[:, :0]], [following[:1]]
        for charge in np.unique(charges):
            columns = np.flatnonzero(charges == charge)
            used = matrix[:, columns].any(axis=1)
            u, values, vh = np.linalg.svd(matrix[used][:, columns], full_matrices=False)
            count = np.count_nonzero(values > precision * values.max(initial=0))
            bases.append(np.zeros((len(matrix), count), matrix.dtype))
            bases[-1][used] = u[:, :count] * math.sqrt(dim)
            carried.append(np.tensordot(values[:count, None] * vh[:count], following[1 + columns], 1))
        basis = np.hstack(bases)
        arrays[i] = blank(rows - 1, dim, basis.shape[1], array.dtype)
        arrays[i][:-1, :, :, 1:-1] = basis.reshape(rows, dim, dim, basis.shape[1])
        arrays[i][..., -1] = array[..., -1]
        arrays[i + 1] = np.concatenate([*carried, following[-1:]])
    return Mpo(arrays, mpo.constant)
