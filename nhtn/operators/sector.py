"""The part of the Hilbert space in which a problem is solved."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..blocks import Leg
from .sites import Site
from .symmetry import Symmetry

# With several charges the partial sums can run into millions; those near the uniform filling are enough.
_MOST_PARTIAL_SUMS = 4096


class Sector:
    """A `Sector` holds the states of the charge that a user gives, or all states if that is None.

    `charge` has its components as `symmetry` stores them. `local` (the charges of each site's basis states) and `total`
    are packed into single integers, and are zero if there is no charge.
    """

    def __init__(self, sites: Sequence[Site], charge: Any) -> None:
        self.sites = tuple(sites)
        self.charge: tuple[int, ...] | None = None
        if charge is None:
            self.symmetry = Symmetry.none(sites)
        else:
            self.symmetry = Symmetry.of(sites, charge)
            self.charge = self.symmetry.components(charge)
        self.group, vectors, is_cyclic = self.symmetry.group, self.symmetry.vectors, self.symmetry.is_cyclic
        if self.charge:
            self.charge = tuple(x % n if n else x for x, n in zip(self.charge, self.group.moduli))
        target = np.array(self.charge or (0,), dtype=object)
        lows = np.cumsum([np.zeros(len(target), int), *(local.min(axis=0) for local in vectors)], axis=0)
        highs = np.cumsum([0 * lows[0], *(local.max(axis=0) for local in vectors)], axis=0)
        if (is_cyclic | ((lows[-1] <= target) & (target <= highs[-1]))).all():
            self.total = int(self.group.pack(target))
            filling = (target.astype(float) - lows[-1]) / np.maximum(highs[-1] - lows[-1], 1)
            self._uniform, self._range = lows + filling * (highs - lows), (lows, highs)
            self._is_listed_whole = True
            if self.charge is None or 0 in self.completable[0]:
                return
        low, high = (
            self.symmetry.label(x)
            for x in (lows[-1] * ~is_cyclic, [n - 1 if n else x for x, n in zip(highs[-1], self.group.moduli)])
        )
        raise ValueError(
            f"the charge {charge} is unreachable: no state of this chain has it (totals run from {low} to {high}, "
            f"in the steps that the sites allow; a spin's charge is 2·Sz, unless it is named)"
        )

    @property
    def legs(self) -> list[Leg]:
        return self.symmetry.legs

    @property
    def local(self) -> list[np.ndarray]:
        return [leg.charges for leg in self.legs]

    @property
    def label(self) -> Any:
        """The label is the charge as a user writes it."""
        return self.charge and self.symmetry.label(self.charge)

    def is_same(self, other: Sector) -> bool:
        """Return whether `other` holds the same states with the same charges, however it was written."""
        is_alike = (self.charge, self.group) == (other.charge, other.group)
        return is_alike and all(map(np.array_equal, self.local, other.local))

    def with_total(self, total: int) -> Sector:
        """Return the sector of the same symmetry that has the packed charge `total`."""
        if total == self.total:
            return self
        return Sector(self.sites, self.symmetry.label(self.group.unpack(total).tolist()))

    def leg(self, charges: Any) -> Leg:
        return Leg(charges, self.group)

    def sums(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Return the table of all sums first[i] + second[j] of packed charges."""
        return self.group.wrap(first[:, None] + second)

    def most_uniform(self, sums: np.ndarray, bond: int, count: int) -> np.ndarray:
        """Return the `count` partial `sums` left of `bond` that are closest to a uniform filling, closest first."""
        offsets = (self.group.unpack(sums) - self._uniform[bond]) * ~self.symmetry.is_cyclic
        return sums[np.argsort((offsets**2).sum(axis=1), kind="stable")[:count]]

    @cached_property
    def completable(self) -> list[np.ndarray]:
        """These are, for each bond, the total charges on its left that states of the sector can have.

        Of more than `_MOST_PARTIAL_SUMS`, only those closest to a uniform filling are listed.
        """
        sums, local = [np.array([self.total])], self.local
        for bond in reversed(range(len(local))):
            before = np.unique(self.sums(sums[-1], -local[bond]))
            parts, (lows, highs) = self.group.unpack(before), self._range
            before = before[(self.symmetry.is_cyclic | ((lows[bond] <= parts) & (parts <= highs[bond]))).all(axis=1)]
            if len(before) > _MOST_PARTIAL_SUMS:
                before, self._is_listed_whole = self.most_uniform(before, bond, _MOST_PARTIAL_SUMS), False
            sums.append(before)
        reached = [np.intersect1d(0, sums.pop())]
        for charges in local:
            reached.append(np.intersect1d(self.sums(reached[-1], charges), sums.pop()))
        return reached

    def dimension(self, cap: int) -> int:
        """Return the number of states; or `cap`, if that is less or they are too many to list."""
        count = self._dimension
        return min(cap, count) if self._is_listed_whole else cap

    @cached_property
    def _dimension(self) -> int:
        sums = np.zeros(1, np.int64)
        counts: np.ndarray = np.ones(1)
        for local, allowed in zip(self.local, self.completable[1:]):
            reached = self.sums(sums, local).ravel()
            alive = allowed[np.minimum(allowed.searchsorted(reached), len(allowed) - 1)] == reached
            sums, counts = (
                allowed,
                np.bincount(allowed.searchsorted(reached[alive]), counts.repeat(len(local))[alive], len(allowed)),
            )
            if counts.sum() >= 2**53:
                break
        return int(counts.sum())

    def reachable_states(self) -> list[np.ndarray]:
        """Return, for each site, the basis states that some state of the sector has there."""
        bonds = self.completable
        return [
            np.flatnonzero(np.isin(self.sums(a, local), b).any(axis=0))
            for a, local, b in zip(bonds, self.local, bonds[1:])
        ]

    def on_states(self, kept: Sequence[np.ndarray]) -> Sector:
        """Return the same sector on sites that have only the basis states `kept`."""
        narrow, vectors = copy.copy(self), [local[states] for local, states in zip(self.symmetry.vectors, kept)]
        narrow.symmetry = replace(self.symmetry, vectors=vectors)
        narrow.sites = tuple(
            Site(len(x), local, parity=site.parity[x]) for site, local, x in zip(self.sites, vectors, kept)
        )
        return narrow
