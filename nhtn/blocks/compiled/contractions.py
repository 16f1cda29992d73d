"""Contractions, each in one call. `ops` has their diagram, and says what each returns."""

import math

import numpy as np

from ..array import BlockArray
from ..charges import Leg, group_of
from ..kernels import contraction, triples
from ..kernels.plans import EXTEND, OPEN
from ..mpo_tensor import MpoTensor
from .calling import table_of, with_helpers

REAL, COMPLEX = np.dtype(float), np.dtype(complex)
# A contraction takes this many real multiply-adds for each one of its first stage.
_WORK = {REAL: 2, COMPLEX: 8}


def mirrored(array: BlockArray) -> BlockArray:
    first, middle, last = legs = array.legs[::-1]
    data, table = triples.mirror(
        array.data, table_of(array), first.charges, middle.charges, last.charges, array.group._cycles
    )
    return BlockArray._of(data, legs, array.group, 0, table)


def merged(first: BlockArray, second: BlockArray, middle: Leg) -> BlockArray:
    a, b, legs = first.data, second.data, (first.legs[0], middle, second.legs[2])
    if a.itemsize != b.itemsize:
        a, b = np.asarray(a, complex), np.asarray(b, complex)
    group, tables = group_of(legs), (table_of(first), table_of(second))
    data, table = triples.merge(a, b, *tables, legs[0].charges, middle.charges, legs[2].charges, group._cycles)
    return BlockArray._of(data, legs, group, 0, table)


def norm_outside(isometry: BlockArray, pair: BlockArray) -> float:
    data = pair.data.astype(np.result_type(isometry.data, pair.data))
    triples.project_out(np.asarray(isometry.data, data.dtype), data, table_of(isometry), table_of(pair))
    return math.sqrt(np.vdot(data, data).real)


def common_type(mpo_tensor: MpoTensor, *arrays: BlockArray) -> np.dtype:
    for array in arrays:
        if array.data.itemsize > 8:
            return COMPLEX
    return COMPLEX if mpo_tensor.is_complex else REAL


def work_of(left: BlockArray, ket: BlockArray, dtype: np.dtype) -> float:
    """Estimate the multiply-adds of a contraction: each entry of the ket meets a column of `left`."""
    return _WORK[dtype] * len(ket.data) * len(left.data) / (left.legs[2].size or 1)


def _contracted(
    mode: int, left: BlockArray, mpo_tensor: MpoTensor, ket: BlockArray, bra: BlockArray, identity: int,
    legs: tuple[Leg, ...],
) -> BlockArray:  # fmt: skip
    dtype, group = common_type(mpo_tensor, left, ket, bra), group_of(legs)
    data, table = with_helpers(
        contraction.contracted, work_of(left, ket, dtype), mode,
        np.asarray(left.data, dtype), np.asarray(ket.data, dtype), np.asarray(bra.data, dtype),
        table_of(left), table_of(ket), table_of(bra), *mpo_tensor.program, identity,
        legs[0].charges, legs[1].charges, legs[2].charges, group._cycles,
    )  # fmt: skip
    return BlockArray._of(data, legs, group, 0, table)


def half_apply(left: BlockArray, mpo_tensor: MpoTensor, ket: BlockArray, identity: int = -1) -> BlockArray:
    return _contracted(OPEN, left, mpo_tensor, ket, ket, identity, (left.legs[0], mpo_tensor.opened, ket.legs[2]))


def extend(left: BlockArray, mpo_tensor: MpoTensor, ket: BlockArray, bra: BlockArray, identity: int) -> BlockArray:
    legs = bra.legs[2].dual(), mpo_tensor.legs[2].dual(), ket.legs[2]
    return _contracted(EXTEND, left, mpo_tensor, ket, bra, identity, legs)


def expanded(
    left: BlockArray, mpo_tensor: MpoTensor, pair: BlockArray, ends: tuple[int, int], identity: int, amplitude: float
) -> BlockArray:
    """Do `ops.expanded`, with a last leg that lists (l, b) by charge, so that the pair has the blocks of one site."""
    (first, index, third, last), group = pair.legs, pair.group
    columns, table = triples.as_one_site(first.charges, index.charges, third.charges, last.charges, group._cycles)
    ket = BlockArray._of(pair.data, (first, index, Leg._of(columns, group)), group, 0, table)
    opened = half_apply(left, mpo_tensor, ket, identity)
    triples.weigh_mpo_indices(opened.data, table_of(opened), mpo_tensor.legs[2].size, *ends, amplitude)
    return opened.unfuse(1)
