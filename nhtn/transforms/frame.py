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

    @classmethod
    def of(cls, mpo: Mpo, sector: Sector, theta: float = math.pi, balance: bool = False) -> Frame:
        mpo = _without_uniform_potential(mpo.centred(), sector)
        offset, size = mpo.constant, mpo.norm()
        if size == 0:
            return cls(Mpo(mpo.arrays), None, 1, offset, hermitian=True, symmetric=True)
        mpo, gauge, unit = Mpo(mpo.arrays).scaled(1 / size), None, 1.0
        # One that equals its transpose is balanced as it is.
        if not (symmetric := (mpo - mpo.transpose()).norm() < _SYMMETRIC) and balance:
            candidate, logs = balanced(mpo)
            if max(np.ptp(local) for local in logs) > 1e-13:
                # Balancing can remove all of a nilpotent operator, and what is left is then no unit.
                mpo, gauge, unit = candidate, logs, max(candidate.norm(), 1e-28)
        unit /= math.sqrt(len(mpo))
        mpo, tolerance = mpo.scaled(1 / unit), _SYMMETRIC * math.sqrt(len(mpo))

        # A multiple of a Hermitian operator has its levels on a line, so only its two ends can be wanted.
        phase, turn = snapped(cmath.exp(-0.5j * cmath.phase(_trace_of_square(mpo)))), rotation(theta)
        upright = mpo.scaled(phase)
        if hermitian := (upright - upright.dag()).norm() < tolerance:
            turn = phase if (turn / phase).real >= 0 else -phase
        symmetric = (mpo - mpo.transpose()).norm() < tolerance if gauge else symmetric
        return cls(mpo.scaled(turn), gauge, size * unit / turn, offset, hermitian, symmetric)

    @property
    def unit(self) -> float:
        return abs(self.factor)

    def energy(self, value: complex) -> complex:
        """The eigenvalue of H that belongs to this one of A."""
        return complex(self.offset + self.factor * value)

    def value(self, energy: complex) -> complex:
        return complex((energy - self.offset) / self.factor)


def _trace_of_square(mpo: Mpo) -> complex:
    carry = np.diag([1.0, 0])
    for array in mpo.arrays:
        carry = np.tensordot(np.tensordot(carry, array, (0, 0)), array, ((0, 1, 2), (0, 2, 1))) / array.shape[1]
    return complex(carry[-1, -1])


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
    remains = np.split(without_dust(potentials - charges @ slopes, np.abs(potentials)), np.cumsum(centred.dims)[:-1])
    arrays = [array.copy() for array in centred.arrays]
    for array, diagonal in zip(arrays, remains):
        np.fill_diagonal(array[0, :, :, -1], diagonal)
    return Mpo(arrays, centred.constant + (total - np.sum(means, axis=0)) @ slopes)
