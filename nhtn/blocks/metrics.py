"""Truncation in several norms at once.

A norm weighs each index of each site by a factor, and the factors may differ by hundreds of orders of magnitude.
For a pair of sites θ[a, k, k', b] it is ‖(L ⊗ w) θ (w' ⊗ R)ᵀ‖, where w and w' hold the factors of the two sites, and
L and R are the `Metric`s of the two outer bonds.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from .array import BlockArray
from .devices import beside
from .factorize import GRAM_RESOLVES

# No weight has a larger logarithm, so that its square is still a float.
LARGEST_LOG = 300.0
# No norm takes more than this share of the bond that is left, so that the others get their turn.
_SHARE_OF_BOND = 0.6


class Metric(NamedTuple):
    """A `Metric` is the triangular factor L = diag(exp `logs`) `matrix` of the Gram matrix L†L of a bond's basis."""

    matrix: np.ndarray
    logs: np.ndarray

    @classmethod
    def unit(cls) -> Metric:
        return cls(np.eye(1), np.zeros(1))

    def log_lengths(self) -> np.ndarray:
        """Return the logarithm of the length of each basis vector, to within a small factor."""
        return self.logs + np.log(np.abs(self.matrix).max(axis=0) + 1e-300)


class PairNorm(NamedTuple):
    """A `PairNorm` is one weighted norm of a two-site tensor.

    `first` and `second` are the logarithms of the weights on the two sites. `log` is the logarithm of the pair's own
    size in this norm, as far as that is known.
    """

    left: Metric
    first: np.ndarray
    second: np.ndarray
    right: Metric
    log: float


def importance(pair: BlockArray, norms: Sequence[PairNorm]) -> np.ndarray:
    """Return for each stored entry its largest relative weight in the plain norm or in any of `norms`."""
    rows, columns = pair._layout(2).support
    logs = np.zeros(len(rows), like=rows)
    for left, first, second, right, log in norms:
        before, after = left.log_lengths()[:, None] + (first - log), second[:, None] + right.log_lengths()
        np.maximum(logs, beside(before.ravel(), rows)[rows] + beside(after.ravel(), rows)[columns], out=logs)
    return np.exp(np.minimum(logs, LARGEST_LOG))


class Split(NamedTuple):
    """A `Split` holds the two factors of a pair that was truncated in several norms.

    `discarded` is the largest share that any norm loses, and `logs` are the logarithms of the pair's size in each.
    """

    isometry: BlockArray
    rest: BlockArray
    discarded: float
    logs: list[float]


class Remainder(Protocol):
    """A `Remainder` holds the part E of a unit pair that a growing basis of its rows does not span yet.

    `size` is the relative size of E in the norm in which that is largest, and `logs` are as in `Split`.
    """

    size: float
    logs: list[float]

    def enlarge(self, most: int, cutoff: float) -> int:
        """Add up to `most` vectors to the basis, and return its size.

        They are E Rᵀ v, for the leading right singular vectors v of L E Rᵀ in the norm that gives `size`. Since L E Rᵀ
        v = s u, that is s L⁻¹ u, but no metric is ever inverted.
        """

    def factors(self) -> tuple[BlockArray, BlockArray]:
        """Return the basis as an isometry U, and U† times the pair."""


def split_by_growing(remainder: Remainder, max_bond: int, cutoff: float, min_bond: int) -> Split:
    """Grow the basis until the remainder is small in every norm."""
    bond = 0
    while (free := max_bond - bond) and (weight := remainder.size**2) and (weight > cutoff or bond < min_bond):
        most = math.ceil(_SHARE_OF_BOND * free) if free > 8 else free
        # Aiming below the cutoff allows for what later vectors add to the remainder in this norm.
        share = max(cutoff / 2 / weight, GRAM_RESOLVES) if weight > cutoff else 1.0
        if bond == (bond := remainder.enlarge(most, share)):
            break
    return Split(*remainder.factors(), float(remainder.size**2), remainder.logs)
