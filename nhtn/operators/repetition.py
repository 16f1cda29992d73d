"""Most chains repeat a short cell, and so does the work on their sites."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

R = TypeVar("R")

_LONGEST_CELL = 4


def repeating(function: Callable[..., R]) -> Callable[..., R]:
    """A pure function of arrays, for one pass along a chain. Sites that are alike share their results."""
    recent: dict[Any, R] = {}

    def remembering(*arrays: np.ndarray) -> R:
        key = tuple([(array.shape, array.dtype.char, array.tobytes()) for array in arrays])
        if key not in recent:
            if len(recent) == _LONGEST_CELL:
                del recent[next(iter(recent))]
            recent[key] = function(*arrays)
        return recent[key]

    return remembering
