"""A cache for work on sites, which repeats because most chains repeat a short unit cell."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

R = TypeVar("R")

_LONGEST_CELL = 4


def repeating(function: Callable[..., R]) -> Callable[..., R]:
    """Wrap a pure function of arrays for one pass along a chain, so that equal sites nearby share one result."""
    recent: dict[Any, R] = {}

    def cached(*arrays: np.ndarray) -> R:
        key = tuple([(array.shape, array.dtype.char, array.tobytes()) for array in arrays])
        if key not in recent:
            if len(recent) == _LONGEST_CELL:
                del recent[next(iter(recent))]
            recent[key] = function(*arrays)
        return recent[key]

    return cached
