"""The frame in which a solver sees H: balanced, rotated, and free of units and constants."""

from __future__ import annotations

import cmath
import math
from dataclasses import dataclass

import numpy as np

from ..operators.elimination import without_dust
from ..operators.mpo import Mpo
from ..operators.sector import Sector
from .balance import Gauge, balanced
from .rotation import rotation, snapped

# Relative to the norm, the asymmetry that is put down to rounding.
_SYMMETRIC = 1e-13


@dataclass(frozen=True)
class Frame:
    """H = offset + factor · S A S⁻¹ in the sector, with A = `mpo` and S = exp(`gauge`), or S = 1 without one.

    A is traceless with a norm of one per site, which makes |factor| the size of a typical coupling. The wanted
    level is the one with the smallest real part in A.
    """

    mpo: Mpo
    gauge: Gauge | None
    factor: complex
    offset: complex
    hermitian: bool
    symmetric: bool
    _unturned: Mpo

    @classmethod
    def of(cls, mpo: Mpo, sector: Sector, theta: float = math.pi) -> Frame:
        """In the user's basis."""
        mpo = _without_uniform_potential(mpo.centred(), sector)
        if (size := mpo.norm()) == 0:
            return cls(Mpo(mpo.arrays), None, 1, mpo.constant, hermitian=True, symmetric=True, _unturned=mpo)
        return cls._upright(Mpo(mpo.arrays), size, None, 1, mpo.constant, theta)

    def balanced(self, theta: float) -> Frame:
        """Itself, if no gauge would change it."""
        # One that equals its transpose is balanced as it is.
        if self.symmetric:
            return self
        root = math.sqrt(len(self.mpo))
        # With the rotation undone, a real operator is real again.
        mpo, logs = balanced(self._unturned.scaled(1 / root))
        if max(np.ptp(local) for local in logs) <= 1e-13:
            return self
        # Balancing can remove all of a nilpotent operator, and what is left is then no unit.
        return self._upright(mpo, max(mpo.norm(), 1e-28), logs, self.unit * root, self.offset, theta)

    @classmethod
    def _upright(
        cls, mpo: Mpo, norm: float, gauge: Gauge | None, factor: float, offset: complex, theta: float
    ) -> Frame:
        """Of offset + factor · `mpo`, which has this `norm`."""
        unit, tolerance = norm / math.sqrt(len(mpo)), _SYMMETRIC * math.sqrt(len(mpo))
        mpo = mpo.scaled(1 / unit)
        symmetric = (mpo - mpo.transpose()).norm() < tolerance
        # A multiple of a Hermitian operator has its levels on a line, so only its two ends can be wanted.
        phase, turn = snapped(cmath.exp(-0.5j * cmath.phase(mpo.trace_of_square()))), rotation(theta)
        upright = mpo.scaled(phase)
        hermitian = symmetric if upright.dtype.kind != "c" else upright.scaled(2j).hermitian_norm() < tolerance
        if hermitian:
            turn = phase if (turn / phase).real >= 0 else -phase
        return cls(mpo.scaled(turn), gauge, factor * unit / turn, offset, hermitian, symmetric, mpo)

    @property
    def unit(self) -> float:
        return abs(self.factor)

    def energy(self, value: complex) -> complex:
        """The eigenvalue of H that belongs to this one of A."""
        return complex(self.offset + self.factor * value)

    def value(self, energy: complex) -> complex:
        return complex((energy - self.offset) / self.factor)


def _without_uniform_potential(centred: Mpo, sector: Sector) -> Mpo:
    """A multiple of a total U(1) charge, such as a uniform loss, is a constant in the sector."""
    is_additive = ~sector.symmetry.is_cyclic
    if sector.charge is None or not is_additive.any():
        return centred
    total, local = (
        np.array(sector.charge)[is_additive],
        [vectors[:, is_additive] for vectors in sector.symmetry.vectors],
    )
    means = [vectors.mean(axis=0) for vectors in local]
    charges = np.concatenate([vectors - mean for vectors, mean in zip(local, means)])
    potentials = np.concatenate([array[0, :, :, -1].diagonal() for array in centred.arrays])
    slopes = np.linalg.lstsq(charges, potentials)[0]
    remains, start = without_dust(potentials - charges @ slopes, np.abs(potentials)), 0
    arrays = [array.copy() for array in centred.arrays]
    for array, dim in zip(arrays, centred.dims):
        array[0, :, :, -1].flat[:: dim + 1] = remains[start : (start := start + dim)]
    return Mpo(arrays, centred.constant + (total - np.sum(means, axis=0)) @ slopes)
