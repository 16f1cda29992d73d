"""Factorizations as loops over blocks. `ops` says what each returns."""

import numpy as np

from ..array import BlockArray, tensordot
from ..factorize import on_new_leg, svd


def qr(array: BlockArray, cut: int) -> tuple[BlockArray, BlockArray]:
    isometries, rests = {}, {}
    for charge, block in array._blocks(cut).items():
        isometries[charge], rests[charge] = np.linalg.qr(block)
    return on_new_leg(array, cut, isometries, rests)


def triangle(array: BlockArray, cut: int) -> BlockArray:
    return qr(array, cut)[1]


def split(
    array: BlockArray, cut: int, max_bond: int, cutoff: float, min_bond: int, guide: BlockArray, is_full: bool
) -> tuple[BlockArray, BlockArray, float]:
    isometry, _, _, discarded = svd(guide, cut, max_bond, cutoff, min_bond)
    return isometry, tensordot(isometry.conj(), array, (range(cut), range(cut))), discarded
