"""The three contractions that sweeps spend their time in.

Every array has three legs and zero flux, and its outer legs are grouped by charge, as factorizations leave them.

        ┌── a ── ket ── b ──┐
        │         │ k       │
      left ─ w ── W ── w' ─ right        left[a', w, a]    right[b', w', b]
        │         │ k'      │            ket[a, k, b]      bra[a', k', b']
        └── a' ─ bra ── b' ─┘
"""

import functools
from typing import Any

import numpy as np

from . import threads
from .array import BlockArray
from .charges import Leg, as_two, group_of
from .kernels import krylov, triples
from .kernels import sandwich as kernels
from .stencil import Stencil

_REAL, _COMPLEX = np.dtype(float), np.dtype(complex)
# Rows per tile: few enough for its intermediate blocks to stay in the cache.
_TILE = {_REAL: 32, _COMPLEX: 96}
# Multiply-adds in all, for each one of the first stage.
_WORK = {_REAL: 2, _COMPLEX: 8}
_NO_ROWS, _NO_SCALES = {dtype: np.empty((0, 0), dtype) for dtype in (_REAL, _COMPLEX)}, np.empty(0)

_Legs = tuple[Leg, ...]
_Tables = tuple[np.ndarray, ...]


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
    return krylov.norm(data)


def _dtype(stencil: Stencil, *arrays: BlockArray) -> np.dtype:
    for array in arrays:
        if array.data.itemsize > 8:
            return _COMPLEX
    return _COMPLEX if stencil.is_complex else _REAL


class _Opening:
    """The part that all three share: left, W and the ket's legs, with the rows cut into tiles for threads."""

    def __init__(self, left: BlockArray, stencil: Stencil, ket: BlockArray, identity: int, dtype: np.dtype) -> None:
        self.left, self.program, self.identity = left.data.astype(dtype, copy=False), stencil.program, identity
        self.tables = table_of(left), table_of(ket)
        self.tiles, self.costs, scratch, work = kernels.tile_rows(*self.tables, self.program[0], _TILE[dtype])
        count = threads.workers(work * _WORK[dtype])
        if count > 1:
            largest_first = np.argsort(-self.costs, kind="stable")
            self.tiles, self.costs = self.tiles[largest_first], self.costs[largest_first]
        self.scratches = [np.empty(scratch, dtype) for _ in range(count)]

    def run(
        self, scratch: np.ndarray, tiles: np.ndarray, taken: np.ndarray, mode: int,
        ket: np.ndarray, bra: np.ndarray, right: np.ndarray, tables: _Tables, right_identity: int = -1,
    ) -> None:  # fmt: skip
        kernels.sandwich(
            mode, self.left, ket, bra, right, scratch, *self.tables, *tables, *self.program,
            self.identity, right_identity, tiles, taken,
        )  # fmt: skip

    def fill_rows(self, *operands: Any) -> None:
        """Tiles write to rows of their own, so whichever thread is free can take the next."""
        taken = np.zeros(1, np.int64)
        if len(self.scratches) == 1:
            self.run(self.scratches[0], self.tiles, taken, *operands)
        else:
            threads.spread(lambda scratch: self.run(scratch, self.tiles, taken, *operands), self.scratches)

    def add_up(self, ket: np.ndarray, bra: np.ndarray, size: int, tables: _Tables) -> np.ndarray:
        """Each thread sums a fixed share of the tiles, so that the rounding is the same in every run."""

        def partial_sum(share: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
            total = np.zeros(size, ket.dtype)
            self.run(*share, np.zeros(1, np.int64), kernels.EXTEND, ket, bra, total, tables)
            return total

        shares = [self.tiles[share] for share in threads.deal(self.costs.tolist(), len(self.scratches))]
        return functools.reduce(np.add, threads.spread(partial_sum, list(zip(self.scratches, shares))))


class LocalMap:
    """ket → bra between equal bonds, as a linear map A on flat buffers. `identities` names a channel of each side that
    holds the identity matrix, or is -1. With `rows` v and diagonal `scales` D, it is D (A + Σ |v><v|) D⁻¹.

    `operands` serve the compiled loops, if it is a job for one thread.
    """

    def __init__(
        self, left: BlockArray, stencil: Stencil, right: BlockArray, ket: BlockArray,
        identities: tuple[int, int] = (-1, -1), rows: np.ndarray | None = None, scales: np.ndarray = _NO_SCALES,
    ) -> None:  # fmt: skip
        self.dtype = _COMPLEX if rows is not None and rows.itemsize > 8 else _dtype(stencil, left, right, ket)
        # Products are fastest if their second factor is not transposed.
        right, dtype = mirrored(right), self.dtype
        self._left, self._stencil, self._ket, self._identities = left, stencil, ket, identities
        self._right, self._tables = (
            np.asarray(right.data, dtype),
            (table_of(left), table_of(ket), table_of(right)),
        )
        self._rows, self._scales = _NO_ROWS[dtype] if rows is None else np.ascontiguousarray(rows, dtype), scales
        self.operands: tuple[Any, ...] | None = None
        most_work = _WORK[dtype] * len(ket.data) * left.legs[0].size * left.legs[1].size
        if most_work <= threads.most_for_one() or len(self._opening.scratches) == 1:
            self.operands = (
                np.asarray(left.data, dtype), self._right, self._tables, stencil.program, identities, _TILE[dtype],
                self._rows, scales,
            )  # fmt: skip

    @functools.cached_property
    def _opening(self) -> _Opening:
        return _Opening(self._left, self._stencil, self._ket, self._identities[0], self.dtype)

    def __call__(self, vector: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        bra = np.empty(len(vector), self.dtype) if out is None else out
        ket = krylov.before_product(np.asarray(vector, self.dtype), self._scales)
        self._opening.fill_rows(kernels.APPLY, ket, bra, self._right, self._tables[1:], self._identities[1])
        krylov.after_product(ket, self._rows, self._scales, bra)
        return bra

    def diagonal(self) -> np.ndarray:
        """As complex numbers, and without `rows`."""
        diagonal, opening = np.zeros(len(self._ket.data), complex), self._opening
        kernels.add_diagonal(diagonal, opening.left, self._right, *self._tables, *opening.program)
        return diagonal


def _contracted(
    mode: int, left: BlockArray, stencil: Stencil, ket: BlockArray, other: BlockArray, identity: int, legs: _Legs
) -> BlockArray:
    dtype, group, other_table = _dtype(stencil, left, ket, other), group_of(legs), table_of(other)
    a, b, c = np.asarray(left.data, dtype), np.asarray(ket.data, dtype), np.asarray(other.data, dtype)
    data, table, is_done = kernels.at_once(
        mode, a, b, c, table_of(left), table_of(ket), other_table, *stencil.program, identity,
        legs[0].charges, legs[1].charges, legs[2].charges, group._cycles,
        _TILE[dtype], threads.most_for_one() / _WORK[dtype],
    )  # fmt: skip
    if not is_done:
        opening = _Opening(left, stencil, ket, identity, dtype)
        if mode == kernels.EXTEND:
            data = opening.add_up(b, c, len(data), (other_table, table))
        else:
            opening.fill_rows(mode, b, data, c, (table, other_table))
    return BlockArray._of(data, legs, group, 0, table)


def apply(left: BlockArray, stencil: Stencil, right: BlockArray, ket: BlockArray) -> BlockArray:
    """Contract all but the bra, whose legs are left."""
    legs = left.legs[0], ket.legs[1], right.legs[0]
    return _contracted(kernels.APPLY, left, stencil, ket, mirrored(right), -1, legs)


def extend(left: BlockArray, stencil: Stencil, ket: BlockArray, bra: BlockArray, identity: int = -1) -> BlockArray:
    """Contract left, W, ket and the conjugate of bra into the next `left`, with legs (b', w', b)."""
    legs = bra.legs[2].dual(), stencil.legs[2].dual(), ket.legs[2]
    return _contracted(kernels.EXTEND, left, stencil, ket, bra, identity, legs)


def half_apply(left: BlockArray, stencil: Stencil, ket: BlockArray, identity: int = -1) -> BlockArray:
    """Contract left, W and ket, leaving the legs a', (k', w') and b."""
    return _contracted(kernels.OPEN, left, stencil, ket, ket, identity, (left.legs[0], stencil.opened, ket.legs[2]))


def enriched(
    left: BlockArray, stencil: Stencil, pair: BlockArray, channels: tuple[int, int], identity: int, noise: float
) -> BlockArray:
    """`half_apply` on the first index of pair[a, k, l, b], with the first of `channels` as it is, the second dropped,
    and all others faint and equally so. It leaves the legs a', k', w' and one that lists (l, b) by charge."""
    (first, index, third, last), group = pair.legs, pair.group
    columns, table = triples.as_one_site(first.charges, index.charges, third.charges, last.charges, group._cycles)
    ket = BlockArray._of(pair.data, (first, index, Leg._of(columns, group)), group, 0, table)
    opened = half_apply(left, stencil, ket, identity)
    triples.weigh_channels(opened.data, table_of(opened), stencil.legs[2].size, *channels, noise)
    return opened.unfuse(1)
