"""States that keep their norm and phase, and what an operator makes of them."""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..blocks import Leg
from ..blocks.mpo_tensor import MpoTensor
from ..operators.application import trimmed_arrays
from ..operators.mpo import Mpo
from . import measures
from .state import State, superposed, truncated

# A norm with this logarithm can still be squared.
LARGEST_LOG = 300.0


class Vector(NamedTuple):
    """A `Vector` is the unit `state` times exp(`log`)."""

    state: State
    log: complex = 0j

    @property
    def norm(self) -> float:
        return math.exp(min(self.log.real, LARGEST_LOG))

    @property
    def total(self) -> int:
        """The total is the packed charge of the state."""
        return int(self.state.tensors[-1].legs[2].dual().charges[0])

    def dot(self, ket: Vector) -> complex:
        """Return <self|ket>, for a ket of the same charge."""
        return measures.overlap(self.state, ket.state) * cmath.exp(self.log.conjugate() + ket.log)

    def plus(self, other: Vector, factor: complex = 1) -> Vector:
        """Return this vector plus `factor` times the other, exactly."""
        weights = [1.0, factor * cmath.exp(other.log - self.log)]
        state, norm = superposed(self.state, other.state, [x if x.imag else x.real for x in weights])
        return Vector(state, self.log + math.log(norm + 1e-300)) if norm else Vector(self.state, self.log - 690)

    def truncated(self, max_bond: int, cutoff: float) -> Vector:
        """Return the vector projected on its truncation, which shortens it."""
        state = truncated(self.state, max_bond, cutoff)
        return Vector(state, self.log + cmath.log(measures.overlap(state, self.state)))


def images(
    mpo: Mpo, vector: Vector, parities: Sequence[np.ndarray] | None = None, from_right: bool = False
) -> list[tuple[Vector, bool]]:
    """Apply each of an operator's `graded_parts` exactly, and return the images that do not vanish, with its flag."""
    parts = graded_parts(mpo, [tensor.legs[1] for tensor in vector.state.tensors], parities, from_right)
    found = ((measures.image_of(mpo_tensors, vector.state), is_odd) for mpo_tensors, is_odd in parts)
    return [(Vector(image[0], vector.log + image[1]), is_odd) for image, is_odd in found if image]


def graded_parts(
    mpo: Mpo, legs: Sequence[Leg], parities: Sequence[np.ndarray] | None = None, from_right: bool = False
) -> list[tuple[list[MpoTensor], bool]]:
    """Split any operator into MPOs that each change the charge of the sites' `legs` by one amount.

    Given the `parities` of each site's basis states, even and odd terms make parts of their own, and the flag says
    which are odd. On doubled sites the operator multiplies ρ from the left, or `from_right`.
    """
    arrays, found = trimmed_arrays(mpo), []
    # A row of `bond` is an index of the MPO's bond, with the charge and the parity that have been added so far.
    bond, mpo_tensors = np.zeros((1, 3), np.int64), []
    for i, (array, leg) in enumerate(zip(arrays, legs)):
        source, out, taken, following = array[bond[:, 0]].nonzero()
        if not len(source):
            return []
        values, dim = array[bond[source, 0], out, taken, following], array.shape[1]
        flips = (parities[i][out] != parities[i][taken]) if parities else 0
        # A doubled site has a second index, which stays as it is.
        idle = np.arange(leg.size // dim)[:, None]
        rows, columns = (
            (idle * dim + taken, idle * dim + out) if from_right else (x * len(idle) + idle for x in (out, taken))
        )
        charges = leg.group.wrap(bond[source, 1] + leg.charges[rows] - leg.charges[columns])
        *entries, values = (x.ravel() for x in np.broadcast_arrays(source, rows, columns, values))
        ends = np.stack(np.broadcast_arrays(following, charges, bond[source, 2] ^ flips), axis=-1).reshape(-1, 3)
        left, (bond, targets) = Leg(bond[:, 1], leg.group), np.unique(ends, axis=0, return_inverse=True)
        table = np.array([*entries, targets.ravel()])
        if i + 1 < len(arrays):
            mpo_tensors.append(MpoTensor.from_entries(table, values, (left, leg, Leg(bond[:, 1], leg.group))))
    for number, (_, charge, is_odd) in enumerate(bond.tolist()):
        kept = table[3] == number
        last = MpoTensor.from_entries(
            table[:, kept] * [[1], [1], [1], [0]], values[kept], (left, leg, Leg([charge], leg.group))
        )
        found.append(([*mpo_tensors, last], bool(is_odd)))
    return found
