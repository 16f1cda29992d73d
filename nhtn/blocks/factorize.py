"""QR and SVD, block by block. The first `cut` legs are the rows, and the new leg is grouped by charge."""

from __future__ import annotations

import numpy as np

from . import threads
from .array import BlockArray
from .charges import Leg, as_two
from .kernels import decompose as kernels
from .kernels.layout import WIDTH

# The Gram matrix gives weights down to this share of the total, at half the cost of an SVD.
GRAM_RESOLVES = 1e-13
# Multiply-adds of a factorization, for each entry and each root of their number, where there are several blocks.
_WORK = 10
_ALL = 2**62
_FAILURE = "a factorization did not converge: the array has entries that are not finite"


def _work(array: BlockArray) -> float:
    return _WORK * len(array.data) ** 1.5


class Factors:
    """Of every block, with room for them."""

    def __init__(self, array: BlockArray, cut: int, kind: int | None = None) -> None:
        self.array, self.cut = array, cut
        arrays = kernels.prepare(array.data, *array._halves(cut))
        self.packed, self.table, self.labels, self.places, self.lefts, self.values, self.rights = arrays
        if kind is not None:
            operands = self.packed, self.table, self.places, self.lefts, self.values, self.rights
            if not threads.run(kernels.decompose, _work(array), kind, *operands):
                raise np.linalg.LinAlgError(_FAILURE)

    def kept(self, counts: np.ndarray) -> tuple[BlockArray, np.ndarray, BlockArray]:
        """The first `counts` of each block's left vectors, values and right vectors."""
        ranks = self.places[1:, 1] - self.places[:-1, 1]
        is_kept = np.arange(len(self.values)) < (self.places[:-1, 1] + counts).repeat(ranks)
        factors = self.labels, self.places, self.lefts, self.rights
        left, rights, *charges = kernels.assemble(
            kernels.QR, self.packed, self.table, *factors, counts, self.array.group._cycles
        )
        rows = rights[is_kept.repeat(self.table[:, WIDTH].repeat(ranks))]
        isometry, rest = on_legs(self.array, self.cut, left, rows, *charges)
        return isometry, self.values[is_kept], rest


def on_legs(
    array: BlockArray, cut: int, left: np.ndarray, right: np.ndarray, charges: np.ndarray, opposites: np.ndarray,
    left_table: np.ndarray | None = None, right_table: np.ndarray | None = None,
) -> tuple[BlockArray, BlockArray]:  # fmt: skip
    """The two factors of `array`, from their buffers and the charges of the new leg and of its dual."""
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
    *parts, discarded = threads.run(
        kernels.at_once, _work(guide), kind, array.data, *as_two(array.legs[:cut], group), *columns,
        guide.data, *guide_columns, array.flux, group._cycles, *limits,
    )  # fmt: skip
    if discarded < 0:
        raise np.linalg.LinAlgError(_FAILURE)
    return *on_legs(array, cut, *parts), discarded


def qr(array: BlockArray, cut: int) -> tuple[BlockArray, BlockArray]:
    """An isometry of zero flux, and the rest."""
    return _factorized(kernels.QR, array, cut, array)[:2]


def triangle(array: BlockArray, cut: int) -> BlockArray:
    """The second factor of `qr` alone, at half the cost."""
    return _factorized(kernels.TRIANGLE, array, cut, array)[1]


def svd(
    array: BlockArray, cut: int, max_bond: int | None = None, cutoff: float = 0.0, min_bond: int = 1
) -> tuple[BlockArray, np.ndarray, BlockArray, float]:
    """U, the singular values, V† and the discarded share of the squared norm.

    The largest values across all blocks are kept: as few as leave that share at most `cutoff`, but at least
    `min_bond` and at most `max_bond`. They come in the order of the new leg, block after block.
    """
    factors = Factors(array, cut, kernels.SVD)
    limits = min(max_bond or array.size, len(factors.values)), float(cutoff), min(min_bond, len(factors.values))
    counts, discarded = kernels.truncation(factors.values, factors.places, *limits)
    return *factors.kept(counts), discarded


def split(
    array: BlockArray, cut: int, max_bond: int, cutoff: float, min_bond: int = 1, guide: BlockArray | None = None,
    is_full: bool = False,
) -> tuple[BlockArray, BlockArray, float]:  # fmt: skip
    """The U of a truncated `svd`, U† times the array, and the discarded share.

    U may come from a `guide` with the same rows and type instead, whose own discarded share is then returned.
    `is_full` is a hint that `max_bond` will decide, and not the cutoff.
    """
    arguments = array, cut, guide or array, (max_bond, cutoff, min_bond)
    if cutoff >= GRAM_RESOLVES or is_full:
        factors = _factorized(kernels.GRAM, *arguments)
        if max(cutoff, factors[2]) >= GRAM_RESOLVES:
            return factors
    return _factorized(kernels.SVD, *arguments)


def singular_values(array: BlockArray, cut: int) -> np.ndarray:
    """All singular values, in descending order."""
    return np.sort(Factors(array, cut, kernels.SVD).values)[::-1]
