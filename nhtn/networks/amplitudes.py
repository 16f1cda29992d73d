"""States to and from their amplitudes on the basis of a sector."""

import numpy as np

from ..blocks import BlockArray, svd
from ..operators.basis import Basis
from ..operators.sector import Sector
from .state import State, normalized

# Only the weight that rounding has made up is left out.
_CUTOFF = 1e-30


def to_amplitudes(state: State, basis: Basis) -> np.ndarray:
    rows = np.ones((1, 1))
    for tensor, step in zip(state.tensors, basis.steps):
        rows = np.tensordot(rows, tensor.to_dense(), 1).reshape(-1, tensor.shape[2])[step]
    return rows[:, 0]


def from_amplitudes(amplitudes: np.ndarray, basis: Basis, sector: Sector, max_bond: int | None = None) -> State:
    """Return the normalised state with these amplitudes, by an SVD at each cut from the right."""
    charges = [np.zeros(1, np.int64)]
    for local, step in zip(sector.local, basis.steps):
        charges.append(sector.sums(charges[-1], local).ravel()[step])
    tensors, rows, bond = [], amplitudes[:, None], sector.leg([sector.total]).dual()
    for site, step, left in zip(sector.legs[::-1], basis.steps[::-1], charges[-2::-1]):
        table = np.zeros((len(left) * site.size, bond.size), rows.dtype)
        table[step] = rows
        array = BlockArray.from_dense(table.reshape(len(left), site.size, -1), (sector.leg(left), site, bond))
        isometry, values, tensor, _ = svd(array, 1, max_bond, _CUTOFF)
        tensors.append(tensor)
        rows, bond = isometry.to_dense() * values, isometry.legs[1]
    tensors[-1] = tensors[-1] * rows.item()
    return normalized(tensors[::-1])
