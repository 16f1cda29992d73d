"""How far a bond can grow within the memory that is left."""

import math

from ..blocks import devices, placement
from ..networks.block_mpo import BlockMpo
from ..networks.state import State
from ..operators import memory

# A sweep and its measurements hold this many copies of a state, and its local solver this many two-site vectors.
_COPIES, _LOCAL_VECTORS = 8, 110
# On a card, the partial contractions and their indices take this many two-site vectors for each MPO bond index.
_PARTIAL_CONTRACTIONS = 12
# One state gets only this share, since the other vectors of a search grow too, and results and checkpoints are made.
_SHARE = 0.5


def affordable_bond(state: State, operator: BlockMpo, wanted: int) -> int:
    """Return the bond `wanted`, or less if memory is short, but then no less than the state has.

    The need is scaled from the sizes of the state's own blocks, with the square of the bond. With a card in use, the
    host must have room too, since it takes over any measurement that the card cannot hold.
    """
    if wanted <= state.bond:
        return wanted
    sizes, dim = [tensor.data.size for tensor in state.tensors], max(tensor.shape[1] for tensor in state.tensors)
    mpo_bond = max(len(array) for array in operator.arrays)
    itemsize = max(state.tensors[state.centre].data.itemsize, operator.arrays[0].itemsize)
    sweep = mpo_bond / dim * sum(sizes) + _LOCAL_VECTORS * dim * max(sizes)
    # A residual needs the square of the MPO bond, but is never taken of a companion, whose bond is far larger.
    on_host = itemsize * (sweep + _COPIES * sum(sizes) + min(mpo_bond, 40) ** 2 * max(sizes))

    def within(free: float, need: float) -> int:
        return int(state.bond * math.sqrt(_SHARE * free / need))

    # Below a few megabytes, it is not worth asking.
    bond = wanted if on_host * (wanted / state.bond) ** 2 < 2**24 else min(wanted, within(memory.available(), on_host))
    if devices.current() == devices.GPU and bond > placement.HOST_BOND:
        on_card = itemsize * (sweep + sum(sizes) + _PARTIAL_CONTRACTIONS * mpo_bond * dim * max(sizes))
        bond = min(bond, max(within(devices.card_memory(), on_card), placement.HOST_BOND))
    return max(bond, state.bond)
