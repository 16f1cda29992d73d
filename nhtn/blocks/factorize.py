"""QR and SVD, block by block. The first `cut` legs are the rows."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from . import threads
from .array import BlockArray
from .charges import Leg
from .kernels import lapack

T = TypeVar("T")


def qr(array: BlockArray, cut: int) -> tuple[BlockArray, BlockArray]:
    """An isometry of zero flux, and the rest."""
    return _factors(array, cut, _each(lapack.qr, array.blocks(cut)))


def triangle(array: BlockArray, cut: int) -> BlockArray:
    """The second factor of `qr` alone, at half the cost."""
    blocks = _each(lapack.triangle, array.blocks(cut))
    return _right_factor(array, cut, blocks)


def svd(
    array: BlockArray, cut: int, max_bond: int | None = None, cutoff: float = 0.0, min_bond: int = 1
) -> tuple[BlockArray, np.ndarray, BlockArray, float]:
    """U, the singular values, V† and the discarded share of the squared norm.

    The largest values across all blocks are kept: as few as leave that share at most `cutoff`, but at least
    `min_bond` and at most `max_bond`. They come in the order of the new leg, block after block.
    """
    parts = _each(lapack.svd, array.blocks(cut))
    values = np.concatenate([s for _, s, _ in parts.values()])
    ascending = values.argsort(kind="stable")
    tails = np.cumsum(values[ascending] ** 2)
    dropped = min(int(tails.searchsorted(cutoff * tails[-1], "right")), len(values) - min_bond)
    dropped = max(dropped, len(values) - (max_bond or len(values)), 0)
    keep = np.ones(len(values), bool)
    keep[ascending[:dropped]] = False
    pairs, kept, start, flags = {}, [], 0, keep.tolist()
    for charge, (u, s, vh) in parts.items():
        if count := sum(flags[start : start + len(s)]):
            pairs[charge] = u[:, :count], vh[:count]
            kept.append(s[:count])
        start += len(s)
    left, right = _factors(array, cut, pairs)
    discarded = tails[dropped - 1] / tails[-1] if dropped and tails[-1] else 0.0
    return left, np.concatenate(kept), right, float(discarded)


def singular_values(array: BlockArray, cut: int) -> np.ndarray:
    """All singular values, in descending order."""
    return np.sort(svd(array, cut, min_bond=array.size)[1])[::-1]


def _each(function: Callable[[np.ndarray], T], blocks: dict[int, np.ndarray]) -> dict[int, T]:
    """Factorize every block, on several threads if they are large."""
    costs = [40 * block.size * min(block.shape) for block in blocks.values()]
    if (count := threads.workers(sum(costs))) == 1:
        return {charge: function(block) for charge, block in blocks.items()}
    charges = list(blocks)
    shares = [[charges[job] for job in share] for share in threads.deal(costs, count)]
    results = threads.spread(lambda share: {q: function(blocks[q]) for q in share}, shares)
    merged = {charge: value for result in results for charge, value in result.items()}
    return {charge: merged[charge] for charge in blocks}


def _right_factor(array: BlockArray, cut: int, blocks: dict[int, np.ndarray]) -> BlockArray:
    # The new leg is grouped by charge and comes first, so the buffer is just block after block.
    bond = Leg(np.array(list(blocks)).repeat([len(block) for block in blocks.values()]))
    data = np.concatenate([block.ravel() for block in blocks.values()] or [array.data])
    return BlockArray(data, (bond, *array.legs[cut:]), array.flux)


def _factors(
    array: BlockArray, cut: int, pairs: dict[int, tuple[np.ndarray, np.ndarray]]
) -> tuple[BlockArray, BlockArray]:
    right = _right_factor(array, cut, {charge: pair[1] for charge, pair in pairs.items()})
    legs = (*array.legs[:cut], right.legs[0].dual())
    return BlockArray.from_blocks({charge: pair[0] for charge, pair in pairs.items()}, legs, cut, 0, array.dtype), right
