"""The block-sparse array."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike, DTypeLike

from . import checks
from .charges import ChargeGroup, Leg, combined, fused
from .devices import beside, is_on_card, on_host
from .layout import Layout, layout_of


class BlockArray:
    """A `BlockArray` stores only the entries whose charges add up to `flux`. Make one with `from_dense` or `zeros`.

    `data` lists them in C order, so fusing neighbouring legs is free. With all charges zero it is the dense array, in
    one block. Operations return new arrays, which may share `data`; none writes to it.
    """

    __slots__ = ("_table", "data", "flux", "group", "legs")
    __array_ufunc__ = None

    def __init__(self, data: ArrayLike, legs: Iterable[Leg], flux: Any = 0) -> None:
        self.data = checks.numbers(data)
        self._table: np.ndarray | None = None
        self.legs, self.group, self.flux = checks.legs_and_flux(legs, flux)
        if self.data.shape != (size := self._layout(self.ndim // 2).size,):
            raise ValueError(
                f"data must list the {size} entries that the charges allow, and has the shape {self.data.shape}: "
                "use BlockArray.from_dense for a dense array"
            )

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
        array = _without_data(legs, flux)
        array.data = checks.numbers(np.zeros(array._layout(array.ndim // 2).size, dtype))
        return array

    @classmethod
    def from_dense(cls, dense: ArrayLike, legs: Sequence[Leg], flux: Any = 0) -> BlockArray:
        """Keep the allowed entries of `dense`; any other must be zero."""
        dense, array = np.asarray(dense), _without_data(legs, flux)
        if dense.shape != array.shape:
            raise ValueError(f"shape {dense.shape} does not match legs of sizes {list(array.shape)}")
        array.data = checks.numbers(dense.ravel()[array._is_allowed()])
        if np.count_nonzero(array.data) != np.count_nonzero(dense):
            raise ValueError("the array has entries that its charges forbid")
        return array

    def _on_legs(self, legs: Iterable[Leg], flux: int) -> BlockArray:
        """Return the same data on other legs, which with `flux` must allow the same entries."""
        return BlockArray._of(self.data, tuple(legs), self.group, int(self.group.wrap(flux)) if flux else 0)

    def _holding(self, data: np.ndarray) -> BlockArray:
        """Do `with_data` without checks, for data of any type on any device."""
        return BlockArray._of(data, self.legs, self.group, self.flux, self._table)

    def _on(self, copy: Callable[[np.ndarray], np.ndarray]) -> BlockArray:
        """Return the array on the device to which `copy` takes its data."""
        return self if (data := copy(self.data)) is self.data else self._holding(data)

    def _beside(self, other: BlockArray) -> BlockArray:
        """Return the array on the device that holds `other`."""
        return self if type(self.data) is type(other.data) else self._holding(beside(self.data, other.data))

    def _is_allowed(self) -> np.ndarray:
        return combined(self.legs, self.group) == self.flux

    def _halves(self, cut: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the charge of each row (the first `cut` legs), and the row charge that each column goes with."""
        legs, group, like = self.legs, self.group, self.data
        return combined(legs[:cut], group, like), group._wrapped(self.flux - combined(legs[cut:], group, like))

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
        if (data := data if is_on_card(self.data) else checks.numbers(data)).shape != self.data.shape:
            raise ValueError(f"the array stores {len(self.data)} entries, and cannot take data of shape {data.shape}")
        return self._holding(data)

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
        return self._on_legs([leg.dual() for leg in self.legs], -self.flux).with_data(self.data.conj())

    def norm(self) -> float:
        if 1e-280 < (squared := float(np.vdot(self.data, self.data).real)) < math.inf:
            return math.sqrt(squared)
        # This slower routine scales the entries, so that their squares neither overflow nor vanish.
        return scipy.linalg.norm(on_host(self.data), check_finite=False)

    def item(self) -> Any:
        """Return the only entry of an array of size one."""
        return self.to_dense().item()

    def transpose(self, order: Sequence[int] | None = None) -> BlockArray:
        shape, count = self.shape, len(self.legs)
        order = list(range(count))[::-1] if order is None else checks.axes(order, count)
        if len(order) != count:
            raise ValueError(f"{order} is no permutation of {count} axes")
        result = BlockArray._of(self.data, tuple([self.legs[axis] for axis in order]), self.group, self.flux)
        moved, cut = [axis for axis in order if shape[axis] > 1], count // 2
        if moved == sorted(moved):
            return result
        # An entry's place in the old dense array is the sum of an offset for its new row and one for its new column.
        steps = [np.arange(shape[axis], like=self.data) * math.prod(shape[axis + 1 :]) for axis in order]
        of_row, of_column = (
            functools.reduce(lambda a, b: (a[:, None] + b).ravel(), part) for part in (steps[:cut], steps[cut:])
        )
        rows, columns = result._layout(cut).support
        old = divmod(of_row[rows] + of_column[columns], math.prod(shape[cut:]))
        return result._holding(self.data.take(self._layout(cut).places(*old)))

    def fuse(self, *groups: Iterable[int]) -> BlockArray:
        """Fuse each group of axes into one leg. As in quimb, the new legs stand where the first fused axis stood."""
        lists = [checks.axes(group, self.ndim) for group in groups]
        inside = checks.axes([axis for group in lists for axis in group], self.ndim)
        first = min(inside, default=0)
        after = [axis for axis in range(first, self.ndim) if axis not in inside]
        middle = [fused([self.legs[axis] for axis in group]) for group in lists]
        legs = [*self.legs[:first], *middle, *(self.legs[axis] for axis in after)]
        return self.transpose([*range(first), *inside, *after])._on_legs(legs, self.flux)

    def unfuse(self, axis: int) -> BlockArray:
        """Split the fused leg `axis` into its parts, which undoes `fuse`."""
        axis = checks.axis(axis, self.ndim)
        if not (parts := self.legs[axis].parts):
            raise ValueError(f"leg {axis} is not fused from several, so it has no parts")
        return BlockArray._of(self.data, self.legs[:axis] + parts + self.legs[axis + 1 :], self.group, self.flux)

    def squeeze(self, axis: int) -> BlockArray:
        """Drop a leg of size one; its charge moves into the flux."""
        legs = list(self.legs)
        if (leg := legs.pop(checks.axis(axis, self.ndim))).size != 1:
            raise ValueError(f"only a leg of size one can be dropped, and leg {axis} has size {leg.size}")
        return self._on_legs(legs, self.flux - leg.charges[0])

    def unsqueeze(self, axis: int) -> BlockArray:
        """Add a leg of size one that takes up the flux. It is leg `axis` of the result."""
        axis = checks.axis(axis, self.ndim + 1)
        return self._on_legs((*self.legs[:axis], Leg([-self.flux], self.group), *self.legs[axis:]), 0)

    def _shifted(self, axis: int, charge: int) -> BlockArray:
        """Return the same entries, with a packed `charge` added to one leg and so to the flux."""
        legs = list(self.legs)
        legs[axis] = Leg(legs[axis].charges + charge, self.group)
        return self._on_legs(legs, self.flux + charge)

    def scale(self, weights: ArrayLike, axis: int) -> BlockArray:
        """Multiply by `weights`, whose axes are matched with the legs from `axis` on."""
        weights, axis = np.asarray(weights), checks.axis(axis, self.ndim)
        cut = axis + weights.ndim
        sizes = self.shape[axis:cut]
        if cut > self.ndim or any(given not in (1, size) for given, size in zip(weights.shape, sizes)):
            raise ValueError(f"weights of shape {weights.shape} do not fit the legs of sizes {self.shape[axis:]}")
        if cut == self.ndim and weights.shape == sizes:
            return self.with_data(self.data * beside(weights.ravel(), self.data)[self._layout(axis).support[1]])
        factors = beside(np.broadcast_to(weights, self.shape[:cut]).ravel(), self.data)
        return self.with_data(self.data * factors.repeat(self._layout(cut).widths))

    def blocks(self, cut: int) -> dict[int, np.ndarray]:
        """Return the dense blocks of the matrix whose rows are the first `cut` legs, by packed row charge."""
        return {charge: block.copy() for charge, block in self._blocks(checks.cut(cut, self.ndim)).items()}

    def _blocks(self, cut: int) -> dict[int, np.ndarray]:
        """Return `blocks` that may be views of `data`, and so must not be written to."""
        layout = self._layout(cut)
        return layout.views(layout.packed(self.data))

    @classmethod
    def from_blocks(
        cls, blocks: dict[int, np.ndarray], legs: Sequence[Leg], cut: int, flux: int = 0, dtype: DTypeLike = float
    ) -> BlockArray:
        """Assemble an array from what `blocks` returns. Missing blocks are zero."""
        array = _without_data(legs, flux)
        array.data = np.zeros(0, np.result_type(dtype, np.float64, *blocks.values()))
        array.data = checks.numbers(array._filled(blocks, checks.cut(cut, array.ndim)).data)
        return array

    def _filled(self, blocks: Mapping[int, np.ndarray], cut: int) -> BlockArray:
        """Return the array with these blocks. Of its own data, only the type and the device count."""
        layout = self._layout(cut)
        views = layout.views(packed := np.zeros(layout.size, self.dtype, like=self.data))
        for charge, block in blocks.items():
            if charge not in views:
                raise ValueError(f"the legs allow blocks of the row charges {list(views)}, and none of {charge!r}")
            views[charge][...] = block
        return self._holding(layout.unpacked(packed))

    def __add__(self, other: BlockArray) -> BlockArray:
        if not isinstance(other, BlockArray):
            raise TypeError(f"a block array can only be added to another, not to {type(other).__name__}: {_ADVICE}")
        if self.group is not other.group:
            checks.common_group(self.legs + other.legs)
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


def _without_data(legs: Sequence[Leg], flux: Any) -> BlockArray:
    """Return an array with checked legs and flux, whose `data` the caller has yet to set."""
    return BlockArray._of(np.zeros(0), *checks.legs_and_flux(legs, flux))


def tensordot(a: BlockArray, b: BlockArray, axes: int | Sequence[Sequence[int]] = 2) -> BlockArray:
    """Contract two block arrays as `numpy.tensordot` does, with one matrix product per charge."""
    if not (isinstance(a, BlockArray) and isinstance(b, BlockArray)):
        raise TypeError(
            "a block array only contracts with another: use nhtn.to_blocks or nhtn.from_blocks on one network"
        )
    if isinstance(axes, Iterable):
        of_a, of_b = axes
        inner_a, inner_b = checks.axes(of_a, a.ndim), checks.axes(of_b, b.ndim)
        if len(inner_a) != len(inner_b):
            raise ValueError(f"the axes {inner_a} of one array cannot be paired with the axes {inner_b} of the other")
        a = a.transpose([axis for axis in range(a.ndim) if axis not in inner_a] + inner_a)
        b = b.transpose(inner_b + [axis for axis in range(b.ndim) if axis not in inner_b])
        axes = len(inner_a)
    elif not 0 <= checks.integer("axes", axes) <= min(a.ndim, b.ndim):
        raise ValueError(f"arrays of {a.ndim} and {b.ndim} legs cannot be contracted over {axes}")
    product, cut = product_of(a, b, axes), a.ndim - axes
    return product._filled({q: x @ y for q, (x, y) in paired_blocks(a, cut, b._blocks(axes)).items()}, cut)


def product_of(a: BlockArray, b: BlockArray, count: int) -> BlockArray:
    """Return the contraction of the last `count` legs of a with the first of b, with no entries in its data yet."""
    cut, group = a.ndim - count, checks.common_group(a.legs + b.legs)
    for mine, theirs in zip(a.legs[cut:], b.legs[:count], strict=True):
        if not mine.fits(theirs):
            raise ValueError(
                f"contracted legs must carry opposite charges, as those of conj() do, not {mine} and {theirs}"
            )
    data = np.zeros(0, np.promote_types(a.dtype, b.dtype), like=a.data)
    return BlockArray._of(data, a.legs[:cut] + b.legs[count:], group, int(group.wrap(a.flux + b.flux)))


def paired_blocks(
    array: BlockArray, cut: int, others: Mapping[int, np.ndarray]
) -> dict[int, tuple[np.ndarray, np.ndarray]]:
    """Return each block of the array with the one of `others` that it multiplies, if there is any."""
    blocks = array._blocks(cut)
    # The rows of the other carry the opposite of the charge that this one's columns do.
    partners = array.group.wrap([charge - array.flux for charge in blocks]).tolist()
    return {q: (block, others[partner]) for (q, block), partner in zip(blocks.items(), partners) if partner in others}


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
        BlockArray._of(total.data[mask], (*total.legs[:-1], leg), total.group, total.flux)
        for leg, mask in zip((first, second), masks)
    )
    return a, b


def _parts(total: BlockArray, shape: Sequence[int], axes: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """Return two masks of the stored entries: those inside `shape` on all `axes`, and those outside it on all."""
    cut = total.ndim // 2
    rows, columns = total._layout(cut).support
    indices = np.unravel_index(rows * math.prod(total.shape[cut:]) + columns, total.shape)
    inside = np.array([indices[axis] < shape[axis] for axis in axes])
    return inside.sum(axis=0) == len(axes), inside.sum(axis=0) == 0
