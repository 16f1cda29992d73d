"""Contractions as a few calls of `tensordot`. `ops` has their diagram, and says what each returns."""

import numpy as np

from ..array import BlockArray, tensordot
from ..charges import Leg
from ..mpo_tensor import MpoTensor
from ..network import LocalNetwork


def mirrored(array: BlockArray) -> BlockArray:
    return array.transpose()


def merged(first: BlockArray, second: BlockArray, middle: Leg) -> BlockArray:
    # Fusing neighbouring legs moves no entry.
    return tensordot(first, second, 1)._on_legs((first.legs[0], middle, second.legs[2]), 0)


def norm_outside(isometry: BlockArray, pair: BlockArray) -> float:
    (x, middle, z), k = pair.legs, isometry.legs[1]
    pair = BlockArray(pair.data, (x, k, Leg(middle.charges[: middle.size // k.size] - k.charges[0], pair.group), z))
    inside = tensordot(isometry.conj(), pair, ([0, 1], [0, 1]))
    return float(np.linalg.norm(pair.data - tensordot(isometry, inside, 1).data))


def _opened(left: BlockArray, mpo_tensor: MpoTensor, ket: BlockArray) -> BlockArray:
    """Return left · W · ket with the legs a', k', w', and then those of the ket after its second."""
    product = tensordot(left, ket, 1)  # The legs are a', w, k, b.
    product = tensordot(mpo_tensor.array, product, ([0, 2], [1, 2]))  # The legs are k', w', a', b.
    return product.transpose([2, 0, 1, *range(3, product.ndim)])


def half_apply(left: BlockArray, mpo_tensor: MpoTensor, ket: BlockArray, identity: int) -> BlockArray:
    return _opened(left, mpo_tensor, ket).fuse([1, 2])


def extend(left: BlockArray, mpo_tensor: MpoTensor, ket: BlockArray, bra: BlockArray, identity: int) -> BlockArray:
    return tensordot(bra.conj(), _opened(left, mpo_tensor, ket), ([0, 1], [0, 1]))


def expanded(
    left: BlockArray, mpo_tensor: MpoTensor, pair: BlockArray, ends: tuple[int, int], identity: int, amplitude: float
) -> BlockArray:
    opened = _opened(left, mpo_tensor, pair)
    mpo_indices, peaks = opened._layout(3).support[0] % opened.shape[2], np.zeros(opened.shape[2])
    np.maximum.at(peaks, mpo_indices, np.abs(opened.data))
    weights = amplitude / (peaks + 1e-150)
    weights[ends[1]], weights[ends[0]] = 0, 1
    return opened.scale(weights, 2)


def apply(network: LocalNetwork, vector: np.ndarray) -> np.ndarray:
    scales = 1 if network.scales is None else network.scales
    ket = network.ket.with_data(vector / scales)
    image = tensordot(_opened(network.left, network.mpo_tensor, ket), network.right, ([2, 3], [1, 2])).data
    if network.penalties is not None:
        image = image + (network.penalties.conj() @ ket.data) @ network.penalties
    return scales * image


def diagonal(network: LocalNetwork) -> np.ndarray:
    """Contract the diagonals left[a, w, a], W[w, k, k, w'] and right[b, w', b], which need no charges."""
    left, right = (_diagonals(side) for side in (network.left, network.right))
    middle = np.einsum("wkkv->wkv", network.mpo_tensor.array.to_dense())
    rows, columns = network.ket._layout(2).support
    return (np.tensordot(left, middle, 1).reshape(-1, right.shape[1]) @ right.T)[rows, columns]


def _diagonals(environment: BlockArray) -> np.ndarray:
    """Return the dense matrix environment[a, w, a]."""
    rows, columns = environment._layout(2).support
    is_on_it = rows // environment.shape[1] == columns
    found = np.zeros(environment.shape[:2], environment.dtype)
    found.flat[rows[is_on_it]] = environment.data[is_on_it]
    return found
