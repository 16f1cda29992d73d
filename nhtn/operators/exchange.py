"""The conversion of MPOs to and from quimb, and access to the arrays of its networks."""

from __future__ import annotations

import weakref
from collections.abc import Sequence
from typing import Any

import autoray
import numpy as np
from quimb.tensor import MatrixProductOperator, MatrixProductState, TensorNetwork

from ..blocks import BlockArray
from . import checks
from .mpo import Mpo
from .repetition import repeating
from .sector import Sector
from .symmetry import mpo_bond_charges

# The noise of an MPO is this many times precision · norm. quimb's `compress` leaves up to 4, on 4 to 100 sites.
_ROUNDINGS = 16
_SOURCES: dict[int, tuple[list[Any], Mpo, Sector]] = {}


class ChainMPO(MatrixProductOperator):
    """A `ChainMPO` is a quimb MPO that remembers its chain and sector, through copies and arithmetic."""

    _EXTRA_PROPS = (*MatrixProductOperator._EXTRA_PROPS, "chain", "charge")
    chain: Any = None
    charge: Any = None


def to_quimb(mpo: Mpo, chain: Any, sector: Sector | None = None) -> MatrixProductOperator:
    """Return `mpo` as a quimb MPO, with block arrays if `sector` has a charge, which `mpo` must then conserve."""
    # This is the order in which quimb keeps the axes.
    arrays: list[Any] = [array.transpose(0, 3, 1, 2).copy() for array in mpo.to_open_chain()]
    if sector and sector.charge is not None:
        charges = mpo_bond_charges(mpo, sector.legs) or []
        bonds = list(map(repeating(sector.leg), [np.zeros(1, int), *charges[1:-1], np.zeros(1, int)]))
        legs = [(left, right.dual(), site, site.dual()) for left, site, right in zip(bonds, sector.legs, bonds[1:])]
        arrays = list(map(BlockArray.from_dense, arrays, legs))
    arrays[-1] = arrays[-1].squeeze(1)
    network = ChainMPO([arrays[0].squeeze(0), *arrays[1:]], shape="lrud")
    network.chain, network.charge = chain, sector and sector.label
    return network


def hermitian_to_quimb(mpo: Mpo, chain: Any, sector: Sector) -> MatrixProductOperator:
    """Return `to_quimb` of an operator that is Hermitian by construction, and record it for `hermitian_source`."""
    network = to_quimb(mpo, chain, sector)
    _SOURCES[id(network)] = _contents(network), mpo, sector
    weakref.finalize(network, _SOURCES.pop, id(network))
    return network


def hermitian_source(network: Any) -> tuple[Mpo, Sector] | None:
    """Return the MPO and sector from which `hermitian_to_quimb` made `network`; None if it did not, or after a change.

    Reading and checking a companion again would take as long as a sweep of it.
    """
    source = _SOURCES.get(id(network))
    return source[1:] if source and source[0] == _contents(network) else None


def _contents(network: Any) -> list[Any]:
    """Return a snapshot of the network, by which a later change can be detected."""
    arrays = [(tensor.inds, tuple(tensor.tags), tensor.data) for tensor in network]
    entries = [
        (*names, x.shape, (x.data if isinstance(x, BlockArray) else autoray.to_numpy(x)).tobytes())
        for *names, x in arrays
    ]
    return [network.exponent, network.upper_ind_id, network.lower_ind_id, network.chain, network.charge, *entries]


def open_ended(arrays: Sequence[Any]) -> list[Any]:
    """Return the arrays without the two outer bonds, which quimb does not have."""
    arrays = [arrays[0].squeeze(0), *arrays[1:]]
    return [*arrays[:-1], arrays[-1].squeeze(-1)]


def holds_blocks(network: TensorNetwork) -> bool:
    return all(isinstance(tensor.data, BlockArray) for tensor in network)


def check_dimensions(found: Sequence[int], expected: Sequence[int], name: str) -> None:
    if len(found) != len(expected):
        raise ValueError(f"{name} has length {len(found)}, but the chain has {len(expected)} sites")
    for i, (ours, theirs) in enumerate(zip(found, expected)):
        if ours != theirs:
            raise ValueError(f"{name} has dimension {ours} on site {i}, but the chain has {theirs}")


def closed_blocks(mps: MatrixProductState) -> list[BlockArray]:
    """Return the block arrays of an MPS as (left bond, site, right bond), with all flux moved to the last bond."""
    tensors, carried = [], 0
    for tensor, groups in _grouped(mps, "MPS", lambda i: [mps.site_ind(i)]):
        array = tensor.data.fuse(*([tensor.inds.index(ind) for ind in group] for group in groups))
        array = array._shifted(0, carried)
        tensors.append(array._shifted(2, -array.flux))
        carried = array.flux
    return tensors


def from_quimb(network: MatrixProductOperator) -> Mpo:
    arrays = site_arrays(network, "MPO", lambda i: [network.upper_ind(i), network.lower_ind(i)])
    if any(array.shape[1] != array.shape[2] for array in arrays):
        raise ValueError("the MPO must be square on every site")
    share = 10.0 ** (network.exponent / len(arrays))
    return Mpo.from_open_chain([array * share for array in arrays])


def noise_of(network: MatrixProductOperator, mpo: Mpo) -> float:
    """Estimate the norm of the error that a precision below double has left in `mpo`, which came from `network`."""
    kinds = {autoray.to_numpy(tensor.data).dtype for tensor in network}
    precision = max((float(np.finfo(kind).eps) for kind in kinds if kind.kind in "fc"), default=0.0)
    return _ROUNDINGS * precision * mpo.spread().norm() if precision > np.finfo(float).eps else 0.0


def site_arrays(network: TensorNetwork, kind: str, physical: Any) -> list[np.ndarray]:
    """Return dense copies of the tensors with axes (left bond, *physical(i), right bond). A missing bond has size 1."""
    arrays = []
    for i, (tensor, groups) in enumerate(_grouped(network, kind, physical)):
        dense = checks.numeric(f"site {i} of the {kind}", autoray.to_numpy(tensor.data))
        shape = [int(np.prod([tensor.ind_size(ind) for ind in group])) for group in groups]
        arrays.append(dense.transpose([tensor.inds.index(ind) for group in groups for ind in group]).reshape(shape))
    return arrays


def _grouped(network: TensorNetwork, kind: str, physical: Any) -> list[tuple[Any, list[list[str]]]]:
    """Return each site's tensor with its indices in groups: the left bond, each physical index, and the right bond."""
    length = network.L
    if network.cyclic:
        raise ValueError(f"a cyclic {kind} is not supported: a ring is an open chain with one long term")
    if network.num_tensors != length or any(network.site_tag(i) not in network.tag_map for i in range(length)):
        raise ValueError(f"the {kind} must have exactly one tensor on each of its {length} sites")
    tensors = [network[network.site_tag(i)] for i in range(length)]
    bonds = [[], *([ind for ind in a.inds if ind in b.inds] for a, b in zip(tensors, tensors[1:])), []]
    grouped = [(tensor, [bonds[i], *([ind] for ind in physical(i)), bonds[i + 1]]) for i, tensor in enumerate(tensors)]
    for i, (tensor, groups) in enumerate(grouped):
        if sorted(ind for group in groups for ind in group) != sorted(tensor.inds):
            raise ValueError(
                f"site {i} of the {kind} has a bond beyond its neighbours; a cyclic {kind} is not supported"
            )
    return grouped
