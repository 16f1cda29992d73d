"""The contracted parts of <bra|operator|ket> on both sides of a sweep's position."""

from collections.abc import Sequence

from ..blocks import BlockArray
from ..blocks.sandwich import LocalMap, extend
from ..blocks.stencil import Stencil
from ..networks.measures import edge
from ..networks.state import State


class Environments:
    """`left[i]` covers the sites before i, and `right[i]` those from i on. Only current ones are kept.

    The bra is the state being swept. So is the ket, unless another one is given.
    """

    def __init__(self, bra: State, stencils: Sequence[Stencil], ket: State | None = None) -> None:
        self.stencils, self.ket, length = stencils, ket, len(bra)
        channels = stencils[0].legs[0].size
        self.left = {0: edge(bra.tensors[0].legs[0], channels)}
        self.right = {length: edge(bra.tensors[-1].legs[2], channels, -1)}
        first = max(min(bra.centre, length - 2), 0)
        for i in range(length - 1, first + 1, -1):
            self.absorb_right(i, bra.tensors[i].transpose())
        for i in range(first):
            self.absorb_left(i, bra.tensors[i])

    def left_identity(self) -> int:
        """The channel that holds the identity matrix, as it does between equal isometries."""
        return -1 if self.ket else 0

    def right_identity(self, site: int) -> int:
        return -1 if self.ket else self.stencils[site].legs[2].size - 1

    def absorb_left(self, site: int, isometry: BlockArray) -> None:
        ket = self.ket.tensors[site] if self.ket else isometry
        self.left[site + 1] = extend(self.left[site], self.stencils[site], ket, isometry, self.left_identity())
        if site + 2 < len(self.stencils):
            self.right.pop(site + 2, None)

    def absorb_right(self, site: int, mirrored_isometry: BlockArray) -> None:
        ket = self.ket.tensors[site].transpose() if self.ket else mirrored_isometry
        stencil = self.stencils[site].mirrored
        self.right[site] = extend(self.right[site + 1], stencil, ket, mirrored_isometry, self.right_identity(site))
        if site > 1:
            self.left.pop(site - 1, None)

    def local_map(self, first: int, last: int, stencil: Stencil, ket: BlockArray) -> LocalMap:
        """The operator on the sites from `first` to `last`, whose indices are fused in `stencil` and `ket`."""
        known = self.left_identity(), self.right_identity(last)
        return LocalMap(self.left[first], stencil, self.right[last + 1], ket, known)
