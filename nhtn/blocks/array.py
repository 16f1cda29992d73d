"""The block-sparse array."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .charges import ChargeGroup, Leg, combined, fused, group_of
from .layout import Layout, layout_of


class BlockArray:
    """A `BlockArray` stores only the entries whose charges add up to `flux`. Make one with `from_dense` or `zeros`.

    `data` lists them in C order, so fusing neighbouring legs is free. With all charges zero it is the dense array, in
    one block. Operations return new arrays, which may share `data`; none writes to it.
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
        """Make an array without checks, for the inner loops. `flux` must be wrapped already."""
        array = object.__new__(BlockArray)
        array.data, array.legs, array.group, array.flux, array._table = data, legs, group, flux, table
        return array

    @classmethod
    def zeros(cls, legs: Sequence[Leg], flux: Any = 0, dtype: DTypeLike = float) -> BlockArray:
        """Return an array of zeros. `flux` is a packed charge, or a tuple of its components."""
        array = cls(np.zeros(0), legs, _checked_flux(legs, flux))
        return cls(np.zeros(array._layout(len(legs) // 2).size, np.result_type(dtype, np.float64)), legs, array.flux)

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
        """Return the charge of each row (the first `cut` legs), and the row charge that each column goes with."""
        legs, group = self.legs, self.group
        return combined(legs[:cut], group), group.wrap(self.flux - combined(legs[cut:], group))

    def _layout(self, cut: int) -> Layout:
        return layout_of(*self._halves(cut))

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
        """Return an array with the same legs and flux, and with `data` as its stored entries."""
        if data.shape != self.data.shape:
            raise ValueError(f"the array stores {len(self.data)} entries, and cannot take data of shape {data.shape}")
        # Kernels read the data by its address, so it must be contiguous.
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
        """Return the complex conjugate, on dual legs, so that it contracts with the original."""
        return BlockArray(self.data.conj(), [leg.dual() for leg in self.legs], -self.flux)

    def norm(self) -> float:
        return math.sqrt(np.vdot(self.data, self.data).real)

    def item(self) -> Any:
        """Return the only entry of an array of size one."""
        return self.to_dense().item()

    def transpose(self, order: Sequence[int] | None = None) -> BlockArray:
        shape, count = self.shape, len(self.legs)
        order = list(range(count))[::-1] if order is None else [axis % count for axis in order]
        if sorted(order) != list(range(count)):
            raise ValueError(f"{order} is no permutation of {count} axes")
        result = BlockArray._of(self.data, tuple([self.legs[axis] for axis in order]), self.group, self.flux)
        moved, cut = [axis for axis in order if shape[axis] > 1], count // 2
        if moved == sorted(moved):
            return result
        # An entry's place in the old dense array is the sum of an offset for its new row and one for its new column.
        steps = [np.arange(shape[axis]) * math.prod(shape[axis + 1 :]) for axis in order]
        above, beside = (functools.reduce(np.add.outer, part).ravel() for part in (steps[:cut], steps[cut:]))
        rows, columns = result._layout(cut).support
        old = np.divmod(above[rows] + beside[columns], math.prod(shape[cut:]))
        return result.with_data(self.data.take(self._layout(cut).places(*old)))

    def fuse(self, *groups: Iterable[int]) -> BlockArray:
        """Fuse each group of axes into one leg. As in quimb, the new legs stand where the first fused axis stood."""
        lists = [list(group) for group in groups]
        inside = [axis for group in lists for axis in group]
        first = min(inside, default=0)
        after = [axis for axis in range(first, self.ndim) if axis not in inside]
        middle = [fused([self.legs[axis] for axis in group]) for group in lists]
        legs = [*self.legs[:first], *middle, *(self.legs[axis] for axis in after)]
        return BlockArray(self.transpose([*range(first), *inside, *after]).data, legs, self.flux)

    def unfuse(self, axis: int) -> BlockArray:
        """Split the fused leg `axis` into its parts, which undoes `fuse`."""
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
        """Return the same entries, with a packed `charge` added to one leg and so to the flux."""
        legs = list(self.legs)
        legs[axis] = Leg(legs[axis].charges + charge, self.group)
        return BlockArray(self.data, legs, self.flux + charge)

    def scale(self, weights: np.ndarray, axis: int) -> BlockArray:
        """Multiply by `weights`, whose axes are matched with the legs from `axis` on."""
        if axis + weights.ndim == self.ndim and axis > 0:
            return self.with_data(self.data * weights.ravel()[self._layout(axis).support[1]])
        cut = axis + weights.ndim
        factors = np.broadcast_to(weights, self.shape[:cut]) if axis else weights
        return self.with_data(self.data * factors.ravel().repeat(self._layout(cut).widths))

    def blocks(self, cut: int) -> dict[int, np.ndarray]:
        """Return the dense blocks of the matrix whose rows are the first `cut` legs, by packed row charge."""
        return {charge: block.copy() for charge, block in self._blocks(cut).items()}

    def _blocks(self, cut: int) -> dict[int, np.ndarray]:
        """Return `blocks` that may be views of `data`, and so must not be written to."""
        layout = self._layout(cut)
        return layout.views(layout.packed(self.data))

    @classmethod
    def from_blocks(
        cls, blocks: dict[int, np.ndarray], legs: Sequence[Leg], cut: int, flux: int = 0, dtype: DTypeLike = float
    ) -> BlockArray:
        """Assemble an array from what `blocks` returns. Missing blocks are zero."""
        array = cls(np.zeros(0), legs, _checked_flux(legs, flux))
        layout = array._layout(cut)
        views = layout.views(packed := np.zeros(layout.size, np.result_type(dtype, np.float64, *blocks.values())))
        for charge, block in blocks.items():
            views[charge][...] = block
        return cls(layout.unpacked(packed), legs, array.flux)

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


def tensordot(a: BlockArray, b: BlockArray, axes: int | Sequence[Sequence[int]] = 2) -> BlockArray:
    """Contract two block arrays as `numpy.tensordot` does, with one matrix product per charge."""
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
    group, firsts, seconds = group_of(a.legs + b.legs), a._blocks(cut), b._blocks(axes)
    # The rows of b carry the opposite of the charge that a's columns do.
    partners = dict(zip(firsts, group.wrap([charge - a.flux for charge in firsts]).tolist()))
    products = {q: block @ seconds[partners[q]] for q, block in firsts.items() if partners[q] in seconds}
    legs, dtype = a.legs[:cut] + b.legs[axes:], np.result_type(a.data, b.data)
    return BlockArray.from_blocks(products, legs, cut, int(group.wrap(a.flux + b.flux)), dtype)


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
    """Return two masks of the stored entries: those inside `shape` on all `axes`, and those outside it on all."""
    cut = total.ndim // 2
    rows, columns = total._layout(cut).support
    indices = np.unravel_index(rows * math.prod(total.shape[cut:]) + columns, total.shape)
    inside = np.array([indices[axis] < shape[axis] for axis in axes])
    return inside.sum(axis=0) == len(axes), inside.sum(axis=0) == 0
