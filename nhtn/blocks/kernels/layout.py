"""Bookkeeping of the flat buffer.

The buffer holds the allowed entries of the dense array, in C order. Cut the legs anywhere into rows and columns: each
row is then a contiguous run, and the rows of equal charge make up one dense block. `rows` holds the charge of each
row, and `wanted` the row charge that each column goes with.
"""

import numpy as np

from .blas import address
from .charges import classify, find, sums
from .compiling import inner, kernel
from .copying import copy

# A table of sectors has these columns.
CHARGE, HEIGHT, WIDTH, START = range(4)


@inner
def halves(
    first: np.ndarray, second: np.ndarray, third: np.ndarray, fourth: np.ndarray, flux: int, cycles: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return `rows` and `wanted` for rows that run over the first two legs and columns that run over the last two."""
    return sums(first, second, np.int64(1), np.int64(0), cycles), sums(third, fourth, np.int64(-1), flux, cycles)


@inner
def sectors(rows: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a table with one (row charge, height, width, start when packed) per block, and each row's block."""
    charges, heights, labels = classify(rows)
    partners, widths, _ = classify(wanted)
    table, start = np.zeros((len(charges), 4), np.int64), 0
    for s in range(len(charges)):
        partner = find(partners, len(partners), charges[s])
        table[s, CHARGE], table[s, HEIGHT], table[s, START] = charges[s], heights[s], start
        if partner >= 0:
            table[s, WIDTH] = widths[partner]
        start += heights[s] * table[s, WIDTH]
    return table, labels


@inner
def regroup(source: np.ndarray, table: np.ndarray, labels: np.ndarray, packing: bool) -> np.ndarray:
    """Move rows from buffer order to block after block if `packing`, and back otherwise."""
    target, done, position = np.empty(len(source), source.dtype), np.zeros(len(table), np.int64), 0
    for label in labels:
        width, place = table[label, WIDTH], table[label, START] + done[label]
        old, new = address(source, position if packing else place), address(target, place if packing else position)
        copy(old, new, width * source.itemsize // 8)
        position += width
        done[label] += width
    return target


@kernel
def weigh_rows(
    data: np.ndarray, rows: np.ndarray, wanted: np.ndarray, logs: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Multiply each row by exp(logs), and scale each block so that its largest entry is one.

    Return that buffer, and for each row the logarithm of what its block was divided by.
    """
    table, labels = sectors(rows, wanted)
    peaks, own, position = np.empty(len(table), np.float64), np.zeros(len(rows), np.float64), 0
    for s in range(len(table)):
        peaks[s] = -1e300
    for i in range(len(rows)):
        for j in range(position, position + table[labels[i], WIDTH]):
            own[i] = max(own[i], abs(data[j]))
        position += table[labels[i], WIDTH]
        if own[i] > 1e-300:
            peaks[labels[i]] = max(peaks[labels[i]], logs[i] + np.log(own[i]))
    result, position = np.zeros(len(data), data.dtype), 0
    for i in range(len(rows)):
        factor = np.exp(logs[i] - peaks[labels[i]]) if own[i] > 1e-300 else 0.0
        for j in range(position, position + table[labels[i], WIDTH]):
            result[j] = data[j] * factor
        position += table[labels[i], WIDTH]
        own[i] = peaks[labels[i]]
    return result, own
