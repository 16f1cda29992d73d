"""The contracted parts of <bra|operator|ket> on both sides of a sweep's position.

Every sweep runs from the left: one from the right is the same on the mirrored chain.
"""

from collections.abc import Sequence

import numpy as np

from ..blocks import BlockArray
from ..blocks.devices import beside
from ..blocks.effective import EffectiveOperator
from ..blocks.mpo_tensor import MpoTensor
from ..blocks.ops import extend, merged, mirrored
from ..blocks.placement import placed
from ..networks.block_mpo import DirectedMpo
from ..networks.measures import edge


class Environments:
    """`Environments` holds the stacks `behind` and `ahead`, whose tops enclose the two sites from `site` on.

    The bra is the state being swept. So is the ket, unless `kets` gives another. `bra`, `kets` and `mpo_tensors` each
    hold the chain as it is read now, and as it is read after `turn`. Large environments stay on the card, if one is
    in use.
    """

    def __init__(
        self,
        bra: tuple[Sequence[BlockArray], Sequence[BlockArray]],
        mpo_tensors: tuple[DirectedMpo, DirectedMpo],
        kets: tuple[Sequence[BlockArray], Sequence[BlockArray]] | None = None,
        site: int = 0,
    ) -> None:
        self.mpo_tensors, self.kets = mpo_tensors, kets
        self.behind, self.ahead = (
            [edge(tensors[0].legs[0], side.sites[0].legs[0].size, side.identity_behind(side.sites[0].legs[0]))]
            for tensors, side in zip(bra, mpo_tensors)
        )
        for tensors, count in zip(bra, (site, len(bra[0]) - 2 - site)):
            for i in range(count):
                self._extend(i, tensors[i])
            self.turn()

    def turn(self) -> None:
        """Reverse the direction in which the chain is read."""
        self.behind, self.ahead, self.mpo_tensors = self.ahead, self.behind, self.mpo_tensors[::-1]
        self.kets = self.kets and self.kets[::-1]

    def _extend(self, site: int, isometry: BlockArray) -> None:
        mpo_tensor, isometry = self.mpo_tensors[0].sites[site], placed(isometry)
        if self.kets:
            self.behind.append(extend(self.behind[-1], mpo_tensor, self.kets[0][site], isometry))
        else:
            # Between equal isometries, one MPO bond index holds the identity matrix.
            identity = self.mpo_tensors[0].identity_behind(mpo_tensor.legs[0])
            self.behind.append(extend(self.behind[-1], mpo_tensor, isometry, isometry, identity))

    def advance(self, site: int, isometry: BlockArray) -> None:
        """Move on by one site, past `site`, whose tensor is now `isometry`."""
        self._extend(site, isometry)
        self._passed = self.ahead.pop()

    def _right(self, is_single: bool) -> BlockArray:
        return self._passed if is_single else self.ahead[-1]

    def effective_operator(self, mpo_tensor: MpoTensor, ket: BlockArray, is_single: bool) -> EffectiveOperator:
        """Return the operator on the enclosed sites, whose indices are fused in `mpo_tensor` and `ket`.

        If it `is_single`, right after `advance`, it acts on the first of them alone. It works where `ket` lies.
        """
        side = self.mpo_tensors[0]
        known = side.identity_behind(mpo_tensor.legs[0]), side.identity_ahead(mpo_tensor.legs[2])
        left, right = self.behind[-1]._beside(ket), self._right(is_single)._beside(ket)
        return EffectiveOperator(left, mpo_tensor, right, ket, known)

    def projection(self, site: int, ket: BlockArray, is_single: bool) -> np.ndarray:
        """Return the state `kets` projected on the basis of the swept state, as entries like those of `ket`.

        Its bond may be far the larger, so each site is contracted with its environment before the two are joined.
        """
        assert self.kets
        first, right = merged(self.behind[-1], self.kets[0][site]), mirrored(self._right(is_single))
        if not (is_single or len(self.kets[0]) == 1):
            second = self.kets[0][site + 1]
            right = merged(second, right, second.legs[1])
        return beside(merged(first, right, ket.legs[1]).data, ket.data)
