"""MPOs to and from quimb."""

from __future__ import annotations

from typing import Any

import autoray
import numpy as np
from quimb.tensor import MatrixProductOperator, TensorNetwork

from . import checks
from .mpo import Mpo


class ChainMPO(MatrixProductOperator):
    """A quimb MPO that remembers its chain, through copies and arithmetic, for the sake of the charges."""

    _EXTRA_PROPS = (*MatrixProductOperator._EXTRA_PROPS, "chain")
    chain: Any = None


def to_quimb(mpo: Mpo, chain: Any) -> MatrixProductOperator:
    arrays = [array.copy() for array in mpo.to_open_chain()]
    arrays[0] = arrays[0][0]
    arrays[-1] = arrays[-1][..., 0]
    network = ChainMPO(arrays, shape="ludr")
    network.chain = chain
    return network


def from_quimb(network: MatrixProductOperator) -> Mpo:
    arrays = site_arrays(network, "MPO", lambda i: [network.upper_ind(i), network.lower_ind(i)])
    if any(array.shape[1] != array.shape[2] for array in arrays):
        raise ValueError("the MPO must be square on every site")
    share = 10.0 ** (network.exponent / len(arrays))
    return Mpo.from_open_chain([array * share for array in arrays])


def site_arrays(network: TensorNetwork, kind: str, physical: Any) -> list[np.ndarray]:
    """Dense copies with axes (left bond, *physical(i), right bond); a missing bond has size one."""
    length = network.L
    if network.cyclic:
        raise ValueError(f"a cyclic {kind} is not supported: a ring is an open chain with one long term")
    if network.num_tensors != length or any(network.site_tag(i) not in network.tag_map for i in range(length)):
        raise ValueError(f"the {kind} must have exactly one tensor on each of its {length} sites")
    tensors = [network[network.site_tag(i)] for i in range(length)]
    bonds = [[], *([ind for ind in a.inds if ind in b.inds] for a, b in zip(tensors, tensors[1:])), []]
    arrays = []
    for i, tensor in enumerate(tensors):
        groups = [bonds[i], *([ind] for ind in physical(i)), bonds[i + 1]]
        order = [ind for group in groups for ind in group]
        if sorted(order) != sorted(tensor.inds):
            raise ValueError(
                f"site {i} of the {kind} has a bond beyond its neighbours; a cyclic {kind} is not supported"
            )
        dense = checks.numeric(f"site {i} of the {kind}", autoray.to_numpy(tensor.data))
        shape = [int(np.prod([tensor.ind_size(ind) for ind in group])) for group in groups]
        arrays.append(dense.transpose([tensor.inds.index(ind) for ind in order]).reshape(shape))
    return arrays
