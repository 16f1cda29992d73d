"""Truncation in several norms at once.

A norm weighs each index of each site by a factor, and the factors may differ by hundreds of orders of magnitude.
Of a pair θ[a, k, k', b] it is ‖(L ⊗ w) θ (w' ⊗ R)ᵀ‖, where L and R are the `Metric`s of the two outer bonds.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from . import factorize
from .array import BlockArray
from .charges import Leg
from .factorize import GRAM_RESOLVES, Factors
from .kernels import layout
from .kernels import metrics as kernels
from .kernels.layout import CHARGE, HEIGHT, WIDTH

# No norm takes more than this share of the bond that is left, so that the others get their turn.
_SHARE_OF_ROOM = 0.6


class Metric(NamedTuple):
    """The triangular factor diag(exp `logs`) `matrix` of the Gram matrix of a bond's basis."""

    matrix: np.ndarray
    logs: np.ndarray

    @classmethod
    def unit(cls) -> Metric:
        return cls(np.eye(1), np.zeros(1))

    def _factors(
        self, site_logs: np.ndarray, charges: np.ndarray, blocks: Factors, side: int
    ) -> tuple[np.ndarray, np.ndarray]:
        matrix = self.matrix.astype(blocks.packed.dtype, copy=False)
        return kernels.factors(matrix, self.logs, site_logs, charges, blocks.table, side)

    def through(self, tensor: BlockArray, site_logs: np.ndarray) -> Metric:
        """That of the last leg of a tensor [bond, site, bond]."""
        (bond, site, last), dtype = tensor.legs, np.promote_types(self.matrix.dtype, tensor.data.dtype)
        operands = np.asarray(self.matrix, dtype), self.logs, site_logs, np.asarray(tensor.data, dtype)
        return Metric(*kernels.carried(*operands, bond.charges, site.charges, last.charges, tensor.group._cycles))

    def log_lengths(self) -> np.ndarray:
        """Of the basis vectors."""
        return self.logs + np.log(np.abs(self.matrix).max(axis=0) + 1e-300)


class PairNorm(NamedTuple):
    """One norm of a pair. `log` is that of the pair's own size in it, as far as that is known."""

    left: Metric
    first: np.ndarray
    second: np.ndarray
    right: Metric
    log: float


def importance(pair: BlockArray, norms: Sequence[PairNorm]) -> np.ndarray:
    """For each stored entry, the most that it counts in the plain norm or in any of `norms`."""
    rows, columns = layout.support(*pair._halves(2))
    logs = np.zeros(len(rows))
    for left, first, second, right, log in norms:
        before, after = left.log_lengths()[:, None] + (first - log), second[:, None] + right.log_lengths()
        np.maximum(logs, before.ravel()[rows] + after.ravel()[columns], out=logs)
    return np.exp(np.minimum(logs, kernels.LARGEST_LOG))


class Split(NamedTuple):
    """`discarded` is the largest share that any norm loses, and `logs` are those of the pair's size in each."""

    isometry: BlockArray
    rest: BlockArray
    discarded: float
    logs: list[float]


def split(pair: BlockArray, norms: Sequence[PairNorm], max_bond: int, cutoff: float, min_bond: int) -> Split:
    """Of a unit pair. The basis grows until the remainder E is small in the plain norm and in all `norms`.

    Whichever sees the most of it adds the vectors E Rᵀ v, for the leading right singular vectors v of L E Rᵀ. No
    metric is ever inverted.
    """
    blocks, (rows, wanted) = Factors(pair, 2), pair._halves(2)
    table, places, remainder = blocks.table, blocks.places, blocks.packed
    weights, logs = [], []
    for own in norms:
        left, above = own.left._factors(own.first, rows, blocks, HEIGHT)
        right, beside = own.right._factors(own.second, wanted, blocks, WIDTH)
        size = kernels.weighed(remainder, table, left, right, above + beside - own.log)[2]
        logs.append(own.log + math.log(size + 1e-300))
        weights.append((left, right, above + beside - logs[-1]))

    adjoints, rests, ranks = np.zeros_like(blocks.lefts), np.zeros_like(blocks.rights), np.zeros(len(table), np.int64)
    half, whole, size, bond = remainder, remainder, 1.0, 0
    # Packed blocks are the buffer of an array whose rows are grouped by charge.
    packed_legs = Leg._of(table[:, CHARGE].repeat(table[:, HEIGHT]), pair.group), *pair.legs[2:]
    while (room := max_bond - bond) and size and (size**2 > cutoff or bond < min_bond):
        most = math.ceil(_SHARE_OF_ROOM * room) if room > 8 else room
        # Aiming below the cutoff leaves room for what later vectors add to the remainder in this norm.
        share = max(cutoff / 2 / size**2, GRAM_RESOLVES) if size**2 > cutoff else 1.0
        leading = factorize.split(BlockArray._of(whole / size, packed_legs, pair.group), 1, most, share)[1]
        charges = leading.legs[0].charges
        grown = kernels.enlarge(adjoints, rests, ranks, remainder, half, leading.data, charges, table, places)
        images = [kernels.weighed(remainder, table, *weight) for weight in weights]
        half, whole, size = max((remainder, remainder, np.linalg.norm(remainder)), *images, key=lambda x: x[2])
        if bond == (bond := grown):
            break
    parts = kernels.assemble(adjoints, rests, ranks, table, blocks.labels, places, pair.group._cycles)
    return Split(*factorize.on_legs(pair, 2, *parts), float(size**2), logs)
