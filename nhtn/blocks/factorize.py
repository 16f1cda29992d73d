"""QR and SVD, block by block. The first `cut` legs are the rows, and the new leg is grouped by charge."""

from __future__ import annotations

import numpy as np

from . import threads
from .array import BlockArray
from .charges import Leg, combined
from .kernels import decompose as kernels
from .kernels.layout import CHARGE, HEIGHT, WIDTH

# The Gram matrix gives weights down to this share of the total, at half the cost of an SVD.
GRAM_RESOLVES = 1e-13


class Factors:
    """Of every block, with room for them. Large blocks are shared out among threads."""

    def __init__(self, array: BlockArray, cut: int, kind: int | None = None) -> None:
        self.array, self.cut = array, cut
        arrays = kernels.prepare(array.data, *array._halves(cut))
        self.packed, self.table, self.labels, self.places, self.lefts, self.values, self.rights = arrays
        if kind is not None:
            self.decompose(kind, self.packed)

    def decompose(self, kind: int, packed: np.ndarray) -> None:
        order, taken = np.arange(len(self.table)), np.zeros(1, np.int64)
        count = threads.workers(40 * packed.size * len(self.values) / max(len(order), 1))
        if count > 1:
            order = np.argsort(-self.table[:, HEIGHT] * self.table[:, WIDTH], kind="stable")
        operands = kind, packed, self.table, self.places, self.lefts, self.values, self.rights, order, taken
        if any(threads.spread(lambda _: kernels.decompose(*operands), range(count))):
            raise np.linalg.LinAlgError("a factorization did not converge: the array has entries that are not finite")

    @property
    def ranks(self) -> np.ndarray:
        return self.places[1:, 1] - self.places[:-1, 1]

    def isometry(self, counts: np.ndarray) -> tuple[BlockArray, Leg]:
        """With the leg that the other factor begins with."""
        data, charges = kernels.left_factor(self.lefts, self.table, self.labels, self.places, counts)
        bond = Leg._of(charges, self.array.group)
        return BlockArray(data, (*self.array.legs[: self.cut], bond.dual())), bond

    def rest(self, data: np.ndarray, bond: Leg) -> BlockArray:
        return BlockArray(data, (bond, *self.array.legs[self.cut :]), self.array.flux)

    def kept(self, counts: np.ndarray) -> tuple[BlockArray, np.ndarray, BlockArray]:
        """The first `counts` of each block's left vectors, values and right vectors."""
        is_kept = np.arange(len(self.values)) < (self.places[:-1, 1] + counts).repeat(self.ranks)
        isometry, bond = self.isometry(counts)
        rows = self.rights[is_kept.repeat(self.table[:, WIDTH].repeat(self.ranks))]
        return isometry, self.values[is_kept], self.rest(rows, bond)


def qr(array: BlockArray, cut: int) -> tuple[BlockArray, BlockArray]:
    """An isometry of zero flux, and the rest."""
    factors = Factors(array, cut, kernels.QR)
    isometry, bond = factors.isometry(factors.ranks)
    return isometry, factors.rest(factors.rights, bond)


def triangle(array: BlockArray, cut: int) -> BlockArray:
    """The second factor of `qr` alone, at half the cost."""
    factors = Factors(array, cut, kernels.TRIANGLE)
    return factors.rest(factors.rights, Leg._of(factors.table[:, CHARGE].repeat(factors.ranks), array.group))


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
    array: BlockArray, cut: int, max_bond: int, cutoff: float, min_bond: int = 1, guide: BlockArray | None = None
) -> tuple[BlockArray, BlockArray, float]:
    """The U of a truncated `svd`, U† times the array, and the discarded share.

    U may come from a `guide` with the same rows and type instead, whose own discarded share is then returned.
    """
    factors = Factors(guide or array, cut, kernels.GRAM if cutoff >= GRAM_RESOLVES else kernels.SVD)
    counts, discarded = kernels.truncation(
        factors.values, factors.places, min(max_bond, len(factors.values)), cutoff, min_bond
    )
    isometry, bond = factors.isometry(counts)
    own = Factors(array, cut) if guide else factors
    return (
        isometry,
        own.rest(kernels.projection(factors.lefts, factors.places, counts, own.packed, own.table), bond),
        discarded,
    )


def singular_values(array: BlockArray, cut: int) -> np.ndarray:
    """All singular values, in descending order."""
    return np.sort(Factors(array, cut, kernels.SVD).values)[::-1]


def with_grouped_columns(array: BlockArray, cut: int) -> BlockArray:
    """The same buffer, with one leg that is grouped by charge in place of the columns. This only reorders them."""
    columns = np.sort(combined(array.legs[cut:], array.group))
    return BlockArray(array.data, (*array.legs[:cut], Leg._of(columns, array.group)), array.flux)
