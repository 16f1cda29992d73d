"""Compiled bookkeeping of the flat buffer.

The buffer holds the allowed entries of the dense array, in C order. Cut the legs anywhere into rows and
columns: each row is then a contiguous run, and the rows of equal charge make up one dense block.
"""

import numpy as np

from .blas import PLAIN, address, gemm, kernel


@kernel
def classify(charges: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The distinct charges in order of appearance, how often each occurs, and the class of every index."""
    values, counts, labels = np.empty_like(charges), np.zeros_like(charges), np.empty_like(charges)
    found = label = 0
    for i in range(len(charges)):
        if found == 0 or values[label] != charges[i]:
            label = 0
            while label < found and values[label] != charges[i]:
                label += 1
            if label == found:
                values[found] = charges[i]
                found += 1
        labels[i] = label
        counts[label] += 1
    return values[:found], counts[:found], labels


@kernel
def find(values: np.ndarray, value: int) -> int:
    for i in range(len(values)):
        if values[i] == value:
            return i
    return -1


@kernel
def sectors(rows: np.ndarray, columns: np.ndarray, flux: int) -> tuple[np.ndarray, np.ndarray]:
    """A table with one (row charge, height, width, start when packed) per block, and each row's block."""
    charges, heights, labels = classify(rows)
    partners, widths, _ = classify(columns)
    table, start = np.empty((len(charges), 4), np.int64), 0
    for s in range(len(charges)):
        partner = find(partners, flux - charges[s])
        table[s, 0], table[s, 1], table[s, 2], table[s, 3] = charges[s], heights[s], 0, start
        if partner >= 0:
            table[s, 2] = widths[partner]
        start += table[s, 1] * table[s, 2]
    return table, labels


@kernel
def stored(table: np.ndarray) -> int:
    """How many entries the blocks hold."""
    return table[-1, 3] + table[-1, 1] * table[-1, 2] if len(table) else 0


@kernel
def regroup(source: np.ndarray, table: np.ndarray, labels: np.ndarray, packing: bool) -> np.ndarray:
    """Move rows from buffer order to block after block if `packing`, and back otherwise."""
    target, cursors, position = np.empty_like(source), table[:, 3].copy(), 0
    for label in labels:
        width = table[label, 2]
        read, write = (position, cursors[label]) if packing else (cursors[label], position)
        old, new = source[read : read + width], target[write : write + width]
        for j in range(width):
            new[j] = old[j]
        position += width
        cursors[label] += width
    return target


@kernel
def multiply(
    a: np.ndarray, b: np.ndarray, rows: np.ndarray, inner: np.ndarray, columns: np.ndarray, flux_a: int, flux_b: int
) -> np.ndarray:
    """The buffer of a matrix product. `inner` holds the charges of a's columns."""
    table_a, labels_a = sectors(rows, inner, flux_a)
    table_b, labels_b = sectors(-inner, columns, flux_b)
    table_c, _ = sectors(rows, columns, flux_a + flux_b)
    packed = regroup(a, table_a, labels_a, np.bool_(True)), regroup(b, table_b, labels_b, np.bool_(True))
    c = np.zeros(stored(table_c), a.dtype)
    _multiply_blocks(packed[0], table_a, packed[1], table_b, c, table_c, flux_a)
    return regroup(c, table_c, labels_a, np.bool_(False))


@kernel
def _multiply_blocks(
    a: np.ndarray,
    table_a: np.ndarray,
    b: np.ndarray,
    table_b: np.ndarray,
    c: np.ndarray,
    table_c: np.ndarray,
    flux: int,
) -> None:
    charges_b = table_b[:, 0].copy()
    for s in range(len(table_a)):
        m, k, n = table_a[s, 1], table_a[s, 2], table_c[s, 2]
        if k and n:
            at_a, at_b = address(a, table_a[s, 3]), address(b, table_b[find(charges_b, table_a[s, 0] - flux), 3])
            gemm(a.itemsize == 8, PLAIN, PLAIN, m, n, k, 1.0, at_a, k, at_b, n, 0.0, address(c, table_c[s, 3]), n)


@kernel
def addresses(rows: np.ndarray, columns: np.ndarray, flux: int) -> tuple[np.ndarray, np.ndarray]:
    """Tables such that the allowed entry (i, j) lies at starts[i] + ranks[j]."""
    table, labels = sectors(rows, columns, flux)
    starts = np.zeros(len(rows) + 1, np.int64)
    for i in range(len(rows)):
        starts[i + 1] = starts[i] + table[labels[i], 2]
    _, counts, classes = classify(columns)
    ranks = np.empty_like(columns)
    for j in range(len(columns) - 1, -1, -1):
        counts[classes[j]] -= 1
        ranks[j] = counts[classes[j]]
    return starts, ranks


@kernel
def support(rows: np.ndarray, columns: np.ndarray, flux: int) -> tuple[np.ndarray, np.ndarray]:
    """The row and the column of every stored entry."""
    starts, ranks = addresses(rows, columns, flux)
    charges, counts, classes = classify(columns)
    first, members = np.zeros(len(counts), np.int64), np.empty_like(columns)
    for c in range(1, len(counts)):
        first[c] = first[c - 1] + counts[c - 1]
    for j in range(len(columns)):
        members[first[classes[j]] + ranks[j]] = j
    row_of, column_of = np.empty(starts[-1], np.int64), np.empty(starts[-1], np.int64)
    for i in range(len(rows)):
        offset = first[find(charges, flux - rows[i])] - starts[i]
        for position in range(starts[i], starts[i + 1]):
            row_of[position], column_of[position] = i, members[offset + position]
    return row_of, column_of


@kernel
def _strides(shape: np.ndarray, order: np.ndarray, cut: int) -> np.ndarray:
    """For each index combination of the axes in `order`, its share of the old row and column numbers."""
    count = 1
    for axis in order:
        count *= shape[axis]
    shares, filled = np.zeros((2, count), np.int64), 1
    for axis in order[::-1]:
        side, stride = int(axis >= cut), 1
        for later in range(axis + 1, len(shape) if side else cut):
            stride *= shape[later]
        for i in range(filled, filled * shape[axis]):
            shares[0, i], shares[1, i] = shares[0, i - filled], shares[1, i - filled]
            shares[side, i] += stride
        filled *= shape[axis]
    return shares


@kernel
def permutation(
    old_rows: np.ndarray, old_columns: np.ndarray, rows: np.ndarray, columns: np.ndarray,
    flux: int, shape: np.ndarray, order: np.ndarray, cut: int,
) -> np.ndarray:  # fmt: skip
    """Where each entry of the transposed buffer lies in the old one. Both arrays are cut after `cut` legs."""
    starts, ranks = addresses(old_rows, old_columns, flux)
    by_row, by_column = _strides(shape, order[:cut], cut), _strides(shape, order[cut:], cut)
    row_of, sources = support(rows, columns, flux)
    for position in range(len(sources)):
        i, j = row_of[position], sources[position]
        sources[position] = starts[by_row[0, i] + by_column[0, j]] + ranks[by_row[1, i] + by_column[1, j]]
    return sources
