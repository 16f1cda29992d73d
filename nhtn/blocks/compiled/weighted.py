"""Blocks under weights. `ops` says what each function returns, and `plain.weighted` shows how."""

import math
from collections.abc import Sequence

import numpy as np

from ..array import BlockArray
from ..charges import Leg
from ..kernels import decompose, layout
from ..kernels import metrics as kernels
from ..kernels.layout import CHARGE, HEIGHT, WIDTH
from ..metrics import LARGEST_LOG, Metric, PairNorm, Split, split_by_growing
from .factorizations import on_legs, split


def weigh_rows(array: BlockArray, row_logs: np.ndarray) -> tuple[BlockArray, np.ndarray]:
    data, logs = layout.weigh_rows(array.data, *array._halves(row_logs.ndim), row_logs.ravel())
    return array.with_data(data), logs


def carried(metric: Metric, tensor: BlockArray, site_logs: np.ndarray) -> Metric:
    (bond, site, last), dtype = tensor.legs, np.promote_types(metric.matrix.dtype, tensor.data.dtype)
    operands = np.asarray(metric.matrix, dtype), metric.logs, site_logs, np.asarray(tensor.data, dtype)
    return Metric(*kernels.carried(*operands, bond.charges, site.charges, last.charges, tensor.group._cycles))


class _Remainder:
    """A `_Remainder` implements `metrics.Remainder`, with all blocks packed into one buffer."""

    def __init__(self, pair: BlockArray, norms: Sequence[PairNorm]) -> None:
        (rows, wanted), self._pair = pair._halves(2), pair
        self._packed, self._table, self._labels, self._places, lefts, _, rights = decompose.prepare(
            pair.data, rows, wanted
        )
        self._adjoints, self._rests = np.zeros_like(lefts), np.zeros_like(rights)
        self._ranks, table = np.zeros(len(self._table), np.int64), self._table
        self._weights, self.logs = [], list[float]()
        for norm in norms:
            left, above = self._factors(norm.left, norm.first, rows, HEIGHT)
            right, beside = self._factors(norm.right, norm.second, wanted, WIDTH)
            size = self._weighed(left, right, above + beside - norm.log)[2]
            self.logs.append(norm.log + math.log(size + 1e-300))
            self._weights.append((left, right, above + beside - self.logs[-1]))
        self._half, self._whole, self.size = self._packed, self._packed, 1.0
        # Packed blocks are the buffer of an array whose rows are grouped by charge.
        self._packed_legs = Leg._of(table[:, CHARGE].repeat(table[:, HEIGHT]), pair.group), *pair.legs[2:]

    def _factors(self, metric: Metric, logs: np.ndarray, charges: np.ndarray, side: int) -> tuple[np.ndarray, ...]:
        matrix = metric.matrix.astype(self._packed.dtype, copy=False)
        return kernels.factors(matrix, metric.logs, logs, charges, self._table, side)

    def _weighed(self, left: np.ndarray, right: np.ndarray, logs: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        return kernels.weighed(self._packed, self._table, left, right, logs, LARGEST_LOG)

    def enlarge(self, most: int, cutoff: float) -> int:
        packed, whole = self._packed, BlockArray._of(self._whole / self.size, self._packed_legs, self._pair.group)
        leading = split(whole, 1, most, cutoff, 1, whole, False)[1]
        bond = kernels.enlarge(
            self._adjoints, self._rests, self._ranks, packed, self._half, leading.data, leading.legs[0].charges,
            self._table, self._places,
        )  # fmt: skip
        images = (packed, packed, float(np.linalg.norm(packed))), *(self._weighed(*x) for x in self._weights)
        self._half, self._whole, self.size = max(images, key=lambda image: image[2])
        return bond

    def factors(self) -> tuple[BlockArray, BlockArray]:
        tables = self._table, self._labels, self._places, self._pair.group._cycles
        return on_legs(self._pair, 2, *kernels.assemble(self._adjoints, self._rests, self._ranks, *tables))


def split_in_norms(pair: BlockArray, norms: Sequence[PairNorm], max_bond: int, cutoff: float, min_bond: int) -> Split:
    return split_by_growing(_Remainder(pair, norms), max_bond, cutoff, min_bond)
