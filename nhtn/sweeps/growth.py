"""How far a bond can grow within the memory that is left."""

import math

from ..networks.block_mpo import BlockMpo
from ..networks.state import State
from ..operators import memory

# Copies of a state that a sweep and its measurements hold, and vectors of a pair that its local solver does.
_COPIES, _LOCAL_VECTORS = 8, 110
# The other vectors of a search grow too, and results and checkpoints have to be made.
_SHARE = 0.5


def affordable_bond(state: State, operator: BlockMpo, wanted: int) -> int:
    """`wanted`, or else less, but no less than the state has. Sizes are scaled from those of its own blocks."""
    if wanted <= state.bond:
        return wanted
    sizes, dim = [tensor.data.size for tensor in state.tensors], max(tensor.shape[1] for tensor in state.tensors)
    channels = max(len(array) for array in operator.arrays)
    itemsize = max(state.tensors[state.centre].data.itemsize, operator.arrays[0].itemsize)
    # A residual takes the square of the channels, but is never that of a companion, which has many more.
    squares = min(channels, 40) ** 2
    now = itemsize * ((_COPIES + channels / dim) * sum(sizes) + (_LOCAL_VECTORS * dim + squares) * max(sizes))
    # Below a few megabytes, it is not worth asking.
    if (needed := now * (wanted / state.bond) ** 2) < 2**24 or needed <= (free := _SHARE * memory.available()):
        return wanted
    return max(int(state.bond * math.sqrt(free / now)), state.bond)
