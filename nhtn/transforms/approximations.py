"""Cheaper stand-ins for a long-range operator. Sweeps and residuals take them; refined eigenvalues never do."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from ..networks.block_mpo import BlockMpo
from ..operators.mpo import Mpo
from ..operators.sector import Sector
from ..operators.truncation import orthonormal, truncated_mpo

# The digits kept of the couplings across a cut. Rough solves get the fewest: their states hold no more.
_DIGITS = range(3, 13)
# Up to this many channels, a sweep's time goes to other things.
_FEW_CHANNELS = 16


@dataclass(frozen=True, eq=False)
class Approximation:
    """It changes the image of no unit vector by more than `error`."""

    mpo: Mpo
    sector: Sector
    error: float

    @cached_property
    def operator(self) -> BlockMpo:
        return BlockMpo(self.mpo, self.sector)


class Approximations:
    def __init__(self, mpo: Mpo, sector: Sector) -> None:
        self.exact = Approximation(mpo, sector, 0.0)
        self._known: dict[int, Approximation] = {}

    @cached_property
    def _orthonormal(self) -> Mpo:
        return orthonormal(self.exact.mpo, self.exact.sector.legs)

    def _keeping(self, digits: int) -> Approximation:
        """The exact operator, unless this saves a third of its channels."""
        mpo, sector = self.exact.mpo, self.exact.sector
        if mpo.max_bond <= _FEW_CHANNELS:
            return self.exact
        if digits not in self._known:
            short = truncated_mpo(self._orthonormal, sector.legs, 10.0**-digits)
            if 3 * short.max_bond > 2 * mpo.max_bond:
                self._known[digits] = self.exact
            else:
                # The norm is a root mean square. L² couplings between pairs may add up to L times that.
                self._known[digits] = Approximation(short, sector, len(mpo) * (mpo - short).norm())
        return self._known[digits]

    @property
    def rough(self) -> Approximation:
        return self._keeping(_DIGITS[0])

    def rough_part(self, factor: complex, adjoint_factor: complex) -> Mpo:
        """This combination of `rough` and its adjoint, with no more channels than it needs."""
        mpo, legs = self.rough.mpo, self.exact.sector.legs
        part = mpo.scaled(factor) + mpo.dag().scaled(adjoint_factor)
        if self.rough is self.exact:
            return part.compressed()
        # After a truncation, channels and their adjoints match only up to its rounding, which elimination would keep.
        return truncated_mpo(orthonormal(part, legs), legs, 0.0, floor=10.0 ** -_DIGITS[-1] * mpo.norm())

    def within(self, error: float) -> Approximation:
        """The cheapest one."""
        return next((found for found in map(self._keeping, _DIGITS) if found.error <= error), self.exact)
