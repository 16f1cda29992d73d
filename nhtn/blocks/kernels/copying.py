"""Copying blocks by their addresses. `doubles` is 1 for real entries and 2 for complex ones."""

import numpy as np

from .blas import doubles_at
from .compiling import hot


@hot("void(i8, i8)")
def clear(place: int, count: int) -> None:
    """Set `count` doubles to zero."""
    entries = doubles_at(place, count)
    for i in range(count):
        entries[i] = 0


@hot("void(i8, i8, i8)")
def copy(source: int, target: int, count: int) -> None:
    """Copy `count` doubles to a place that does not overlap them."""
    old, new = doubles_at(source, count), doubles_at(target, count)
    for i in range(count):
        new[i] = old[i]


@hot("void(i8, i8, i8, f8, i8, i8, i8, i8)")
def transpose(doubles: int, m: int, n: int, sign: float, x: int, ldx: int, y: int, ldy: int) -> None:
    """Set Y (n × m) = Xᵀ, or X† if `sign` is −1."""
    old = doubles_at(x, m * ldx * doubles)
    for j in range(n):
        new = doubles_at(y + 8 * doubles * ldy * j, m * doubles)
        # Unsigned indices spare the test for negative ones.
        if doubles == 1:
            for i in range(m):
                new[i] = old[np.uint64(i * ldx + j)]
        else:
            for i in range(m):
                new[2 * i] = old[np.uint64(2 * (i * ldx + j))]
                new[2 * i + 1] = sign * old[np.uint64(2 * (i * ldx + j) + 1)]
