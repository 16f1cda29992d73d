"""Factorizations, each in one call. `ops` says what each returns."""

from __future__ import annotations

import numpy as np

from ..array import BlockArray
from ..charges import Leg
from ..factorize import GRAM_RESOLVES, NOT_FINITE
from ..kernels import decompose
from .calling import as_two, with_helpers

# With several blocks, a factorization of n entries takes about this times n^1.5 multiply-adds.
_WORK = 10
_ALL = 2**62


def on_legs(
    array: BlockArray, cut: int, left: np.ndarray, right: np.ndarray, charges: np.ndarray, opposites: np.ndarray,
    left_table: np.ndarray | None = None, right_table: np.ndarray | None = None,
) -> tuple[BlockArray, BlockArray]:  # fmt: skip
    """Return the two factors of `array`, from their buffers and the charges of the new leg and of its dual."""
    legs, group = array.legs, array.group
    dual = Leg._of(opposites, group, (), charges)
    return (
        BlockArray._of(left, (*legs[:cut], dual), group, 0, left_table if cut == 2 else None),
        BlockArray._of(right, (dual.dual(), *legs[cut:]), group, array.flux, right_table),
    )


def _factorized(
    kind: int, array: BlockArray, cut: int, guide: BlockArray, limits: tuple[int, float, int] = (_ALL, 0.0, _ALL)
) -> tuple[BlockArray, BlockArray, float]:
    group = array.group
    columns = as_two(array.legs[cut:], group)
    guide_columns = columns if guide is array else as_two(guide.legs[cut:], group)
    *parts, discarded = with_helpers(
        decompose.at_once, _WORK * len(guide.data) ** 1.5, kind, array.data, *as_two(array.legs[:cut], group), *columns,
        guide.data, *guide_columns, array.flux, group._cycles, *limits,
    )  # fmt: skip
    if discarded < 0:
        raise np.linalg.LinAlgError(NOT_FINITE)
    return *on_legs(array, cut, *parts), discarded


def qr(array: BlockArray, cut: int) -> tuple[BlockArray, BlockArray]:
    return _factorized(decompose.QR, array, cut, array)[:2]


def triangle(array: BlockArray, cut: int) -> BlockArray:
    return _factorized(decompose.TRIANGLE, array, cut, array)[1]


def split(
    array: BlockArray, cut: int, max_bond: int, cutoff: float, min_bond: int, guide: BlockArray, is_full: bool
) -> tuple[BlockArray, BlockArray, float]:
    """Do `ops.split` by the eigenvectors of the Gram matrix if they resolve what is discarded, and else by an SVD."""
    arguments = array, cut, guide, (max_bond, cutoff, min_bond)
    if cutoff >= GRAM_RESOLVES or is_full:
        factors = _factorized(decompose.GRAM, *arguments)
        if max(cutoff, factors[2]) >= GRAM_RESOLVES:
            return factors
    return _factorized(decompose.SVD, *arguments)
