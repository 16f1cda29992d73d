"""Memory that one job after another works in."""

import numpy as np

# The jobs of a sweep grow toward the middle of the chain. What is never touched costs nothing.
_HEADROOM = 1.25


class Workspace:
    """Large arrays go back to the system when they are freed, and getting them again takes a tenth of a local solve."""

    def __init__(self) -> None:
        self._buffer = np.empty(0)

    def rows(self, count: int, length: int, dtype: np.dtype) -> np.ndarray:
        """They hold until the next call."""
        if (doubles := count * length * dtype.itemsize // 8) > len(self._buffer):
            # The old one goes first, so that there is never need for both.
            self._buffer = np.empty(0)
            self._buffer = np.empty(int(_HEADROOM * doubles))
        return np.ndarray((count, length), dtype, self._buffer)
