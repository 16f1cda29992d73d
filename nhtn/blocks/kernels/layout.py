"""Bookkeeping of the flat buffer.

The buffer holds the allowed entries of the dense array, in C order. Cut the legs anywhere into rows and columns: each
row is then a contiguous run, and the rows of equal charge make up one dense block. `rows` holds the charge of each
row, and `wanted` the row charge that each column goes with.
"""

import numpy as np

from .allocation import empty, zeros
from .blas import PLAIN, address, gemm, keep_alive
from .charges import classify, find, sums
from .compiling import kernel
from .copying import copy

# Columns of a table of sectors.
CHARGE, HEIGHT, WIDTH, START = range(4)


@kernel
def halves(
    first: np.ndarray, second: np.ndarray, third: np.ndarray, fourth: np.ndarray, flux: int, cycles: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`rows` and `wanted`, where each runs over two legs with these charges."""
    return sums(first, second, np.int64(1), np.int64(0), cycles), sums(third, fourth, np.int64(-1), flux, cycles)


@kernel
def sectors(rows: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A table with one (row charge, height, width, start when packed) per block, and each row's block."""
    charges, heights, labels = classify(rows)
    partners, widths, _ = classify(wanted)
    table, start = zeros((len(charges), 4), np.int64), 0
    for s in range(len(charges)):
        partner = find(partners, len(partners), charges[s])
        table[s, CHARGE], table[s, HEIGHT], table[s, START] = charges[s], heights[s], start
        if partner >= 0:
            table[s, WIDTH] = widths[partner]
        start += heights[s] * table[s, WIDTH]
    return table, labels


@kernel
def stored(table: np.ndarray) -> int:
    """How many entries the blocks hold."""
    return table[-1, START] + table[-1, HEIGHT] * table[-1, WIDTH] if len(table) else 0


@kernel
def regroup(source: np.ndarray, table: np.ndarray, labels: np.ndarray, packing: bool) -> np.ndarray:
    """Move rows from buffer order to block after block if `packing`, and back otherwise."""
    target, done, position = empty(len(source), source.dtype), zeros(len(table), np.int64), 0
    for label in labels:
        width, place = table[label, WIDTH], table[label, START] + done[label]
        old, new = address(source, position if packing else place), address(target, place if packing else position)
        copy(old, new, width * source.itemsize // 8)
        position += width
        done[label] += width
    return target


@kernel
def multiply(
    a: np.ndarray, b: np.ndarray, first_rows: np.ndarray, second_rows: np.ndarray, first_inner: np.ndarray,
    second_inner: np.ndarray, first_columns: np.ndarray, second_columns: np.ndarray,
    flux_a: int, flux: int, cycles: np.ndarray,
) -> np.ndarray:  # fmt: skip
    """The buffer of a matrix product. Its rows, the columns of `a` and its own each run over two legs."""
    rows, inner = halves(first_rows, second_rows, first_inner, second_inner, flux_a, cycles)
    columns = sums(first_columns, second_columns, np.int64(-1), flux, cycles)
    (table_a, labels), (table_b, inner_labels) = sectors(rows, inner), sectors(inner, columns)
    table_c, is_packing = sectors(rows, columns)[0], len(rows) >= 0
    first, second = regroup(a, table_a, labels, is_packing), regroup(b, table_b, inner_labels, is_packing)
    c = zeros(stored(table_c), a.dtype)
    for s in range(len(table_a)):
        m, k, n = table_a[s, HEIGHT], table_a[s, WIDTH], table_c[s, WIDTH]
        for t in range(len(table_b) if k and n else 0):
            if table_b[t, CHARGE] == table_a[s, CHARGE]:
                at_a, at_b = address(first, table_a[s, START]), address(second, table_b[t, START])
                gemm(
                    a.itemsize == 8, PLAIN, PLAIN, m, n, k, 1.0, at_a, k, at_b, n, 0.0, address(c, table_c[s, START]), n
                )
    keep_alive(first)
    keep_alive(second)
    return regroup(c, table_c, labels, not is_packing)


@kernel
def addresses(rows: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Tables such that the allowed entry (i, j) lies at starts[i] + ranks[j]."""
    table, labels = sectors(rows, wanted)
    starts = zeros(len(rows) + 1, np.int64)
    for i in range(len(rows)):
        starts[i + 1] = starts[i] + table[labels[i], WIDTH]
    _, counts, classes = classify(wanted)
    ranks = empty(len(wanted), np.int64)
    for j in range(len(wanted) - 1, -1, -1):
        counts[classes[j]] -= 1
        ranks[j] = counts[classes[j]]
    return starts, ranks


@kernel
def support(rows: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The row and the column of every stored entry."""
    starts, ranks = addresses(rows, wanted)
    charges, counts, classes = classify(wanted)
    first, members = zeros(len(counts), np.int64), empty(len(wanted), np.int64)
    for c in range(1, len(counts)):
        first[c] = first[c - 1] + counts[c - 1]
    for j in range(len(wanted)):
        members[first[classes[j]] + ranks[j]] = j
    row_of, column_of = empty(starts[-1], np.int64), empty(starts[-1], np.int64)
    for i in range(len(rows)):
        offset = first[find(charges, len(charges), rows[i])] - starts[i]
        for position in range(starts[i], starts[i + 1]):
            row_of[position], column_of[position] = i, members[offset + position]
    return row_of, column_of


@kernel
def weigh_rows(
    data: np.ndarray, rows: np.ndarray, wanted: np.ndarray, logs: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Multiply each row by exp(logs), and scale each block so that its largest entry is one. Returns that, and for
    each row the logarithm of what its block was divided by."""
    table, labels = sectors(rows, wanted)
    peaks, own, position = empty(len(table), np.float64), zeros(len(rows), np.float64), 0
    for s in range(len(table)):
        peaks[s] = -1e300
    for i in range(len(rows)):
        for j in range(position, position + table[labels[i], WIDTH]):
            own[i] = max(own[i], abs(data[j]))
        position += table[labels[i], WIDTH]
        if own[i] > 1e-300:
            peaks[labels[i]] = max(peaks[labels[i]], logs[i] + np.log(own[i]))
    result, position = zeros(len(data), data.dtype), 0
    for i in range(len(rows)):
        factor = np.exp(logs[i] - peaks[labels[i]]) if own[i] > 1e-300 else 0.0
        for j in range(position, position + table[labels[i], WIDTH]):
            result[j] = data[j] * factor
        position += table[labels[i], WIDTH]
        own[i] = peaks[labels[i]]
    return result, own
