"""Configurations: the product states of the basis, written as one index per site."""

import numpy as np

from ..blocks import BlockArray, qr
from ..blocks.ops import merged
from ..operators.sector import Sector
from .state import State


def configuration_state(configuration: list[int], sector: Sector) -> State:
    tensors, left = [], sector.leg([0])
    for index, site in zip(configuration, sector.legs):
        legs = left, site, (left := sector.leg(left.charges + site.charges[index])).dual()
        tensors.append(BlockArray.from_dense(np.eye(site.size)[None, index, :, None], legs))
    return State(tensors, 0)


def site_probabilities(state: State) -> list[np.ndarray]:
    """Return the probability of each basis state, on each site."""
    return [matrix.diagonal().real for matrix in site_matrices(state)]


def site_matrices(state: State) -> list[np.ndarray]:
    """Return the reduced density matrix of each site."""
    if state.centre != 0:
        return site_matrices(state.mirrored())[::-1]
    centres = [state.tensors[0]]
    for following in state.tensors[1:]:
        centres.append(merged(qr(centres[-1], 2)[1], following))
    rows = [centre.to_dense().swapaxes(0, 1).reshape(centre.shape[1], -1) for centre in centres]
    return [matrix @ matrix.conj().T for matrix in rows]
