"""Factorizations of the packed blocks in a table of sectors.

The factors of a block of m × n have room for k = min(m, n) vectors, at the `places` of the left factors, the values
and the right factors.
"""

from typing import Any

import numpy as np

from . import lapack
from .allocation import empty, zeros
from .blas import ADJOINT, PLAIN, address, claim, gemm, keep_alive
from .charges import wrap
from .compiling import inner, kernel, step
from .layout import CHARGE, HEIGHT, START, WIDTH, halves, regroup, sectors
from .triples import block_table

# U, s and V†; U and s alone, from the Gram matrix; Q and R; R alone.
SVD, GRAM, QR, TRIANGLE = range(4)
# From this ratio of rows to columns on, the smaller Gram matrix saves more than the QR costs that it then takes.
_TALL = 1.3


@kernel
def prepare(data: np.ndarray, rows: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, ...]:
    """The packed blocks, their table, the block of each row, the places, and room for the three factors."""
    table, labels = sectors(rows, wanted)
    places = zeros((len(table) + 1, 3), np.int64)
    for s in range(len(table)):
        m, n = table[s, HEIGHT], table[s, WIDTH]
        k = min(m, n)
        places[s + 1, 0], places[s + 1, 1], places[s + 1, 2] = (
            places[s, 0] + m * k,
            places[s, 1] + k,
            places[s, 2] + k * n,
        )
    lefts, values = empty(places[-1, 0], data.dtype), zeros(places[-1, 1], np.float64)
    return (
        regroup(data, table, labels, len(rows) >= 0),
        table,
        labels,
        places,
        lefts,
        values,
        empty(places[-1, 2], data.dtype),
    )


@step
def decompose(
    kind: int, packed: np.ndarray, table: np.ndarray, places: np.ndarray,
    lefts: np.ndarray, values: np.ndarray, rights: np.ndarray, order: np.ndarray, taken: np.ndarray,
) -> int:  # fmt: skip
    """Factorize the blocks of `order` that the counter `taken` has not given to another thread. Counts failures."""
    failures, real = 0, packed.itemsize == 8
    for _ in range(len(order)):
        job = claim(taken)
        if job >= len(order):
            break
        s = order[job]
        m, n = table[s, HEIGHT], table[s, WIDTH]
        k, block = min(m, n), packed[table[s, START] :]
        if k == 0:
            continue
        left, own, right = lefts[places[s, 0] :], values[places[s, 1] :], rights[places[s, 2] :]
        work = zeros(3 * m * k if kind == GRAM else m * (n + k), packed.dtype)
        if kind == SVD:
            # In Fortran order the block is its transpose, whose factors are those of the block, swapped.
            for attempt in range(2):
                for i in range(m * n):
                    work[i] = block[i]
                info = lapack.svd(
                    real, attempt > 0, n, m, address(work, 0), address(own, 0), address(right, 0), address(left, 0)
                )
                if info == 0:
                    break
            failures += info != 0
        elif kind == GRAM:
            # Negated, so that the largest values come first. LAPACK sees the conjugates of all these matrices.
            is_tall, at, found = m > _TALL * n, address(block, 0), address(work, 0)
            size, along, gram = (n, m, address(work, 2 * m * n)) if is_tall else (m, n, found)
            first, second, squares = ADJOINT if is_tall else PLAIN, PLAIN if is_tall else ADJOINT, empty(m, np.float64)
            gemm(real, first, second, size, size, along, -1.0, at, n, at, n, 0.0, gram, size)
            failures += lapack.eigh(real, size, gram, address(squares, 0)) != 0
            if is_tall:
                # Those were the right vectors. Their images are orthogonal only up to the rounding of the largest.
                gemm(real, PLAIN, ADJOINT, n, m, n, 1.0, gram, n, at, n, 0.0, address(work, m * n), m)
                for j in range(n):
                    work[j * m + j] = 1
                lapack.qr(real, m, n, address(work, m * n), found)
            for j in range(k):
                own[j] = np.sqrt(max(-squares[j], 0.0))
                for i in range(m):
                    left[i * k + j] = np.conj(work[j * m + i])
        else:
            for i in range(m):
                for j in range(n):
                    work[j * m + i] = block[i * n + j]
            for j in range(k):
                work[m * n + j * m + j] = 1
            lapack.qr(real, m, n, address(work, 0), address(work, m * n) if kind == QR else 0)
            for i in range(k):
                for j in range(n):
                    right[i * n + j] = work[j * m + i] if j >= i else 0
            for i in range(m if kind == QR else 0):
                for j in range(k):
                    left[i * k + j] = work[m * n + j * m + i]
        keep_alive(work)
    return failures


@step
def truncation(
    values: np.ndarray, places: np.ndarray, max_bond: int, cutoff: float, min_bond: int
) -> tuple[np.ndarray, float]:
    """How many of each block's descending values to keep, and the share of the squared norm that this discards."""
    counts, total, lost = empty(len(places) - 1, np.int64), 0.0, 0.0
    for s in range(len(counts)):
        counts[s] = places[s + 1, 1] - places[s, 1]
    for value in values:
        total += value * value
    for bond in range(len(values), min(min_bond, max_bond), -1):
        weakest, least = -1, np.inf
        for s in range(len(counts)):
            if counts[s] and values[places[s, 1] + counts[s] - 1] < least:
                weakest, least = s, values[places[s, 1] + counts[s] - 1]
        if weakest < 0 or (bond <= max_bond and lost + least * least > cutoff * total):
            break
        counts[weakest] -= 1
        lost += least * least
    return counts, lost / total if total else 0.0


@inner
def left_factor(
    lefts: np.ndarray, table: np.ndarray, labels: np.ndarray, places: np.ndarray, counts: np.ndarray
) -> np.ndarray:
    """The buffer of the first `counts` columns of each block."""
    size = 0
    for s in range(len(table)):
        size += table[s, HEIGHT] * counts[s]
    data, done, position = empty(size, lefts.dtype), zeros(len(table), np.int64), 0
    for s in labels:
        row = lefts[places[s, 0] + done[s] * (places[s + 1, 1] - places[s, 1]) :]
        for j in range(counts[s]):
            data[position + j] = row[j]
        done[s] += 1
        position += counts[s]
    return data


@step
def projection(
    lefts: np.ndarray, places: np.ndarray, counts: np.ndarray, packed: np.ndarray, table: np.ndarray
) -> np.ndarray:
    """The buffer of U† times the blocks, for the first `counts` columns of each U. The tables share their rows."""
    size = 0
    for s in range(len(table)):
        size += counts[s] * table[s, WIDTH]
    data, position = empty(size, packed.dtype), 0
    for s in range(len(table)):
        m, n, k = table[s, HEIGHT], table[s, WIDTH], places[s + 1, 1] - places[s, 1]
        if counts[s] and n:
            u, block = address(lefts, places[s, 0]), address(packed, table[s, START])
            rest = address(data, position)
            gemm(data.itemsize == 8, ADJOINT, PLAIN, counts[s], n, m, 1.0, u, k, block, n, 0.0, rest, n)
        position += counts[s] * n
    return data


@inner
def new_leg(table: np.ndarray, counts: np.ndarray, cycles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Its charges, for `counts` vectors of each block, and those of its dual."""
    bond = position = 0
    for count in counts:
        bond += count
    charges, opposites = empty(bond, np.int64), empty(bond, np.int64)
    for s in range(len(table)):
        for _ in range(counts[s]):
            charges[position], opposites[position] = table[s, CHARGE], wrap(-table[s, CHARGE], cycles)
            position += 1
    return charges, opposites


@step
def assemble(
    kind: int, packed: np.ndarray, table: np.ndarray, labels: np.ndarray, places: np.ndarray,
    lefts: np.ndarray, rights: np.ndarray, counts: np.ndarray, cycles: np.ndarray,
) -> tuple[np.ndarray, ...]:  # fmt: skip
    """For the first `counts` vectors of each block: the buffers of the isometry and of the rest, and the charges of
    the new leg and of its dual. After SVD or GRAM, the rest is what the isometry holds of `packed`."""
    charges, opposites = new_leg(table, counts, cycles)
    isometry = lefts if kind == TRIANGLE else left_factor(lefts, table, labels, places, counts)
    return isometry, rights if kind >= QR else projection(lefts, places, counts, packed, table), charges, opposites


@kernel
def at_once(
    kind: int, data: np.ndarray, first: np.ndarray, second: np.ndarray, third: np.ndarray, fourth: np.ndarray,
    guide: np.ndarray, guide_third: np.ndarray, guide_fourth: np.ndarray, flux: int, cycles: np.ndarray,
    max_bond: int, cutoff: float, min_bond: int,
) -> tuple[Any, ...]:  # fmt: skip
    """All steps up to `assemble` on one thread, the block table of each factor, and the discarded share, which is
    negative if LAPACK failed.

    At small bonds the calls cost more than the factorizations. The isometry is that of `guide`, on the same rows.
    """
    rows, wanted = halves(first, second, guide_third, guide_fourth, flux, cycles)
    packed, table, labels, places, lefts, values, rights = prepare(guide, rows, wanted)
    order = empty(len(table), np.int64)
    for s in range(len(table)):
        order[s] = s
    failures = decompose(kind, packed, table, places, lefts, values, rights, order, zeros(1, np.int64))
    counts, discarded = truncation(values, places, max_bond, cutoff, min_bond)
    if address(guide, 0) != address(data, 0):
        table = sectors(*halves(first, second, third, fourth, flux, cycles))[0]
        packed = regroup(data, table, labels, len(rows) >= 0)
    isometry, rest, charges, opposites = assemble(kind, packed, table, labels, places, lefts, rights, counts, cycles)
    tables = block_table(first, second, opposites, cycles)[0], block_table(charges, third, fourth, cycles)[0]
    return isometry, rest, charges, opposites, tables[0], tables[1], -1.0 if failures else discarded
