"""A sector that is small enough for one local problem to span it."""

from __future__ import annotations

import numpy as np

from ..blocks import qr
from ..networks.block_mpo import BlockMpo
from ..networks.state import State, complete_basis, normalized
from ..operators.dense import MOST_STATES
from ..operators.sector import Sector
from .two_site import TwoSiteProblem


def is_small(sector: Sector) -> bool:
    return sector.dimension(cap=MOST_STATES + 1) <= MOST_STATES


class WholeProblem:
    """The operator as a dense `matrix`."""

    def __init__(self, operator: BlockMpo, sector: Sector) -> None:
        self._basis = complete_basis(sector)
        local = TwoSiteProblem(operator, self._basis)
        self._centre = local.merged(self._basis.centre)
        apply = local.at(self._basis.centre, self._centre)
        self.matrix = np.array([apply(unit) for unit in np.eye(self._centre.data.size)]).T

    def state(self, vector: np.ndarray) -> State:
        basis, tensor = self._basis, self._centre.with_data(vector)
        middle = qr(tensor.unfuse(1), 2) if len(basis) > 1 else [tensor]
        return normalized([*basis.tensors[: basis.centre], *middle, *basis.tensors[basis.centre + 2 :]])
