"""Where the entries of a block array lie in its flat buffer.

The buffer holds the allowed entries of the dense array, in C order. Cut the legs anywhere into rows and columns: each
row is then a contiguous run, and the rows of equal charge make up one dense block.
"""

from __future__ import annotations

from functools import cached_property, lru_cache

import numpy as np

from .devices import is_on_card

# Up to this many rows times columns, working out a layout takes longer than moving its entries.
_SMALL = 2**14


def layout_of(rows: np.ndarray, wanted: np.ndarray) -> Layout:
    """Return the `Layout` for these charges. Small ones are cached, since a network meets the same ones often."""
    if len(rows) * len(wanted) > _SMALL or is_on_card(rows):
        return Layout(rows, wanted)
    return _cached_layout(rows.tobytes(), wanted.tobytes())


@lru_cache(maxsize=512)
def _cached_layout(rows: bytes, wanted: bytes) -> Layout:
    return Layout(np.frombuffer(rows, np.int64), np.frombuffer(wanted, np.int64))


class Layout:
    """A `Layout` locates the entries of a matrix that stores (i, j) only where the charge `rows[i]` is `wanted[j]`.

    Row i stores `widths[i]` entries from `starts[i]` on, and `size` counts those of all rows. All its indices are
    worked out on the device that holds the charges, since there are as many as entries.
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
        rows = np.arange(len(self.rows), like=self.rows).repeat(self.widths)
        return rows, self._columns[np.arange(self.size, like=rows) + (self._firsts - self.starts)[rows]]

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
    def _tops(self) -> np.ndarray:
        """For each row, this holds the first row of its block."""
        order = self.rows.argsort(kind="stable")
        return order[self.rows[order].searchsorted(self.rows)]

    @cached_property
    def _shapes(self) -> dict[int, tuple[int, int]]:
        (tops,) = (heights := np.bincount(self._tops)).nonzero()
        table = np.stack([self.rows[tops], heights[tops], self.widths[tops]], axis=1)
        return {charge: (height, width) for charge, height, width in table.tolist()}

    @cached_property
    def _packing(self) -> np.ndarray | None:
        if (self._tops[1:] >= self._tops[:-1]).all():
            return None
        widths = self.widths[order := self._tops.argsort(kind="stable")]
        return np.arange(self.size, like=order) + (self.starts[order] - widths.cumsum() + widths).repeat(widths)
