"""Where the entries of a block array lie in its flat buffer.

The buffer holds the allowed entries of the dense array, in C order. Cut the legs anywhere into rows and columns: each
row is then a contiguous run, and the rows of equal charge make up one dense block.
"""

from __future__ import annotations

from collections import Counter
from functools import cached_property, lru_cache

import numpy as np

# Up to this many rows times columns, working out a layout takes longer than moving its entries.
_SMALL = 2**14


def layout_of(rows: np.ndarray, wanted: np.ndarray) -> Layout:
    """Return the `Layout` for these charges. Small ones are cached, since a network meets the same ones often."""
    return (
        _cached_layout(rows.tobytes(), wanted.tobytes()) if len(rows) * len(wanted) <= _SMALL else Layout(rows, wanted)
    )


@lru_cache(maxsize=512)
def _cached_layout(rows: bytes, wanted: bytes) -> Layout:
    return Layout(np.frombuffer(rows, np.int64), np.frombuffer(wanted, np.int64))


class Layout:
    """A `Layout` locates the entries of a matrix that stores (i, j) only where the charge `rows[i]` is `wanted[j]`.

    Row i stores `widths[i]` entries from `starts[i]` on, and `size` counts those of all rows.
    """

    def __init__(self, rows: np.ndarray, wanted: np.ndarray) -> None:
        self.rows, self._columns = rows, wanted.argsort(kind="stable")
        self._wanted = wanted[self._columns]
        self._firsts = self._wanted.searchsorted(rows)
        self.widths = self._wanted.searchsorted(rows, "right") - self._firsts
        ends = self.widths.cumsum()
        self.starts, self.size = ends - self.widths, int(ends[-1]) if len(ends) else 0

    @cached_property
    def support(self) -> tuple[np.ndarray, np.ndarray]:
        """The support lists the row and the column of every stored entry."""
        places = np.arange(self.size) + (self._firsts - self.starts).repeat(self.widths)
        return np.arange(len(self.rows)).repeat(self.widths), self._columns[places]

    def places(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return where the buffer holds these entries, which must be allowed ones."""
        return (self.starts - self._firsts)[rows] + self._columns.argsort()[columns]

    def packed(self, data: np.ndarray) -> np.ndarray:
        """Return the entries block after block. That is `data` itself if its rows are in that order already."""
        return data if self._packing is None else data.take(self._packing)

    def unpacked(self, packed: np.ndarray) -> np.ndarray:
        """Undo `packed`."""
        if self._packing is None:
            return packed
        data = np.empty_like(packed)
        data[self._packing] = packed
        return data

    def views(self, packed: np.ndarray) -> dict[int, np.ndarray]:
        """Return a view of each block that has entries, by its row charge, in the order of the rows."""
        views, start = {}, 0
        for charge, (height, width) in self._shapes.items():
            if width:
                views[charge] = packed[start : (start := start + height * width)].reshape(height, width)
        return views

    @cached_property
    def _shapes(self) -> dict[int, tuple[int, int]]:
        heights, widths = Counter(charges := self.rows.tolist()), dict(zip(charges, self.widths.tolist()))
        return {charge: (height, widths[charge]) for charge, height in heights.items()}

    @cached_property
    def _packing(self) -> np.ndarray | None:
        if np.count_nonzero(self.rows[1:] != self.rows[:-1]) < max(len(self._shapes), 1):
            return None
        numbers = dict(zip(self._shapes, range(len(self._shapes))))
        order = np.argsort([numbers[charge] for charge in self.rows.tolist()], kind="stable")
        widths = self.widths[order]
        return np.arange(self.size) + (self.starts[order] - widths.cumsum() + widths).repeat(widths)
