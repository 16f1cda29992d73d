"""Block arrays in the form that kernels take, and helper threads for a large call."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from .. import threads
from ..array import BlockArray
from ..charges import ChargeGroup, Leg, combined
from ..kernels import team, triples

R = TypeVar("R")
_NEUTRAL = np.zeros(1, np.int64)


def as_two(legs: Sequence[Leg], group: ChargeGroup) -> tuple[np.ndarray, np.ndarray]:
    """Return the charges of two legs that combine as these do."""
    if len(legs) == 2:
        return legs[0].charges, legs[1].charges
    return combined(legs[:-1], group), legs[-1].charges if legs else _NEUTRAL


def table_of(array: BlockArray) -> np.ndarray:
    """Return the block table of an array of three legs. A matrix counts as having a neutral leg in the middle."""
    if array._table is None:
        legs, group = array.legs, array.group
        array._table = triples.block_table(legs[0].charges, *as_two(legs[1:], group), group._cycles)[0]
    return array._table


def with_helpers(kernel: Callable[..., R], work: float, *arguments: Any) -> R:
    """Call a kernel whose first argument is its thread team, with as many threads as `work` multiply-adds deserve."""
    if (count := threads.workers(work)) == 1:
        return kernel(0, *arguments)
    board = np.zeros(team.FIELDS, np.int64)
    board[team.MEMBERS] = count
    try:
        for _ in range(count - 1):
            threads.start_helper(lambda: team.serve(board.ctypes.data))
        return kernel(board.ctypes.data, *arguments)
    finally:
        board[team.IS_OVER] = 1
