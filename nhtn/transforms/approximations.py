"""Truncated MPOs of a long-range operator. Sweeps and residuals use them; refined eigenvalues never do."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from ..networks.block_mpo import BlockMpo
from ..operators.mpo import Mpo
from ..operators.sector import Sector
from ..operators.truncation import orthonormal, truncated_mpo

# The couplings across a cut keep this many digits. Rough solves get the fewest, since their states hold no more.
_DIGITS = range(3, 13)
# Up to this MPO bond dimension, truncation would not make a sweep noticeably faster.
_SMALL_MPO_BOND = 16


@dataclass(frozen=True, eq=False)
class Approximation:
    """An `Approximation` is an MPO whose action on any unit vector is within `error` of the exact operator's."""

    mpo: Mpo
    sector: Sector
    error: float

    @cached_property
    def operator(self) -> BlockMpo:
        return BlockMpo(self.mpo, self.sector)


class Approximations:
    """This class holds the `exact` MPO, and builds its truncations on first use."""

    def __init__(self, mpo: Mpo, sector: Sector) -> None:
        self.exact = Approximation(mpo, sector, 0.0)
        self._known: dict[int, Approximation] = {}

    @cached_property
    def _orthonormal(self) -> Mpo:
        return orthonormal(self.exact.mpo, self.exact.sector.legs)

    def _truncated_to(self, digits: int) -> Approximation:
        """Return the truncation to this many digits, or the exact operator unless that saves a third of the bond."""
        mpo, sector = self.exact.mpo, self.exact.sector
        if mpo.max_bond <= _SMALL_MPO_BOND:
            return self.exact
        if digits not in self._known:
            truncated = truncated_mpo(self._orthonormal, sector.legs, 10.0**-digits)
            if 3 * truncated.max_bond > 2 * mpo.max_bond:
                self._known[digits] = self.exact
            else:
                # The norm is a root mean square. L² couplings between pairs may add up to L times that.
                self._known[digits] = Approximation(truncated, sector, len(mpo) * (mpo - truncated).norm())
        return self._known[digits]

    @property
    def rough(self) -> Approximation:
        """The rough approximation is the one that keeps the fewest digits."""
        return self._truncated_to(_DIGITS[0])

    def rough_part(self, factor: complex, adjoint_factor: complex) -> Mpo:
        """Return factor · A + adjoint_factor · A† for A = `rough`, with no larger bonds than it needs."""
        mpo, legs = self.rough.mpo, self.exact.sector.legs
        part = mpo.scaled(factor) + mpo.dag().scaled(adjoint_factor)
        if self.rough is self.exact:
            return part.compressed()
        # After a truncation, bond operators match their adjoints only up to rounding, which `compressed` would keep.
        return truncated_mpo(orthonormal(part, legs), legs, 0.0, floor=10.0 ** -_DIGITS[-1] * mpo.norm())

    def within(self, error: float) -> Approximation:
        """Return the cheapest approximation whose error is at most `error`."""
        return next((found for found in map(self._truncated_to, _DIGITS) if found.error <= error), self.exact)
