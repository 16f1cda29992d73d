"""The contraction behind ‖Wψ‖², with one layer of W after the other. The square of W is never formed."""

from collections.abc import Sequence

import numpy as np

from ..array import BlockArray
from ..charges import Leg, combined
from ..kernels.triples import HEIGHT, OFFSET, STRIDE
from ..mpo_tensor import MpoTensor
from .calling import table_of
from .contractions import half_apply


def squared_norm(mpo_tensors: Sequence[MpoTensor], tensors: Sequence[BlockArray]) -> tuple[float, float]:
    """Return ‖Wψ‖², and how far rounding may have moved it.

    The two outer bonds of the MPO have two indices each. The chain is entered by the first and left by the last.
    """
    outer, largest = tensors[0].legs[0], 1.0
    legs = Leg(outer.charges.repeat(2), outer.group), Leg([0, 0], outer.group), outer.dual()
    gram = BlockArray(np.eye(1, 4)[0], legs)
    for mpo_tensor, tensor in zip(mpo_tensors, tensors):
        gram = extend_square(gram, mpo_tensor, tensor)
        largest = max(largest, gram.norm())
    return gram.data[-1].real, np.finfo(float).eps * len(tensors) * largest


def extend_square(gram: BlockArray, mpo_tensor: MpoTensor, ket: BlockArray) -> BlockArray:
    """Extend the environment of W†W by one site.

    `gram` is the Gram matrix of the vectors (w, a) that the operator makes of the chain's left part, and the result is
    that of the vectors (w', b). The legs are x, w and a, where x lists (w, a) by charge, and otherwise in order.
    """
    half, closing = half_apply(gram, mpo_tensor, ket), mpo_tensor.closing
    rows = Leg._of(np.sort(combined([closing.opened, ket.legs[2]], half.group)), half.group).dual()
    turned = BlockArray.zeros((rows, closing.legs[0].dual(), gram.legs[2]), dtype=half.dtype)
    # half[x, (k', w'), b] becomes the conjugate of turned[(w', b), (k', w), a].
    index, places = ket.legs[1], _slabs(turned, ket.shape[1])
    for charge, slabs in _slabs(half, index.size).items():
        for k, (slab, other) in enumerate(zip(slabs, half.group.wrap(charge + index.charges).tolist())):
            if slab.size:
                np.conjugate(slab.T, out=places[other][k])
    return half_apply(turned, closing, ket)


def _slabs(array: BlockArray, count: int) -> dict[int, list[np.ndarray]]:
    """Return, for each charge of the first leg, a view of the matrix at each index of the middle leg's first part."""
    slabs, table = {}, table_of(array)
    for charge, blocks in zip(dict.fromkeys(array.legs[0].charges.tolist()), table[:, :: table.shape[1] // count]):
        start, stride, height = blocks[0, [OFFSET, STRIDE, HEIGHT]].tolist()
        matrix = array.data[start : start + height * stride].reshape(height, stride)
        edges = [*(blocks[:, OFFSET] - start).tolist(), stride]
        slabs[charge] = [matrix[:, first:last] for first, last in zip(edges, edges[1:])]
    return slabs
