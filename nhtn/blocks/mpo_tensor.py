"""The sparse MPO tensor, in the forms that environment contractions need."""

from __future__ import annotations

from functools import cached_property, lru_cache

import numpy as np

from .array import BlockArray
from .charges import ChargeGroup, Leg, fused

# Sites that are alike follow each other along a chain, so few need to be cached.
_CACHE_SIZE = 32


class _Pattern:
    """A `_Pattern` says where the nonzero entries of an MPO tensor lie.

    Most sites of a chain share theirs, and with it all that follows from it. `lefts`, `width` and `rights` are the
    sizes of the left bond, the physical index and the right bond.
    """

    def __init__(self, entries: np.ndarray, lefts: int, width: int, rights: int) -> None:
        self.entries, self.lefts, self.width, self.rights = entries, lefts, width, rights

    @cached_property
    def mirrored(self) -> _Pattern:
        return _Pattern(self.entries[[3, 1, 2, 0]], self.rights, self.width, self.lefts)

    @cached_property
    def closing(self) -> _Pattern:
        left, out, taken, right = self.entries
        entries = np.array([out * self.lefts + left, 0 * out, taken, right])
        return _Pattern(entries, self.width * self.lefts, self.width, self.rights)

    @cached_property
    def with_constant(self) -> _Pattern:
        steps = np.arange(self.width)
        entries = np.hstack([self.entries, [0 * steps, steps, steps, 0 * steps + self.rights - 1]])
        return _Pattern(entries, self.lefts, self.width, self.rights)

    @cached_property
    def program(self) -> tuple[np.ndarray, ...]:
        """The program is that of `MpoTensor`, but without the coefficients.

        In their place stand the order of the entries and the start of each term, from which they are summed.
        """
        keys = np.ravel_multi_index(self.entries[[1, 3, 0, 2]], (self.width, self.rights, self.lefts, self.width))
        order = keys.argsort()
        terms, starts = np.unique(keys[order], return_index=True)
        taken, sources = np.unique(terms % (self.lefts * self.width), return_inverse=True)
        made, firsts, counts = np.unique(terms // (self.lefts * self.width), return_index=True, return_counts=True)
        last = np.zeros(len(taken), np.int64)
        last[sources] = np.arange(len(terms))
        sole = np.where(np.bincount(sources) == 1, last, -1)
        ends = np.divmod(terms[last] // (self.lefts * self.width), self.rights)
        inputs = np.column_stack([*np.divmod(taken, self.width), sole, *ends])
        return inputs, np.column_stack([*np.divmod(made, self.rights), firsts, firsts + counts]), sources, order, starts


@lru_cache(_CACHE_SIZE)
def _pattern(entries: bytes, *sizes: int) -> _Pattern:
    return _Pattern(np.frombuffer(entries, np.int64).reshape(4, -1), *sizes)


@lru_cache(_CACHE_SIZE)
def _joined(first: _Pattern, second: _Pattern) -> tuple[_Pattern, np.ndarray, np.ndarray, np.ndarray]:
    """Return the pattern of the product over the shared bond, the two entries of each summand, and where sums start."""
    order = second.entries[0].argsort(kind="stable")
    edges = second.entries[0, order].searchsorted(np.arange(second.lefts + 1))
    counts = np.diff(edges)[first.entries[3]]
    i = np.arange(len(counts)).repeat(counts)
    j = order[np.arange(len(i)) + (edges[first.entries[3] + 1] - counts.cumsum())[i]]
    a, b = first.entries[:, i], second.entries[:, j]
    entries = np.array([a[0], *(a[1:3] * second.width + b[1:3]), b[3]])
    width = first.width * second.width
    order = (keys := np.ravel_multi_index(entries, (first.lefts, width, width, second.rights))).argsort(kind="stable")
    (starts,) = np.diff(keys[order], prepend=-1).nonzero()
    return _Pattern(entries[:, order[starts]], first.lefts, width, second.rights), i[order], j[order], starts


@lru_cache(_CACHE_SIZE)
def _into(pattern: _Pattern, mpo_index: int) -> tuple[_Pattern, np.ndarray]:
    """Return the pattern of the entries that end in the right bond index `mpo_index`, and which entries those are."""
    (kept,) = (pattern.entries[3] == mpo_index).nonzero()
    return _Pattern(pattern.entries[:, kept] * np.array([[1], [1], [1], [0]]), pattern.lefts, pattern.width, 1), kept


class MpoTensor:
    """An `MpoTensor` holds the nonzero entries of W[left bond, index out, index in, right bond]. Repeats add up.

    `legs` belong to the left bond, the physical index (in and out alike) and the right bond. Their charges obey left +
    index out = right + index in.
    """

    def __init__(self, pattern: _Pattern, values: np.ndarray, legs: tuple[Leg, Leg, Leg]) -> None:
        self._pattern, self.values, self.legs, self.is_complex = pattern, values, legs, values.itemsize > 8

    @classmethod
    def from_entries(cls, entries: np.ndarray, values: np.ndarray, legs: tuple[Leg, Leg, Leg]) -> MpoTensor:
        """Make a tensor with `values` at the positions `entries`, which has a row for each of the four axes."""
        left, index, right = legs
        return cls(_pattern(np.asarray(entries, np.int64).tobytes(), left.size, index.size, right.size), values, legs)

    @classmethod
    def from_dense(cls, dense: np.ndarray, legs: tuple[Leg, Leg, Leg]) -> MpoTensor:
        entries = dense.nonzero()
        return cls.from_entries(np.array(entries), dense[entries], legs)

    @staticmethod
    @lru_cache(_CACHE_SIZE)
    def identity(index: Leg, charge: int = 0) -> MpoTensor:
        """Return the identity on `index`, with bonds that carry `charge` past it."""
        steps, bond = np.arange(index.size), Leg([charge], index.group) if charge else _neutral(index.group)
        legs = bond, index, bond
        return MpoTensor.from_entries(np.array([0 * steps, steps, steps, 0 * steps]), np.ones(index.size), legs)

    @property
    def mirrored(self) -> MpoTensor:
        """The mirrored tensor has its two bonds swapped, for a chain that is read from the right."""
        left, index, right = self.legs
        return MpoTensor(self._pattern.mirrored, self.values, (right.dual(), index, left.dual()))

    @cached_property
    def array(self) -> BlockArray:
        """The array is the same tensor as a `BlockArray`, with the legs k', w', w and k."""
        left, index, right = self.legs
        array = BlockArray.zeros((index, right.dual(), left, index.dual()), dtype=self.values.dtype)
        w, out, taken, following = self._pattern.entries
        places = array._layout(2).places(out * right.size + following, w * index.size + taken)
        np.add.at(array.data, places, self.values)
        return array

    def diagonal(self) -> np.ndarray:
        """Return the dense array W[w, k, k, w']."""
        (w, out, taken, following), sizes = self._pattern.entries, [leg.size for leg in self.legs]
        dense = np.zeros(sizes, self.values.dtype)
        np.add.at(dense, (w, out, following), self.values * (out == taken))
        return dense

    @cached_property
    def opened(self) -> Leg:
        """The opened leg fuses the index out with the right bond, as `half_apply` leaves them."""
        return _fused(self.legs[1], self.legs[2].dual())

    @cached_property
    def closing(self) -> MpoTensor:
        """The closing tensor has the index out fused into the left bond, and a neutral index in its place.

        It serves only `half_apply`, for the second layer of W†W.
        """
        left, index, right = self.legs
        return MpoTensor(self._pattern.closing, self.values, (_fused(index, left), _neutral(index.group), right))

    def with_values(self, values: np.ndarray) -> MpoTensor:
        """Return the tensor with other values in the same places, which keeps all that follows from those."""
        return MpoTensor(self._pattern, values, self.legs)

    def plus(self, number: complex) -> MpoTensor:
        """Return the tensor with `number` times the identity added, from the first bond index to the last."""
        return MpoTensor(self._pattern.with_constant, np.append(self.values, [number] * self.legs[1].size), self.legs)

    def into(self, mpo_index: int) -> MpoTensor:
        """Return the part that ends in the neutral right bond index `mpo_index`, which becomes the only one."""
        (pattern, kept), (left, index, right) = _into(self._pattern, mpo_index), self.legs
        return MpoTensor(pattern, self.values[kept], (left, index, _neutral(right.group)))

    def joined(self, following: MpoTensor) -> MpoTensor:
        """Return the two-site tensor: the product over the shared bond, with the two physical indices fused."""
        pattern, i, j, starts = _joined(self._pattern, following._pattern)
        legs = self.legs[0], _fused(self.legs[1], following.legs[1]), following.legs[2]
        return MpoTensor(pattern, np.add.reduceat(self.values[i] * following.values[j], starts), legs)

    @cached_property
    def program(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The program lists the nonzero entries, or terms, in the four arrays that the kernels take.

        inputs:       each used (left bond index, index in), with its only term, or else -1, and where that leads
        outputs:      each used (index out, right bond index), with the range of its terms
        sources:      the row of `inputs` of each term
        coefficients: the value of each term
        """
        inputs, outputs, sources, order, starts = self._pattern.program
        return inputs, outputs, sources, np.add.reduceat(self.values[order], starts, dtype=complex)


@lru_cache(_CACHE_SIZE)
def _fused(first: Leg, second: Leg) -> Leg:
    return fused([first, second])


@lru_cache(_CACHE_SIZE)
def _neutral(group: ChargeGroup) -> Leg:
    return Leg([0], group)
