"""The three contractions that sweeps spend their time in.

Every array has three legs and zero flux, and its outer legs are grouped by charge, as factorizations leave them.

        ┌── a ── ket ── b ──┐
        │         │ k       │
      left ─ w ── W ── w' ─ right        left[a', w, a]    right[b', w', b]
        │         │ k'      │            ket[a, k, b]      bra[a', k', b']
        └── a' ─ bra ── b' ─┘
"""

import math

import numpy as np

from . import threads
from .array import BlockArray
from .charges import Leg, as_two, group_of
from .kernels import loops, triples
from .kernels import sandwich as kernels
from .kernels.plans import APPLY, EXTEND, OPEN
from .mpo_tensor import MpoTensor
from .workspace import Workspace

_REAL, _COMPLEX = np.dtype(float), np.dtype(complex)
# Multiply-adds in all, for each one of the first stage.
_WORK = {_REAL: 2, _COMPLEX: 8}
_NO_ROWS, _NO_SCALES = {dtype: np.empty((0, 0), dtype) for dtype in (_REAL, _COMPLEX)}, np.empty(0)

_Legs = tuple[Leg, ...]


def table_of(array: BlockArray) -> np.ndarray:
    """A matrix counts as having a neutral leg in the middle."""
    if array._table is None:
        legs, group = array.legs, array.group
        array._table = triples.block_table(legs[0].charges, *as_two(legs[1:], group), group._cycles)[0]
    return array._table


def mirrored(array: BlockArray) -> BlockArray:
    """The transpose."""
    first, middle, last = legs = array.legs[::-1]
    data, table = triples.mirror(
        array.data, table_of(array), first.charges, middle.charges, last.charges, array.group._cycles
    )
    return BlockArray._of(data, legs, array.group, 0, table)


def merged(first: BlockArray, second: BlockArray, middle: Leg) -> BlockArray:
    """Two neighbours as one array, whose `middle` leg fuses theirs. The first may be a matrix."""
    a, b, legs = first.data, second.data, (first.legs[0], middle, second.legs[2])
    if a.itemsize != b.itemsize:
        a, b = np.asarray(a, complex), np.asarray(b, complex)
    group, tables = group_of(legs), (table_of(first), table_of(second))
    data, table = triples.merge(a, b, *tables, legs[0].charges, middle.charges, legs[2].charges, group._cycles)
    return BlockArray._of(data, legs, group, 0, table)


def absorbed(matrix: BlockArray, tensor: BlockArray) -> BlockArray:
    """`matrix @ tensor`, several times faster, for arrays of this module's kind: grouped legs and zero flux."""
    return merged(matrix, tensor, tensor.legs[1])


def norm_outside(isometry: BlockArray, pair: BlockArray) -> float:
    """Of what an isometry on the first two indices does not span, of one site's array or of a `merged` one."""
    data = pair.data.astype(np.result_type(isometry.data, pair.data))
    triples.project_out(np.asarray(isometry.data, data.dtype), data, table_of(isometry), table_of(pair))
    return math.sqrt(np.vdot(data, data).real)


def _dtype(mpo_tensor: MpoTensor, *arrays: BlockArray) -> np.dtype:
    for array in arrays:
        if array.data.itemsize > 8:
            return _COMPLEX
    return _COMPLEX if mpo_tensor.is_complex else _REAL


def _work(left: BlockArray, ket: BlockArray, dtype: np.dtype) -> float:
    """About the multiply-adds of a contraction: each entry of the ket meets a column of `left`."""
    return _WORK[dtype] * len(ket.data) * len(left.data) / (left.legs[2].size or 1)


class EffectiveOperator:
    """ket → bra between equal bonds, as a linear map A on flat buffers. `identities` names a channel of each side that
    holds the identity matrix, or is -1. With `rows` v and diagonal `scales` D, it is D (A + Σ |v><v|) D⁻¹.

    The compiled loops take its `operands`, and work in its `workspace`. A product costs about `work` multiply-adds.
    """

    def __init__(
        self, left: BlockArray, mpo_tensor: MpoTensor, right: BlockArray, ket: BlockArray,
        identities: tuple[int, int] = (-1, -1), rows: np.ndarray | None = None, scales: np.ndarray = _NO_SCALES,
        workspace: Workspace | None = None,
    ) -> None:  # fmt: skip
        self.dtype = dtype = (
            _COMPLEX if rows is not None and rows.itemsize > 8 else _dtype(mpo_tensor, left, right, ket)
        )
        self.workspace = workspace or Workspace()
        # Products are fastest if their second factor is not transposed.
        right, table, self.work = mirrored(right), table_of(ket), _work(left, ket, dtype)
        self.operands = (
            np.asarray(left.data, dtype), np.asarray(right.data, dtype),
            (table_of(left), table, table, table_of(right)), mpo_tensor.program, identities,
            _NO_ROWS[dtype] if rows is None else np.ascontiguousarray(rows, dtype), scales,
        )  # fmt: skip

    def __call__(self, vector: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """`out`, if given, takes the image."""
        image = np.empty(len(vector), self.dtype) if out is None else out
        threads.run(loops.apply, self.work, self.operands, np.ascontiguousarray(vector, self.dtype), image)
        return image


def _contracted(
    mode: int, left: BlockArray, mpo_tensor: MpoTensor, ket: BlockArray, other: BlockArray, identity: int, legs: _Legs
) -> BlockArray:
    dtype, group = _dtype(mpo_tensor, left, ket, other), group_of(legs)
    data, table = threads.run(
        kernels.contracted, _work(left, ket, dtype), mode,
        np.asarray(left.data, dtype), np.asarray(ket.data, dtype), np.asarray(other.data, dtype),
        table_of(left), table_of(ket), table_of(other), *mpo_tensor.program, identity,
        legs[0].charges, legs[1].charges, legs[2].charges, group._cycles,
    )  # fmt: skip
    return BlockArray._of(data, legs, group, 0, table)


def apply(left: BlockArray, mpo_tensor: MpoTensor, right: BlockArray, ket: BlockArray) -> BlockArray:
    """Contract all but the bra, whose legs are left."""
    legs = left.legs[0], ket.legs[1], right.legs[0]
    return _contracted(APPLY, left, mpo_tensor, ket, mirrored(right), -1, legs)


def extend(left: BlockArray, mpo_tensor: MpoTensor, ket: BlockArray, bra: BlockArray, identity: int = -1) -> BlockArray:
    """Contract left, W, ket and the conjugate of bra into the next `left`, with legs (b', w', b)."""
    legs = bra.legs[2].dual(), mpo_tensor.legs[2].dual(), ket.legs[2]
    return _contracted(EXTEND, left, mpo_tensor, ket, bra, identity, legs)


def half_apply(left: BlockArray, mpo_tensor: MpoTensor, ket: BlockArray, identity: int = -1) -> BlockArray:
    """Contract left, W and ket, leaving the legs a', (k', w') and b."""
    return _contracted(OPEN, left, mpo_tensor, ket, ket, identity, (left.legs[0], mpo_tensor.opened, ket.legs[2]))


def enriched(
    left: BlockArray, mpo_tensor: MpoTensor, pair: BlockArray, channels: tuple[int, int], identity: int, noise: float
) -> BlockArray:
    """`half_apply` on the first index of pair[a, k, l, b], with the first of `channels` as it is, the second dropped,
    and all others faint and equally so. It leaves the legs a', k', w' and one that lists (l, b) by charge."""
    (first, index, third, last), group = pair.legs, pair.group
    columns, table = triples.as_one_site(first.charges, index.charges, third.charges, last.charges, group._cycles)
    ket = BlockArray._of(pair.data, (first, index, Leg._of(columns, group)), group, 0, table)
    opened = half_apply(left, mpo_tensor, ket, identity)
    triples.weigh_mpo_indices(opened.data, table_of(opened), mpo_tensor.legs[2].size, *channels, noise)
    return opened.unfuse(1)
