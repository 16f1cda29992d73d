"""How far a bond can grow within the memory that is left."""

import math

from ..networks.block_mpo import BlockMpo
from ..networks.state import State
from ..operators import memory

# A sweep and its measurements hold this many copies of a state, and its local solver this many two-site vectors.
_COPIES, _LOCAL_VECTORS = 8, 110
# One state gets only this share, since the other vectors of a search grow too, and results and checkpoints are made.
_SHARE = 0.5


def affordable_bond(state: State, operator: BlockMpo, wanted: int) -> int:
    """Return the bond `wanted`, or less if memory is short, but then no less than the state has.

    The need is scaled from the sizes of the state's own blocks, with the square of the bond.
    """
    if wanted <= state.bond:
        return wanted
    sizes, dim = [tensor.data.size for tensor in state.tensors], max(tensor.shape[1] for tensor in state.tensors)
    mpo_bond = max(len(array) for array in operator.arrays)
    itemsize = max(state.tensors[state.centre].data.itemsize, operator.arrays[0].itemsize)
    # A residual needs the square of the MPO bond, but is never taken of a companion, whose bond is far larger.
    squares = min(mpo_bond, 40) ** 2
    now = itemsize * ((_COPIES + mpo_bond / dim) * sum(sizes) + (_LOCAL_VECTORS * dim + squares) * max(sizes))
    # Below a few megabytes, it is not worth asking.
    if (needed := now * (wanted / state.bond) ** 2) < 2**24 or needed <= (free := _SHARE * memory.available()):
        return wanted
    return max(int(state.bond * math.sqrt(free / now)), state.bond)
