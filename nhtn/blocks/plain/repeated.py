"""A chain of `tensordot`s that is applied to many vectors, with the work on indices done once."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..array import BlockArray, paired_blocks, product_of


class _Stage(NamedTuple):
    """A `_Stage` gathers its `operand` from the last result, and writes each of its `products` into `result`."""

    gather: np.ndarray
    operand: np.ndarray
    products: list[tuple[np.ndarray, np.ndarray, np.ndarray]]
    result: np.ndarray


class RepeatedContraction:
    """A `RepeatedContraction` is a linear map of the stored entries of `ket`, in the type `dtype`.

    It is built by contracting an array that holds the place of each entry and not its value. A call then takes one
    gather for each factor, and one matrix product for each charge.
    """

    def __init__(self, ket: BlockArray, dtype: np.dtype) -> None:
        self.dtype, self._stages = dtype, list[_Stage]()
        self._places = ket._holding(np.arange(len(ket.data), like=ket.data))

    def contract(self, factor: BlockArray, axes: Sequence[int]) -> None:
        """Contract the last legs of `factor` with these `axes` of the result so far. Its other legs come first."""
        self.transpose([*axes, *(axis for axis in range(self._places.ndim) if axis not in axes)])
        places, cut = self._places, factor.ndim - len(axes)
        outcome = product_of(factor, places, len(axes))
        source, target = places._layout(len(axes)), outcome._layout(cut)
        operand, result = (np.zeros(layout.size, self.dtype, like=places.data) for layout in (source, target))
        pairs, blocks = paired_blocks(factor.astype(self.dtype), cut, source.views(operand)), target.views(result)
        products = [(*pair, blocks[charge]) for charge, pair in pairs.items()]
        self._stages.append(_Stage(source.packed(places.data), operand, products, result))
        self._places = outcome._holding(target.unpacked(np.arange(target.size, like=result)))

    def transpose(self, order: Sequence[int]) -> None:
        self._places = self._places.transpose(order)

    def __call__(self, vector: np.ndarray) -> np.ndarray:
        vector = vector.astype(self.dtype, copy=False)
        for gather, operand, products, result in self._stages:
            vector.take(gather, out=operand)
            for first, second, block in products:
                first.dot(second, out=block)
            vector = result
        return vector.take(self._places.data)
