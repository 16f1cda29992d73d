"""Lists of product states, in the order of the Kronecker basis."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .memory import fits_in_memory
from .sector import Sector
from .sites import Site


def dimension(sites: Sequence[Site]) -> int:
    return math.prod(site.dim for site in sites)


class Basis:
    """A `Basis` lists product states site by site: `steps[i]` holds those states of the sites up to i that occur.

    Each is written p·dim + s, where p is its position in `steps[i - 1]`, and s is the basis state of site i.
    """

    def __init__(self, sites: Sequence[Site], steps: list[np.ndarray]) -> None:
        self.sites, self.steps = tuple(sites), steps

    @classmethod
    def of(cls, sector: Sector) -> Basis:
        """Return the basis of all product states in `sector`."""
        length = len(sector.sites)
        needed = sector.dimension(cap=2**53) * (2 * length + 64)
        fits_in_memory(needed, f"listing the states of {length} sites", "use fewer sites, or an MPO")
        steps, sums = [], np.zeros(1, np.int64)
        for local, allowed in zip(sector.local, sector.completable[1:]):
            sums = sector.sums(sums, local).ravel()
            steps.append(np.flatnonzero(np.isin(sums, allowed)))
            sums = sums[steps[-1]]
        return cls(sector.sites, steps)

    @classmethod
    def spanning(cls, sites: Sequence[Site], digits: Sequence[np.ndarray]) -> tuple[Basis, np.ndarray]:
        """Return the basis of the states `digits[site][state]`, and the position of each in it.

        The states may repeat, and come in any order.
        """
        steps, places = [], np.zeros(len(digits[0]), np.int64)
        for site, column in zip(sites, digits):
            step, places = np.unique(places * site.dim + column, return_inverse=True)
            steps.append(step)
        return cls(sites, steps), places

    def __len__(self) -> int:
        return len(self.steps[-1])

    @cached_property
    def digits(self) -> list[np.ndarray]:
        """`digits[i][k]` is the basis state of site i in product state k."""
        columns, places = [], np.arange(len(self))
        for site, step in zip(self.sites[::-1], self.steps[::-1]):
            places, column = np.divmod(step[places], site.dim)
            columns.append(column.astype(np.min_scalar_type(site.dim)))
        return columns[::-1]

    @cached_property
    def codes(self) -> np.ndarray:
        """The code of a state is its index in the Kronecker basis of the whole chain."""
        codes = np.zeros(1, np.int64 if dimension(self.sites) < 2**63 else object)
        for site, step in zip(self.sites, self.steps):
            codes = codes[step // site.dim] * site.dim + (step % site.dim).astype(codes.dtype)
        return codes

    @cached_property
    def strides(self) -> list[int]:
        """The strides are the place values of the sites: code = Σᵢ strides[i] · digits[i]."""
        return [dimension(self.sites[i + 1 :]) for i in range(len(self.sites))]

    @cached_property
    def strings(self) -> list[np.ndarray]:
        """`strings[i][k]` is the Jordan–Wigner sign of the sites to the left of site i, in product state k."""
        signs = [np.ones(len(self), np.int8)]
        for site, column in zip(self.sites, self.digits):
            signs.append(signs[-1] * (1 - 2 * site.parity).astype(np.int8)[column])
        return signs


def located(entries: np.ndarray, listed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions of `entries` in the ascending array `listed`, and whether each is really there."""
    places = np.minimum(listed.searchsorted(entries), len(listed) - 1)
    return places, listed[places] == entries
