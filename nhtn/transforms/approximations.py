"""Truncated MPOs of a long-range operator. Sweeps and residuals use them; refined eigenvalues never do."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..networks.block_mpo import BlockMpo
from ..operators.mpo import Mpo
from ..operators.sector import Sector
from ..operators.truncation import crest_factor, orthonormal, schmidt_values, sparser, truncated_mpo

# The couplings across a cut keep this many digits. Rough solves get the fewest, since their states hold no more.
_DIGITS = range(3, 15)
# After a truncation, bond operators match their adjoints only to this share of the norm.
_MISMATCH = 1e-12
# Up to this MPO bond dimension, truncation would not make a sweep noticeably faster.
_SMALL_MPO_BOND = 16


@dataclass(frozen=True, eq=False)
class Approximation:
    """An `Approximation` is an MPO whose action on any unit vector is within `error` of the exact operator's.

    `couplings` may bound, on each bond, the size of the terms that each inner index carries.
    """

    mpo: Mpo
    sector: Sector
    error: float
    couplings: list[np.ndarray] | None = None

    @cached_property
    def operator(self) -> BlockMpo:
        return BlockMpo(self.mpo, self.sector, self.couplings)


class Approximations:
    """This class builds the truncations of `factor` times an MPO on first use. A real MPO is truncated as such.

    They are sparse, or else come with the `couplings` by which a subspace expansion leaves out weak bond indices.
    """

    def __init__(self, mpo: Mpo, sector: Sector, factor: complex = 1, is_sparse: bool = True) -> None:
        self._mpo, self._sector, self._factor, self._is_sparse = mpo, sector, factor, is_sparse
        self._known: dict[int, Approximation] = {}

    @cached_property
    def exact(self) -> Approximation:
        return Approximation(self._mpo if self._factor == 1 else self._mpo.scaled(self._factor), self._sector, 0.0)

    @cached_property
    def _orthonormal(self) -> Mpo:
        return orthonormal(self._mpo, self._sector.legs)

    @cached_property
    def _crest_factor(self) -> float:
        return crest_factor(self._mpo)

    def _with_error(self, truncated: Mpo) -> Approximation:
        scale, legs = abs(self._factor) * self._crest_factor, self._sector.legs
        mpo = sparser(truncated, legs) if self._is_sparse else truncated
        couplings = None if self._is_sparse else [scale * values for values in schmidt_values(truncated)]
        # The distance is a root mean square. The couplings of L²/2 pairs may add up to L/√2 times that.
        error = len(mpo) / math.sqrt(2) * scale * self._mpo.distance(mpo)
        return Approximation(mpo.scaled(self._factor), self._sector, error, couplings)

    def _truncated_to(self, digits: int) -> Approximation:
        """Return the truncation to this many digits, or the exact operator unless that saves a third of the bond."""
        if (mpo := self._mpo).max_bond <= _SMALL_MPO_BOND:
            return self.exact
        if digits not in self._known:
            truncated = truncated_mpo(self._orthonormal, self._sector.legs, 10.0**-digits)
            self._known[digits] = (
                self._with_error(truncated) if 3 * truncated.max_bond <= 2 * mpo.max_bond else self.exact
            )
        return self._known[digits]

    @property
    def rough(self) -> Approximation:
        """The rough approximation is the one that keeps the fewest digits."""
        return self._truncated_to(_DIGITS[0])

    def rough_part(self, factor: complex, adjoint_factor: complex) -> Mpo:
        """Return factor · A + adjoint_factor · A† for A = `rough`, with no larger bonds than it needs."""
        mpo, legs = self.rough.mpo, self._sector.legs
        part = mpo.scaled(factor) + mpo.dag().scaled(adjoint_factor)
        if self.rough is self.exact:
            return part.compressed()
        return sparser(truncated_mpo(orthonormal(part, legs), legs, 0.0, floor=_MISMATCH * mpo.norm()), legs)

    def within(self, error: float) -> Approximation:
        """Return an approximation whose error is at most `error`, with hardly more digits than that needs."""
        digits = _DIGITS[0]
        while digits in _DIGITS and error > 0:
            if (found := self._truncated_to(digits)).error <= error:
                return found
            digits += max(int(math.log10(found.error) - math.log10(error)), 1)
        return self.exact
