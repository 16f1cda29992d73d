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
from .charges import Leg, combined
from .kernels import sandwich as kernels
from .stencil import Stencil

# Rows per tile: few enough for its intermediate blocks to stay in the cache.
_TILE = {"f": 32, "c": 96}

_Tables = tuple[np.ndarray, np.ndarray]


def _table(first: Leg, middle: Leg, last: Leg) -> tuple[np.ndarray, int]:
    return kernels.block_table(first.charges, middle.charges, last.charges)


class _Opening:
    """The part that all three share: left, W and the ket's legs, with the rows cut into tiles for threads."""

    def __init__(self, left: BlockArray, stencil: Stencil, ket: BlockArray, identity: int, dtype: np.dtype) -> None:
        self.left, self.program, self.identity = left.data.astype(dtype, copy=False), stencil.program, identity
        self.tables = _table(*left.legs)[0], _table(*ket.legs)[0]
        tiles, costs, scratch = kernels.tile_rows(*self.tables, self.program[0], _TILE[dtype.kind])
        count = threads.workers(costs.sum() * (8 if dtype.kind == "c" else 2))
        if count > 1:
            largest_first = np.argsort(-costs, kind="stable")
            tiles, costs = tiles[largest_first], costs[largest_first]
        self.tiles, self.costs, self.scratches = tiles, costs, [np.empty(scratch, dtype) for _ in range(count)]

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
        threads.spread(lambda scratch: self.run(scratch, self.tiles, taken, *operands), self.scratches)

    def add_up(self, ket: np.ndarray, bra: np.ndarray, size: int, tables: _Tables) -> np.ndarray:
        """Each thread sums a fixed share of the tiles, so that the rounding is the same in every run."""

        def partial_sum(share: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
            total = np.zeros(size, ket.dtype)
            self.run(*share, np.zeros(1, np.int64), kernels.EXTEND, ket, bra, total, tables)
            return total

        if (count := len(self.scratches)) == 1:
            return partial_sum((self.scratches[0], self.tiles))
        shares = [self.tiles[share] for share in threads.deal(self.costs.tolist(), count)]
        return functools.reduce(np.add, threads.spread(partial_sum, list(zip(self.scratches, shares))))


def _dtype(stencil: Stencil, *arrays: BlockArray) -> np.dtype:
    return np.result_type(stencil.values.dtype, *[array.data.dtype for array in arrays])


class LocalMap:
    """ket → bra, as a linear map on flat buffers. `identities` names a channel of each side that holds the
    identity matrix, or is -1."""

    def __init__(
        self, left: BlockArray, stencil: Stencil, right: BlockArray, ket: BlockArray,
        identities: tuple[int, int] = (-1, -1),
    ) -> None:  # fmt: skip
        self.dtype = _dtype(stencil, left, right, ket)
        self.legs = left.legs[0], ket.legs[1], right.legs[0]
        self._opening = _Opening(left, stencil, ket, identities[0], self.dtype)
        # BLAS is faster on small blocks if neither factor is transposed.
        right = right.transpose()
        self._right, self._identity = right.data.astype(self.dtype, copy=False), identities[1]
        table, self.size = _table(*self.legs)
        self._tables = table, _table(*right.legs)[0]

    def __call__(self, ket: np.ndarray) -> np.ndarray:
        ket, bra = ket.astype(self.dtype, copy=False), np.zeros(self.size, self.dtype)
        self._opening.fill_rows(kernels.APPLY, ket, bra, self._right, self._tables, self._identity)
        return bra

    def diagonal(self) -> np.ndarray:
        diagonal, opening = np.zeros(self.size, complex), self._opening
        kernels.add_diagonal(diagonal, opening.left, self._right, *opening.tables, self._tables[1], *opening.program)
        return diagonal if self.dtype.kind == "c" else diagonal.real


def extend(left: BlockArray, stencil: Stencil, ket: BlockArray, bra: BlockArray, identity: int = -1) -> BlockArray:
    """Contract left, W, ket and the conjugate of bra into the next `left`, with legs (b', w', b)."""
    dtype = _dtype(stencil, left, ket, bra)
    opening = _Opening(left, stencil, ket, identity, dtype)
    legs = bra.legs[2].dual(), stencil.legs[2].dual(), ket.legs[2]
    (table, size), bra_table = _table(*legs), _table(*bra.legs)[0]
    operands = ket.data.astype(dtype, copy=False), bra.data.astype(dtype, copy=False)
    return BlockArray(opening.add_up(*operands, size, (bra_table, table)), legs)


def half_apply(left: BlockArray, stencil: Stencil, ket: BlockArray, identity: int = -1) -> BlockArray:
    """Contract left, W and ket, leaving the legs (a', k', w', b)."""
    dtype = _dtype(stencil, left, ket)
    opening = _Opening(left, stencil, ket, identity, dtype)
    legs = left.legs[0], ket.legs[1], stencil.legs[2].dual(), ket.legs[2]
    table, size = _table(legs[0], Leg(combined(legs[1:3])), legs[3])
    data = np.zeros(size, dtype)
    opening.fill_rows(kernels.OPEN, ket.data.astype(dtype, copy=False), data, data, (table, table))
    return BlockArray(data, legs)
