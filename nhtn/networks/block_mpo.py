"""An MPO made ready for the block kernels."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..blocks import Leg
from ..blocks.mpo_tensor import MpoTensor
from ..operators.mpo import Mpo
from ..operators.repetition import repeating
from ..operators.sector import Sector
from ..operators.symmetry import mpo_bond_charges


class DirectedMpo:
    """A `DirectedMpo` holds the MPO tensors of the `sites` of a chain, in the order of a sweep.

    The chain is read from the left, or from the right if it `is_mirrored`. `couplings` are those of `BlockMpo`,
    in the same order.
    """

    def __init__(self, sites: list[MpoTensor], is_mirrored: bool, couplings: list[np.ndarray] | None = None) -> None:
        self.couplings = couplings
        self.sites, self._is_mirrored, self._pairs = sites, is_mirrored, dict[int, MpoTensor]()

    def pair(self, i: int) -> MpoTensor:
        """Return the MPO tensor of sites i and i + 1. It can be large, so it is only made when it is needed."""
        if i not in self._pairs:
            self._pairs[i] = self.sites[i].joined(self.sites[i + 1])
        return self._pairs[i]

    @cached_property
    def finished(self) -> list[MpoTensor]:
        """The finished tensor of each pair, and then of the last site, keeps the terms that end by its far side."""
        mpo_tensors = *map(self.pair, range(len(self.sites) - 1)), self.sites[-1]
        return [mpo_tensor.into(self.identity_ahead(mpo_tensor.legs[2])) for mpo_tensor in mpo_tensors]

    def identity_behind(self, bond: Leg) -> int:
        """Return the index of the MPO bond that means "only identities so far"."""
        return bond.size - 1 if self._is_mirrored else 0

    def identity_ahead(self, bond: Leg) -> int:
        """Return the index of the MPO bond that means "only identities from here on"."""
        return 0 if self._is_mirrored else bond.size - 1


class BlockMpo:
    """A `BlockMpo` holds an `Mpo`, with its constant spread over the sites, as dense `arrays` and sparse tensors.

    `couplings` may bound, on each bond from the left end to the right one, the size of the terms of each inner index.
    """

    def __init__(self, mpo: Mpo, sector: Sector, couplings: list[np.ndarray] | None = None) -> None:
        self.arrays, self._couplings = mpo.spread().arrays, couplings
        charges = mpo_bond_charges(mpo, sector.legs)
        assert charges is not None, "the bond indices of the MPO mix charges"
        bonds = list(map(repeating(sector.leg), charges))
        self.mpo_tensors = list(map(MpoTensor.from_dense, self.arrays, zip(bonds, sector.legs, bonds[1:])))

    def with_tensors(self, mpo_tensors: list[MpoTensor]) -> BlockMpo:
        """Return an operator of the same shape and range, with other values."""
        other = object.__new__(BlockMpo)
        other.arrays, other.mpo_tensors, other.has_long_terms = self.arrays, mpo_tensors, self.has_long_terms
        other._couplings = self._couplings
        return other

    @cached_property
    def has_long_terms(self) -> bool:
        """The operator has long terms if any reaches past a nearest neighbour."""
        return any(array[1:-1, :, :, 1:-1].any() for array in self.arrays)

    @cached_property
    def forward(self) -> DirectedMpo:
        return DirectedMpo(self.mpo_tensors, False, self._couplings)

    @cached_property
    def backward(self) -> DirectedMpo:
        sites = [mpo_tensor.mirrored for mpo_tensor in reversed(self.mpo_tensors)]
        return DirectedMpo(sites, True, self._couplings and self._couplings[::-1])

    def minus(self, value: complex, count: int = 1) -> list[MpoTensor]:
        """Return the MPO tensors of the operator minus `value`. The last `count` share it, and only those are new."""
        share = (value if value.imag else value.real) / count
        return self.mpo_tensors[:-count] + [mpo_tensor.plus(-share) for mpo_tensor in self.mpo_tensors[-count:]]
