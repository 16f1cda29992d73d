"""The block-sparse array."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .charges import Leg, combined
from .kernels import layout


class BlockArray:
    """An array that stores only the entries whose leg charges add up to `flux`.

    `data` lists them in C order, so fusing neighbouring legs is free. With all charges zero it is the dense
    array, in one block. Operations return new arrays, which may share `data`; none writes to it.
    """

    __slots__ = ("data", "flux", "legs")
    __array_ufunc__ = None

    def __init__(self, data: np.ndarray, legs: Iterable[Leg], flux: int = 0) -> None:
        self.data, self.legs, self.flux = data, tuple(legs), int(flux)

    @classmethod
    def zeros(cls, legs: Sequence[Leg], flux: int = 0, dtype: DTypeLike = float) -> BlockArray:
        table, _ = layout.sectors(*_halves(legs, len(legs) // 2), flux)
        return cls(np.zeros(layout.stored(table), dtype), legs, flux)

    @classmethod
    def from_dense(cls, dense: ArrayLike, legs: Sequence[Leg], flux: int = 0) -> BlockArray:
        """Keep the allowed entries of `dense`; any other must be zero."""
        dense = np.asarray(dense)
        if dense.shape != tuple(leg.size for leg in legs):
            raise ValueError(f"shape {dense.shape} does not match legs of sizes {[leg.size for leg in legs]}")
        data = dense.ravel()[combined(legs) == flux].astype(np.result_type(dense, np.float64), copy=False)
        if np.count_nonzero(data) != np.count_nonzero(dense):
            raise ValueError("the array has entries that its charges forbid")
        return cls(data, legs, flux)

    def to_dense(self) -> np.ndarray:
        dense = np.zeros(self.size, self.dtype)
        dense[combined(self.legs) == self.flux] = self.data
        return dense.reshape(self.shape)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple([leg.size for leg in self.legs])

    @property
    def ndim(self) -> int:
        return len(self.legs)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def dtype(self) -> np.dtype:
        return self.data.dtype

    def with_data(self, data: np.ndarray) -> BlockArray:
        return BlockArray(data, self.legs, self.flux)

    def copy(self) -> BlockArray:
        return self.with_data(self.data.copy())

    def astype(self, dtype: DTypeLike) -> BlockArray:
        return self.with_data(self.data.astype(dtype, copy=False))

    def conj(self) -> BlockArray:
        """The complex conjugate, on dual legs, so that it contracts with the original."""
        return BlockArray(self.data.conj(), [leg.dual() for leg in self.legs], -self.flux)

    def norm(self) -> float:
        return math.sqrt(np.vdot(self.data, self.data).real)

    def item(self) -> Any:
        """The only entry."""
        return self.to_dense().item()

    def transpose(self, order: Sequence[int] | None = None) -> BlockArray:
        order = list(range(self.ndim))[::-1] if order is None else [axis % self.ndim for axis in order]
        if sorted(order) != list(range(self.ndim)):
            raise ValueError(f"{order} is no permutation of {self.ndim} axes")
        legs, cut = [self.legs[axis] for axis in order], self.ndim // 2
        moved = [axis for axis in order if self.legs[axis].size > 1]
        if moved == sorted(moved):
            return BlockArray(self.data, legs, self.flux)
        sources = layout.permutation(
            *_halves(self.legs, cut), *_halves(legs, cut), self.flux, np.array(self.shape), np.array(order), cut
        )
        return BlockArray(self.data.take(sources), legs, self.flux)

    def fuse(self, *groups: Iterable[int]) -> BlockArray:
        """Make one leg of each group of axes. As in quimb, they stand where the first fused axis stood."""
        lists = [list(group) for group in groups]
        fused = [axis for group in lists for axis in group]
        first = min(fused, default=0)
        after = [axis for axis in range(first, self.ndim) if axis not in fused]
        parts = [tuple(self.legs[axis] for axis in group) for group in lists]
        middle = [part[0] if len(part) == 1 else Leg(combined(part), part) for part in parts]
        legs = [*self.legs[:first], *middle, *(self.legs[axis] for axis in after)]
        return BlockArray(self.transpose([*range(first), *fused, *after]).data, legs, self.flux)

    def unfuse(self, axis: int) -> BlockArray:
        return BlockArray(self.data, (*self.legs[:axis], *self.legs[axis].parts, *self.legs[axis + 1 :]), self.flux)

    def squeeze(self, axis: int) -> BlockArray:
        """Drop a leg of size one; its charge moves into the flux."""
        legs = list(self.legs)
        (charge,) = legs.pop(axis).charges
        return BlockArray(self.data, legs, self.flux - charge)

    def unsqueeze(self, axis: int) -> BlockArray:
        """Add a leg of size one that takes up the flux."""
        return BlockArray(self.data, (*self.legs[:axis], Leg([-self.flux]), *self.legs[axis:]))

    def scale(self, weights: np.ndarray, axis: int) -> BlockArray:
        """Multiply by `weights`, whose axes are matched with the legs from `axis` on."""
        if axis + weights.ndim == self.ndim and axis > 0:
            _, index = layout.support(*_halves(self.legs, axis), self.flux)
            return self.with_data(self.data * weights.ravel()[index])
        cut = axis + weights.ndim
        starts, _ = layout.addresses(*_halves(self.legs, cut), self.flux)
        return self.with_data(self.data * np.broadcast_to(weights, self.shape[:cut]).ravel().repeat(np.diff(starts)))

    def peaks(self, cut: int) -> np.ndarray:
        """The largest magnitude for each combination of the first `cut` indices."""
        starts, _ = layout.addresses(*_halves(self.legs, cut), self.flux)
        peaks = np.maximum.reduceat(np.append(np.abs(self.data), 0), starts[:-1])
        return np.where(np.diff(starts), peaks, 0).reshape(self.shape[:cut])

    @classmethod
    def join(cls, arrays: Sequence[BlockArray]) -> BlockArray:
        """Concatenate along the last leg."""
        first = arrays[0]
        legs = (*first.legs[:-1], Leg(np.concatenate([array.legs[-1].charges for array in arrays])))
        joined = cls.zeros(legs, first.flux, np.result_type(*[array.data for array in arrays]))
        for array, mask in zip(arrays, joined._masks([array.legs[-1] for array in arrays])):
            joined.data[mask] = array.data
        return joined

    def split(self, legs: Sequence[Leg]) -> list[BlockArray]:
        """Undo `join`, given the last legs of the parts."""
        return [BlockArray(self.data[m], (*self.legs[:-1], leg), self.flux) for leg, m in zip(legs, self._masks(legs))]

    def _masks(self, parts: Sequence[Leg]) -> list[np.ndarray]:
        _, index = layout.support(*_halves(self.legs, self.ndim - 1), self.flux)
        edges = np.cumsum([0, *(part.size for part in parts)])
        return [(start <= index) & (index < stop) for start, stop in zip(edges, edges[1:])]

    def blocks(self, cut: int) -> dict[int, np.ndarray]:
        """The dense blocks of the matrix whose rows are the first `cut` legs, by row charge."""
        table, labels = layout.sectors(*_halves(self.legs, cut), self.flux)
        return _views(layout.regroup(self.data, table, labels, True), table)

    @classmethod
    def from_blocks(
        cls, blocks: dict[int, np.ndarray], legs: Sequence[Leg], cut: int, flux: int, dtype: DTypeLike
    ) -> BlockArray:
        """The inverse of `blocks`. Missing blocks are zero."""
        table, labels = layout.sectors(*_halves(legs, cut), flux)
        packed = np.zeros(layout.stored(table), dtype)
        views = _views(packed, table)
        for charge, block in blocks.items():
            views[charge][...] = block
        return cls(layout.regroup(packed, table, labels, False), legs, flux)

    def __add__(self, other: BlockArray) -> BlockArray:
        same = self.flux == other.flux and self.ndim == other.ndim
        if not (same and all(np.array_equal(a.charges, b.charges) for a, b in zip(self.legs, other.legs))):
            raise ValueError("only arrays with the same legs and flux can be added")
        return self.with_data(self.data + other.data)

    def __sub__(self, other: BlockArray) -> BlockArray:
        return self + -other

    def __neg__(self) -> BlockArray:
        return self.with_data(-self.data)

    def __mul__(self, factor: complex) -> BlockArray:
        return self.with_data(self.data * factor) if np.ndim(factor) == 0 else NotImplemented

    __rmul__ = __mul__

    def __truediv__(self, divisor: complex) -> BlockArray:
        return self * (1 / divisor)

    def __repr__(self) -> str:
        return f"BlockArray(shape={self.shape}, flux={self.flux}, stored={self.data.size}, dtype={self.dtype})"


def _halves(legs: Sequence[Leg], cut: int) -> tuple[np.ndarray, np.ndarray]:
    return combined(legs[:cut]), combined(legs[cut:])


def _views(packed: np.ndarray, table: np.ndarray) -> dict[int, np.ndarray]:
    return {q: packed[at : at + m * n].reshape(m, n) for q, m, n, at in table.tolist() if n}


def tensordot(a: BlockArray, b: BlockArray, axes: int | Sequence[Sequence[int]] = 2) -> BlockArray:
    """As `numpy.tensordot`, with one matrix product per charge."""
    if not isinstance(axes, int):
        inner_a, inner_b = [axis % a.ndim for axis in axes[0]], [axis % b.ndim for axis in axes[1]]
        a = a.transpose([axis for axis in range(a.ndim) if axis not in inner_a] + inner_a)
        b = b.transpose(inner_b + [axis for axis in range(b.ndim) if axis not in inner_b])
        axes = len(inner_a)
    rows, inner, columns = a.legs[: a.ndim - axes], a.legs[a.ndim - axes :], b.legs[axes:]
    if not all(mine.fits(theirs) for mine, theirs in zip(inner, b.legs[:axes], strict=True)):
        raise ValueError("contracted legs must carry opposite charges")
    if a.dtype != b.dtype:
        a, b = a.astype(complex), b.astype(complex)
    data = layout.multiply(a.data, b.data, combined(rows), combined(inner), combined(columns), a.flux, b.flux)
    return BlockArray(data, rows + columns, a.flux + b.flux)
