"""An MPO made ready for the block kernels."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..blocks import BlockArray, Leg
from ..blocks.stencil import Stencil
from ..operators.mpo import Mpo
from ..operators.sector import Sector
from ..operators.symmetry import channel_charges


class BlockMpo:
    """The arrays of an `Mpo` with its constant spread over the sites, as stencils of one site or two."""

    def __init__(self, mpo: Mpo, sector: Sector) -> None:
        self.arrays = mpo.spread().arrays
        charges = channel_charges(mpo, sector.local)
        assert charges is not None, "the channels of the MPO mix charges"
        bonds = [Leg(bond) for bond in charges]
        self.legs = [(left, Leg(local), right) for left, local, right in zip(bonds, sector.local, bonds[1:])]
        self.stencils = [Stencil.from_dense(array, legs) for array, legs in zip(self.arrays, self.legs)]

    @cached_property
    def pairs(self) -> list[Stencil]:
        return [first.joined(second) for first, second in zip(self.stencils, self.stencils[1:])]

    def minus(self, value: complex) -> list[Stencil]:
        """The stencils of the operator less a number; only the last one is new."""
        last = self.arrays[-1].astype(complex if value.imag else self.arrays[-1].dtype)
        last[0, :, :, -1] -= (value if value.imag else value.real) * np.eye(last.shape[1])
        return [*self.stencils[:-1], Stencil.from_dense(last, self.legs[-1])]

    @cached_property
    def tensors(self) -> list[BlockArray]:
        """With legs (left bond, row, column, right bond), and outer bonds of size one."""
        tensors = []
        for i, (array, (left, site, right)) in enumerate(zip(self.arrays, self.legs)):
            if i == 0:
                array, left = array[:1], Leg([0])
            if i == len(self.arrays) - 1:
                array, right = array[..., -1:], Leg([0])
            tensors.append(BlockArray.from_dense(array, (left, site, site.dual(), right.dual())))
        return tensors
