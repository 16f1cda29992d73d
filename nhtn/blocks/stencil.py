"""The sparse middle of a sandwich: how (channel, index) pairs feed each other."""

from __future__ import annotations

from functools import cached_property, lru_cache

import numpy as np

from .charges import Leg, combined


class Stencil:
    """The nonzero entries of W[left channel, index out, index in, right channel].

    `legs` belong to the left channel, the index (in and out alike) and the right channel; the channel charges
    obey left + index out = right + index in.
    """

    def __init__(self, entries: np.ndarray, values: np.ndarray, legs: tuple[Leg, Leg, Leg]) -> None:
        self.entries, self.values, self.legs = entries, values, legs

    @classmethod
    def from_dense(cls, dense: np.ndarray, legs: tuple[Leg, Leg, Leg]) -> Stencil:
        entries = dense.nonzero()
        return cls(np.array(entries), dense[entries], legs)

    @staticmethod
    def identity(index: Leg) -> Stencil:
        return _identity(tuple(index.charges.tolist()))

    @cached_property
    def mirrored(self) -> Stencil:
        """The same, for a chain that is read from the right."""
        left, index, right = self.legs
        return Stencil(self.entries[[3, 1, 2, 0]], self.values, (right.dual(), index, left.dual()))

    def joined(self, following: Stencil) -> Stencil:
        """The product over the shared channel, with the two indices fused."""
        (mine, first), (theirs, second) = self._used_rows(), following.mirrored._used_rows()
        product = first @ second.T
        i, j = product.nonzero()
        left, right, width = mine[:, i], theirs[:, j], following.legs[1].size
        legs = self.legs[0], Leg(combined([self.legs[1], following.legs[1]])), following.legs[2]
        return Stencil(np.array([left[0], *(left[1:] * width + right[1:]), right[0]]), product[i, j], legs)

    def _used_rows(self) -> tuple[np.ndarray, np.ndarray]:
        """The (left channel, index out, index in) that have entries, and the matrix from them to the right channel."""
        shape = self.legs[0].size, self.legs[1].size, self.legs[1].size
        used, rows = np.unique(np.ravel_multi_index(self.entries[:3], shape), return_inverse=True)
        matrix = np.zeros((len(used), self.legs[2].size), self.values.dtype)
        matrix[rows, self.entries[3]] = self.values
        return np.array(np.unravel_index(used, shape)), matrix

    @cached_property
    def program(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The used (channel, index in) pairs; the used (index out, channel) pairs, each with the range of its
        terms; and for each term, its input pair and its coefficient."""
        left, out, into, right = self.entries
        width, channels = self.legs[1].size, self.legs[2].size
        order = np.argsort(out * channels + right, kind="stable")
        inputs, sources = np.unique((left * width + into)[order], return_inverse=True)
        outputs, starts = np.unique((out * channels + right)[order], return_index=True)
        stops = np.append(starts[1:], len(order))[: len(starts)]
        return (
            np.column_stack(np.divmod(inputs, width)),
            np.column_stack((*np.divmod(outputs, channels), starts, stops)),
            sources,
            self.values[order].astype(complex),
        )


@lru_cache(maxsize=256)
def _identity(charges: tuple[int, ...]) -> Stencil:
    return Stencil.from_dense(np.eye(len(charges))[None, :, :, None], (Leg([0]), Leg(charges), Leg([0])))
