"""The sparse middle of a sandwich: how (channel, index) pairs feed each other."""

from __future__ import annotations

from functools import cached_property, lru_cache

import numpy as np

from .charges import ChargeGroup, Leg, fused
from .kernels import stencil as kernels


class Stencil:
    """The nonzero entries of W[left channel, index out, index in, right channel]. Repeated ones add up.

    `legs` belong to the left channel, the index (in and out alike) and the right channel; the channel charges
    obey left + index out = right + index in.
    """

    def __init__(self, entries: np.ndarray, values: np.ndarray, legs: tuple[Leg, Leg, Leg]) -> None:
        self.entries, self.values, self.legs = np.ascontiguousarray(entries), values, legs
        self.is_complex = values.dtype.kind == "c"

    @classmethod
    def from_dense(cls, dense: np.ndarray, legs: tuple[Leg, Leg, Leg]) -> Stencil:
        entries = dense.nonzero()
        return cls(np.array(entries), dense[entries], legs)

    @staticmethod
    def identity(index: Leg) -> Stencil:
        return _identity(index.charges.tobytes(), index.group)

    @cached_property
    def mirrored(self) -> Stencil:
        """The same, for a chain that is read from the right."""
        left, index, right = self.legs
        return Stencil(self.entries[[3, 1, 2, 0]], self.values, (right.dual(), index, left.dual()))

    @cached_property
    def opened(self) -> Leg:
        """The index out, fused with the right channel."""
        return fused([self.legs[1], self.legs[2].dual()])

    def into(self, channel: int) -> Stencil:
        """The part that ends in this neutral right channel, which becomes the only one."""
        is_kept = self.entries[3] == channel
        entries = self.entries[:, is_kept] * np.array([[1], [1], [1], [0]])
        return Stencil(entries, self.values[is_kept], (*self.legs[:2], Leg([0], self.legs[2].group)))

    def joined(self, following: Stencil) -> Stencil:
        """The product over the shared channel, with the two indices fused."""
        table = kernels.product(self.entries, following.entries, following.legs[1].size)
        legs = self.legs[0], fused([self.legs[1], following.legs[1]]), following.legs[2]
        return Stencil(table[:4], self.values[table[4]] * following.values[table[5]], legs)

    @cached_property
    def program(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The used (channel, index in) pairs; the used (index out, channel) pairs, each with the range of its
        terms; and for each term, its input pair and its coefficient."""
        lefts, width, rights = (leg.size for leg in self.legs)
        keys = np.array([width, rights * lefts * width, 1, lefts * width]) @ self.entries
        return kernels.program(keys, self.values.astype(complex), keys.argsort(), lefts, width, rights)


@lru_cache(maxsize=256)
def _identity(charges: bytes, group: ChargeGroup) -> Stencil:
    index, neutral = Leg(np.frombuffer(charges, np.int64), group), Leg([0], group)
    zeros, steps = np.zeros(index.size, np.int64), np.arange(index.size)
    return Stencil(np.array([zeros, steps, steps, zeros]), np.ones(index.size), (neutral, index, neutral))
