"""The block-sparse array."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .charges import ChargeGroup, Leg, as_two, combined, fused, group_of
from .kernels import layout


class BlockArray:
    """An array that stores only the entries whose leg charges add up to `flux`. Make one with `from_dense` or `zeros`.

    `data` lists them in C order, so fusing neighbouring legs is free. With all charges zero it is the dense
    array, in one block. Operations return new arrays, which may share `data`; none writes to it.
    """

    __slots__ = ("_table", "data", "flux", "group", "legs")
    __array_ufunc__ = None

    def __init__(self, data: np.ndarray, legs: Iterable[Leg], flux: int = 0) -> None:
        self.data, self.legs = data, tuple(legs)
        self.group = group_of(self.legs)
        self.flux = int(self.group.wrap(flux)) if flux else 0
        self._table: np.ndarray | None = None

    @staticmethod
    def _of(
        data: np.ndarray, legs: tuple[Leg, ...], group: ChargeGroup, flux: int = 0, table: np.ndarray | None = None
    ) -> BlockArray:
        """For the inner loops. `flux` is wrapped already."""
        array = object.__new__(BlockArray)
        array.data, array.legs, array.group, array.flux, array._table = data, legs, group, flux, table
        return array

    @classmethod
    def zeros(cls, legs: Sequence[Leg], flux: Any = 0, dtype: DTypeLike = float) -> BlockArray:
        """`flux` is a packed charge, or a tuple of its components."""
        array = cls(np.zeros(0), legs, _checked_flux(legs, flux))
        table, _ = layout.sectors(*array._halves(len(legs) // 2))
        return cls(np.zeros(layout.stored(table), np.result_type(dtype, np.float64)), legs, array.flux)

    @classmethod
    def from_dense(cls, dense: ArrayLike, legs: Sequence[Leg], flux: Any = 0) -> BlockArray:
        """Keep the allowed entries of `dense`; any other must be zero."""
        dense, array = np.asarray(dense), cls(np.zeros(0), legs, _checked_flux(legs, flux))
        if dense.shape != array.shape:
            raise ValueError(f"shape {dense.shape} does not match legs of sizes {list(array.shape)}")
        data = dense.ravel()[array._is_allowed()].astype(np.result_type(dense, np.float64), copy=False)
        if np.count_nonzero(data) != np.count_nonzero(dense):
            raise ValueError("the array has entries that its charges forbid")
        return cls(data, legs, array.flux)

    def _is_allowed(self) -> np.ndarray:
        return combined(self.legs, self.group) == self.flux

    def _halves(self, cut: int) -> tuple[np.ndarray, np.ndarray]:
        """The charge of each row, and the row charge that each column goes with."""
        legs, group = self.legs, self.group
        return layout.halves(*as_two(legs[:cut], group), *as_two(legs[cut:], group), self.flux, group._cycles)

    def to_dense(self) -> np.ndarray:
        dense = np.zeros(self.size, self.dtype)
        dense[self._is_allowed()] = self.data
        return dense.reshape(self.shape)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self.to_dense(), dtype)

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
        """The same legs, with other stored entries."""
        if data.shape != self.data.shape:
            raise ValueError(f"the array stores {len(self.data)} entries, and cannot take data of shape {data.shape}")
        # Kernels read it by its address.
        data = np.ascontiguousarray(data, complex if data.dtype.kind == "c" else float)
        return BlockArray._of(data, self.legs, self.group, self.flux, self._table)

    def copy(self) -> BlockArray:
        return self.with_data(self.data.copy())

    def astype(self, dtype: DTypeLike) -> BlockArray:
        if np.dtype(dtype) not in (np.float64, np.complex128):
            raise TypeError(
                f"block arrays hold float64 or complex128, not {np.dtype(dtype)}: use nhtn.from_blocks first"
            )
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
        result = BlockArray(self.data, [self.legs[axis] for axis in order], self.flux)
        moved, cut = [axis for axis in order if self.legs[axis].size > 1], self.ndim // 2
        if moved == sorted(moved):
            return result
        # Each new row and each new column has a share in the number of the old row, and of the old column.
        shares = []
        for axes in order[:cut], order[cut:]:
            share = np.zeros((2, 1), np.int64)
            for axis in axes:
                stride = math.prod(self.shape[axis + 1 : cut if axis < cut else self.ndim])
                steps = np.outer([axis < cut, axis >= cut], stride * np.arange(self.shape[axis]))
                share = (share[:, :, None] + steps[:, None]).reshape(2, -1)
            shares.append(share)
        (starts, ranks), (rows, columns) = layout.addresses(*self._halves(cut)), layout.support(*result._halves(cut))
        old_rows, old_columns = shares[0][:, rows] + shares[1][:, columns]
        return result.with_data(self.data.take(starts[old_rows] + ranks[old_columns]))

    def fuse(self, *groups: Iterable[int]) -> BlockArray:
        """Make one leg of each group of axes. As in quimb, they stand where the first fused axis stood."""
        lists = [list(group) for group in groups]
        inside = [axis for group in lists for axis in group]
        first = min(inside, default=0)
        after = [axis for axis in range(first, self.ndim) if axis not in inside]
        middle = [fused([self.legs[axis] for axis in group]) for group in lists]
        legs = [*self.legs[:first], *middle, *(self.legs[axis] for axis in after)]
        return BlockArray(self.transpose([*range(first), *inside, *after]).data, legs, self.flux)

    def unfuse(self, axis: int) -> BlockArray:
        """Undo `fuse`."""
        legs = self.legs[:axis] + self.legs[axis].parts + self.legs[axis + 1 :]
        return BlockArray._of(self.data, legs, self.group, self.flux)

    def squeeze(self, axis: int) -> BlockArray:
        """Drop a leg of size one; its charge moves into the flux."""
        legs = list(self.legs)
        (charge,) = legs.pop(axis).charges
        return BlockArray(self.data, legs, int(self.group.wrap(self.flux - charge)))

    def unsqueeze(self, axis: int) -> BlockArray:
        """Add a leg of size one that takes up the flux."""
        return BlockArray(self.data, (*self.legs[:axis], Leg([-self.flux], self.group), *self.legs[axis:]))

    def _shifted(self, axis: int, charge: int) -> BlockArray:
        """The same entries, with a packed `charge` added to one leg and so to the flux."""
        legs = list(self.legs)
        legs[axis] = Leg(legs[axis].charges + charge, self.group)
        return BlockArray(self.data, legs, self.flux + charge)

    def scale(self, weights: np.ndarray, axis: int) -> BlockArray:
        """Multiply by `weights`, whose axes are matched with the legs from `axis` on."""
        if axis + weights.ndim == self.ndim and axis > 0:
            return self.with_data(self.data * weights.ravel()[layout.support(*self._halves(axis))[1]])
        cut = axis + weights.ndim
        starts, _ = layout.addresses(*self._halves(cut))
        factors = np.broadcast_to(weights, self.shape[:cut]) if axis else weights
        return self.with_data(self.data * factors.ravel().repeat(starts[1:] - starts[:-1]))

    def blocks(self, cut: int) -> dict[int, np.ndarray]:
        """The dense blocks of the matrix whose rows are the first `cut` legs, by packed row charge."""
        table, labels = layout.sectors(*self._halves(cut))
        return _views(layout.regroup(self.data, table, labels, True), table)

    @classmethod
    def from_blocks(
        cls, blocks: dict[int, np.ndarray], legs: Sequence[Leg], cut: int, flux: int = 0, dtype: DTypeLike = float
    ) -> BlockArray:
        """The inverse of `blocks`. Missing blocks are zero."""
        array = cls.zeros(legs, flux, np.result_type(dtype, *blocks.values()))
        table, labels = layout.sectors(*array._halves(cut))
        views = _views(array.data, table)
        for charge, block in blocks.items():
            views[charge][...] = block
        return array.with_data(layout.regroup(array.data, table, labels, False))

    def __add__(self, other: BlockArray) -> BlockArray:
        if not isinstance(other, BlockArray):
            raise TypeError(f"a block array can only be added to another, not to {type(other).__name__}: {_ADVICE}")
        same = self.flux == other.flux and self.ndim == other.ndim
        if not (same and all(np.array_equal(a.charges, b.charges) for a, b in zip(self.legs, other.legs))):
            raise ValueError("only arrays with the same legs and flux can be added")
        return self.with_data(self.data + other.data)

    __radd__ = __add__

    def __sub__(self, other: BlockArray) -> BlockArray:
        return self + -other

    def __neg__(self) -> BlockArray:
        return self.with_data(-self.data)

    def __mul__(self, factor: complex) -> BlockArray:
        if isinstance(factor, BlockArray) or np.ndim(factor):
            raise TypeError("* multiplies a block array by a number: use scale, tensordot or @ for anything else")
        return self.with_data(self.data * factor)

    __rmul__ = __mul__

    def __truediv__(self, divisor: complex) -> BlockArray:
        return self * (1 / divisor)

    def __matmul__(self, other: BlockArray) -> BlockArray:
        return tensordot(self, other, 1)

    def __getitem__(self, index: Any) -> Any:
        raise TypeError(f"a block array cannot be indexed, since a slice may have no definite charge: {_ADVICE}")

    def __repr__(self) -> str:
        return f"BlockArray(shape={self.shape}, flux={self.flux}, stored={self.data.size}, dtype={self.dtype})"


_ADVICE = "use to_dense(), or nhtn.from_blocks on the whole network"


def _checked_flux(legs: Sequence[Leg], flux: Any) -> int:
    group = group_of(legs)
    if any(leg.group != group and leg.charges.any() for leg in legs):
        raise ValueError(f"the legs belong to different charge groups: {list({leg.group: 0 for leg in legs})}")
    return int(group.pack(flux) if np.ndim(flux) else flux)


def _views(packed: np.ndarray, table: np.ndarray) -> dict[int, np.ndarray]:
    return {q: packed[at : at + m * n].reshape(m, n) for q, m, n, at in table.tolist() if n}


def tensordot(a: BlockArray, b: BlockArray, axes: int | Sequence[Sequence[int]] = 2) -> BlockArray:
    """As `numpy.tensordot`, with one matrix product per charge."""
    if not (isinstance(a, BlockArray) and isinstance(b, BlockArray)):
        raise TypeError(
            "a block array only contracts with another: use nhtn.to_blocks or nhtn.from_blocks on one network"
        )
    if not isinstance(axes, int):
        inner_a, inner_b = [axis % a.ndim for axis in axes[0]], [axis % b.ndim for axis in axes[1]]
        a = a.transpose([axis for axis in range(a.ndim) if axis not in inner_a] + inner_a)
        b = b.transpose(inner_b + [axis for axis in range(b.ndim) if axis not in inner_b])
        axes = len(inner_a)
    cut = len(a.legs) - axes
    for mine, theirs in zip(a.legs[cut:], b.legs[:axes], strict=True):
        if not mine.fits(theirs):
            raise ValueError(
                f"contracted legs must carry opposite charges, as those of conj() do, not {mine} and {theirs}"
            )
    if a.data.dtype != b.data.dtype:
        a, b = a.astype(complex), b.astype(complex)
    group, flux, columns = group_of(a.legs + b.legs), a.flux + b.flux, b.legs[axes:]
    charges = as_two(a.legs[:cut], group) + as_two(a.legs[cut:], group) + as_two(columns, group)
    data = layout.multiply(a.data, b.data, *charges, a.flux, flux, group._cycles)
    return BlockArray._of(data, a.legs[:cut] + columns, group, int(group.wrap(flux)) if flux else 0)


def direct_sum(first: BlockArray, second: BlockArray, axes: Sequence[int]) -> BlockArray:
    """Concatenate the legs `axes`, with zeros between the two parts. The other legs must be the same."""
    shared = [axis for axis in range(first.ndim) if axis not in axes]
    if first.flux != second.flux or any(not first.legs[axis].dual().fits(second.legs[axis]) for axis in shared):
        raise ValueError("block arrays add up only with the same flux and site charges: both must lie in one sector")
    legs = [
        Leg(np.concatenate([a.charges, b.charges]), first.group) if axis in axes else a
        for axis, (a, b) in enumerate(zip(first.legs, second.legs))
    ]
    total = BlockArray.zeros(legs, first.flux, np.result_type(first.data, second.data))
    for part, mask in zip((first, second), _parts(total, first.shape, axes)):
        total.data[mask] = part.data
    return total


def split_sum(total: BlockArray, first: Leg, second: Leg) -> tuple[BlockArray, BlockArray]:
    """Undo `direct_sum` along the last leg."""
    masks = _parts(total, (*total.shape[:-1], first.size), [total.ndim - 1])
    a, b = (
        BlockArray(total.data[mask], (*total.legs[:-1], leg), total.flux) for leg, mask in zip((first, second), masks)
    )
    return a, b


def _parts(total: BlockArray, shape: Sequence[int], axes: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """Which stored entries lie inside `shape` on all `axes`, and which outside on all."""
    cut = total.ndim // 2
    rows, columns = layout.support(*total._halves(cut))
    indices = np.unravel_index(rows * math.prod(total.shape[cut:]) + columns, total.shape)
    inside = np.array([indices[axis] < shape[axis] for axis in axes])
    return inside.sum(axis=0) == len(axes), inside.sum(axis=0) == 0
