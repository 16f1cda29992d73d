"""Contractions as a few calls of `tensordot`. `ops` has their diagram, and says what each returns."""

import numpy as np

from ..array import BlockArray, tensordot
from ..charges import Leg
from ..devices import beside, on_host
from ..mpo_tensor import MpoTensor
from ..network import LocalNetwork
from .repeated import RepeatedContraction


def mirrored(array: BlockArray) -> BlockArray:
    return array.transpose()


def merged(first: BlockArray, second: BlockArray, middle: Leg) -> BlockArray:
    # Fusing neighbouring legs moves no entry.
    return tensordot(first, second, 1)._on_legs((first.legs[0], middle, second.legs[2]), 0)


def norm_outside(isometry: BlockArray, pair: BlockArray) -> float:
    (x, middle, z), k = pair.legs, isometry.legs[1]
    pair = pair._on_legs((x, k, Leg(middle.charges[: middle.size // k.size] - k.charges[0], pair.group), z), 0)
    inside = tensordot(isometry.conj(), pair, ([0, 1], [0, 1]))
    return float(np.linalg.norm(pair.data - tensordot(isometry, inside, 1).data))


def _opened(left: BlockArray, mpo_tensor: MpoTensor, ket: BlockArray) -> BlockArray:
    """Return left · W · ket with the legs k', w', a', and then those of the ket after its second."""
    product = tensordot(left, ket, 1)  # The legs are a', w, k, b.
    return tensordot(mpo_tensor.array._beside(ket), product, ([2, 3], [1, 2]))


def half_apply(left: BlockArray, mpo_tensor: MpoTensor, ket: BlockArray, identity: int) -> BlockArray:
    return _opened(left, mpo_tensor, ket).transpose([2, 0, 1, 3]).fuse([1, 2])


def extend(left: BlockArray, mpo_tensor: MpoTensor, ket: BlockArray, bra: BlockArray, identity: int) -> BlockArray:
    return tensordot(bra.conj(), _opened(left, mpo_tensor, ket), ([0, 1], [2, 0]))


def expanded(
    left: BlockArray, mpo_tensor: MpoTensor, pair: BlockArray, ends: tuple[int, int], identity: int, amplitude: float
) -> BlockArray:
    opened = _opened(left, mpo_tensor, pair)
    rows, peaks = on_host(opened._halves(2)[0]), np.zeros(opened.shape[:2])
    for charge, block in opened._blocks(2).items():
        peaks.flat[rows == charge] = on_host(np.abs(block).max(axis=1))
    weights = amplitude / (peaks.max(axis=0) + 1e-150)
    weights[ends[1]], weights[ends[0]] = 0, 1
    return opened.scale(weights, 1).transpose([2, 0, 1, 3, 4])


def _contraction(network: LocalNetwork, vector: np.ndarray) -> RepeatedContraction:
    """Return left · W · right as a linear map, made on first use, and again when a real one meets a complex vector."""
    arrays = network.left.data, network.mpo_tensor.values, network.right.data, vector
    dtype, chain = np.result_type(*(array.dtype for array in arrays)), network.prepared
    if not (isinstance(chain, RepeatedContraction) and np.can_cast(dtype, chain.dtype)):
        chain = RepeatedContraction(network.ket, dtype)
        chain.contract(network.left, [0])  # The legs are a', w, k, b.
        chain.contract(network.mpo_tensor.array._beside(network.ket), [1, 2])  # The legs are k', w', a', b.
        chain.contract(network.right, [1, 3])  # The legs are b', k', a'.
        chain.transpose([2, 1, 0])
        network.prepared = chain
    return chain


def apply(network: LocalNetwork, vector: np.ndarray) -> np.ndarray:
    scales = 1 if network.scales is None else network.scales
    ket = network.ket.with_data(vector / scales).data
    image = _contraction(network, ket)(ket)
    if network.penalties is not None:
        image = image + (network.penalties @ ket.conj()).conj() @ network.penalties
    return scales * image


def diagonal(network: LocalNetwork) -> np.ndarray:
    """Contract the diagonals left[a, w, a], W[w, k, k, w'] and right[b, w', b], which need no charges."""
    left, right = (_diagonals(side) for side in (network.left, network.right))
    middle = beside(network.mpo_tensor.diagonal(), left)
    rows, columns = network.ket._layout(2).support
    return (np.tensordot(left, middle, 1).reshape(-1, right.shape[1]) @ right.T)[rows, columns]


def _diagonals(environment: BlockArray) -> np.ndarray:
    """Return the dense matrix environment[a, w, a]."""
    rows, columns = environment._layout(2).support
    (places,) = (rows // environment.shape[1] == columns).nonzero()
    found = np.zeros(environment.shape[:2], environment.dtype, like=rows)
    found.ravel()[rows[places]] = environment.data[places]
    return found
