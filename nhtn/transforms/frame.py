"""The frame in which a solver sees H: balanced, rotated, and free of units and constants."""

from __future__ import annotations

import cmath
import math
from dataclasses import dataclass

import numpy as np

from ..operators.elimination import without_rounding
from ..operators.mpo import Mpo
from ..operators.sector import Sector
from .balance import Gauge, balanced
from .rotation import rotation, snapped

# An asymmetry below this, relative to the norm, is put down to rounding.
_SYMMETRIC = 1e-13


@dataclass(frozen=True)
class Frame:
    """A `Frame` writes H = offset + factor · S A S⁻¹ in the sector, with A = `mpo` and S = exp(`gauge`), or else 1.

    A is traceless with a norm of one per site, which makes |factor| the size of a typical coupling. The wanted
    level is the one with the smallest real part in A.
    """

    mpo: Mpo
    gauge: Gauge | None
    factor: complex
    offset: complex
    hermitian: bool
    symmetric: bool
    _unrotated: Mpo

    @classmethod
    def of(cls, mpo: Mpo, sector: Sector, theta: float = math.pi) -> Frame:
        """Return the frame without a gauge, in which vectors are in the user's basis."""
        mpo = _without_uniform_potential(mpo.centred(), sector)
        if (size := mpo.norm()) == 0:
            return cls(Mpo(mpo.arrays), None, 1, mpo.constant, hermitian=True, symmetric=True, _unrotated=mpo)
        return cls._normalized(Mpo(mpo.arrays), size, None, 1, mpo.constant, theta)

    def balanced(self, theta: float) -> Frame:
        """Return the frame with the balancing gauge, or this frame if no gauge would change it."""
        # An operator that equals its transpose is already balanced.
        if self.symmetric:
            return self
        root = math.sqrt(len(self.mpo))
        # With the rotation undone, a real operator is real again.
        mpo, logs = balanced(self._unrotated.scaled(1 / root))
        if max(np.ptp(local) for local in logs) <= 1e-13:
            return self
        # Balancing can remove all of a nilpotent operator, whose remaining norm is then too small to serve as a unit.
        return self._normalized(mpo, max(mpo.norm(), 1e-28), logs, self.unit * root, self.offset, theta)

    @classmethod
    def _normalized(
        cls, mpo: Mpo, norm: float, gauge: Gauge | None, factor: float, offset: complex, theta: float
    ) -> Frame:
        """Return the frame of offset + factor · `mpo`, where `mpo` has this `norm`."""
        unit, tolerance = norm / math.sqrt(len(mpo)), _SYMMETRIC * math.sqrt(len(mpo))
        mpo = mpo.scaled(1 / unit)
        symmetric = mpo.distance(mpo.transpose()) < tolerance
        # A multiple of a Hermitian operator has its levels on a line, so only its two ends can be wanted.
        # If A = e^{iφ}K with K Hermitian, then Tr A² = e^{2iφ} Tr K² gives φ modulo π.
        phase, turn = snapped(cmath.exp(-0.5j * cmath.phase(mpo.trace_of_square()))), rotation(theta)
        dephased = mpo.scaled(phase)
        hermitian = symmetric if dephased.dtype.kind != "c" else dephased.scaled(2j).hermitian_norm() < tolerance
        if hermitian:
            turn = phase if (turn / phase).real >= 0 else -phase
        return cls(mpo.scaled(turn), gauge, factor * unit / turn, offset, hermitian, symmetric, mpo)

    @property
    def unit(self) -> float:
        return abs(self.factor)

    def energy(self, value: complex) -> complex:
        """Return the eigenvalue of H that belongs to the eigenvalue `value` of A."""
        return complex(self.offset + self.factor * value)

    def value(self, energy: complex) -> complex:
        """Return the eigenvalue of A that belongs to the eigenvalue `energy` of H."""
        return complex((energy - self.offset) / self.factor)


def _without_uniform_potential(centred: Mpo, sector: Sector) -> Mpo:
    """Replace any multiple of a total U(1) charge, such as a uniform loss, by its constant value in the sector."""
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
    remains, start = without_rounding(potentials - charges @ slopes, np.abs(potentials)), 0
    arrays = [array.copy() for array in centred.arrays]
    for array, dim in zip(arrays, centred.dims):
        array[0, :, :, -1].flat[:: dim + 1] = remains[start : (start := start + dim)]
    return Mpo(arrays, centred.constant + (total - np.sum(means, axis=0)) @ slopes)
