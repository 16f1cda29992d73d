"""Factorizations of the packed blocks in a table of sectors.

The factors of a block of m × n hold up to k = min(m, n) vectors. Its row of `places` says where they start in the
buffers of the left factors, the values and the right factors.
"""

from typing import Any

import numpy as np

from . import lapack
from .blas import ADJOINT, PLAIN, address, doubles_at, gemm, keep_alive
from .charges import wrap
from .compiling import inner, kernel
from .copying import clear, copy, transpose
from .layout import CHARGE, HEIGHT, START, WIDTH, halves, regroup, sectors
from .team import claim, members, together
from .triples import block_table

# These kinds give U, s and V†; U and s alone, from the Gram matrix; Q and R; and R alone.
SVD, GRAM, QR, TRIANGLE = range(4)
# From this ratio of rows to columns on, the smaller Gram matrix saves more than the QR costs that it then takes.
_TALL = 1.3


@kernel
def prepare(data: np.ndarray, rows: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the packed blocks, their table, the block of each row, the places, and buffers for the three factors."""
    table, labels = sectors(rows, wanted)
    places = np.zeros((len(table) + 1, 3), np.int64)
    for s in range(len(table)):
        m, n = table[s, HEIGHT], table[s, WIDTH]
        k = min(m, n)
        places[s + 1, 0], places[s + 1, 1], places[s + 1, 2] = (
            places[s, 0] + m * k,
            places[s, 1] + k,
            places[s, 2] + k * n,
        )
    lefts, values = np.empty(places[-1, 0], data.dtype), np.zeros(places[-1, 1], np.float64)
    return (
        regroup(data, table, labels, len(rows) >= 0),
        table,
        labels,
        places,
        lefts,
        values,
        np.empty(places[-1, 2], data.dtype),
    )


@inner
def _by_gram(doubles: int, m: int, n: int, block: int, left: int, values: int, work: int) -> int:
    """Write U and s of one block, from the eigenvectors of its Gram matrix, and return LAPACK's `info`.

    `work` holds 3 m min(m, n) zeros. The Gram matrix is negated, so that the largest values come first.
    """
    real, k, is_tall = doubles == 1, min(m, n), m > _TALL * n
    squares, images = np.empty(m, np.float64), work + 8 * doubles * m * n
    size, along, gram = (n, m, images + 8 * doubles * m * n) if is_tall else (m, n, work)
    first, second = ADJOINT if is_tall else PLAIN, PLAIN if is_tall else ADJOINT
    gemm(real, first, second, size, size, along, -1.0, block, n, block, n, 0.0, gram, size)
    info = lapack.eigh(real, size, gram, address(squares, 0))
    if is_tall:
        # Those were the right vectors. Their images are orthogonal only up to the rounding of the largest.
        gemm(real, PLAIN, ADJOINT, n, m, n, 1.0, gram, n, block, n, 0.0, images, m)
        lapack.qr(real, m, n, images, work)
    for j in range(k):
        doubles_at(values, k)[j] = np.sqrt(max(-squares[j], 0.0))
    transpose(doubles, k, m, -1.0, work, m, left, k)
    return info


@inner
def _decompose_blocks(
    counter: int, kind: int, size: int, buffers: tuple[int, ...], table: np.ndarray, places: np.ndarray,
    order: np.ndarray,
) -> None:  # fmt: skip
    """Factorize the blocks that this thread claims. Where one fails, its entry of `order` becomes -1."""
    (packed, lefts, values, rights), real, doubles = buffers, size == 8, size // 8
    for _ in range(len(order)):
        job = claim(counter)
        if job >= len(order):
            break
        s, info = order[job], 0
        m, n = table[s, HEIGHT], table[s, WIDTH]
        k = min(m, n)
        if k == 0:
            continue
        block, own = packed + table[s, START] * size, values + places[s, 1] * 8
        left, right = lefts + places[s, 0] * size, rights + places[s, 2] * size
        scratch = np.zeros((3 * m * k if kind == GRAM else m * (n + k)) * doubles, np.float64)
        work = address(scratch, 0)
        if kind == GRAM:
            info = _by_gram(doubles, m, n, block, left, own, work)
        elif kind == SVD:
            # In Fortran order the block is its transpose, whose factors are those of the block, swapped.
            for attempt in range(2):
                copy(block, work, m * n * doubles)
                info = lapack.svd(real, attempt > 0, n, m, work, own, right, left)
                if info == 0:
                    break
        else:
            q = work + m * n * size if kind == QR else 0
            transpose(doubles, m, n, 1.0, block, n, work, m)
            lapack.qr(real, m, n, work, q)
            transpose(doubles, n, k, 1.0, work, m, right, n)
            for i in range(k):
                clear(right + i * n * size, i * doubles)
            if q:
                transpose(doubles, k, m, 1.0, q, m, left, k)
        if info:
            order[job] = -1
        keep_alive(scratch)


@inner
def decompose(
    team: int, kind: int, packed: np.ndarray, table: np.ndarray, places: np.ndarray,
    lefts: np.ndarray, values: np.ndarray, rights: np.ndarray,
) -> bool:  # fmt: skip
    """Factorize every block, the largest first if threads share them, and return whether all went well."""
    order, is_shared, has_succeeded = np.empty(len(table), np.int64), members(team) > 1, True
    for s in range(len(table)):
        at, entries = s, table[s, HEIGHT] * table[s, WIDTH]
        while is_shared and at and table[order[at - 1], HEIGHT] * table[order[at - 1], WIDTH] < entries:
            order[at], at = order[at - 1], at - 1
        order[at] = s
    buffers = address(packed, 0), address(lefts, 0), address(values, 0), address(rights, 0)
    together(team, _decompose_blocks, (kind, packed.itemsize, buffers, table, places, order))
    for job in range(len(order)):
        has_succeeded &= order[job] >= 0
    return has_succeeded


@inner
def truncation(
    values: np.ndarray, places: np.ndarray, max_bond: int, cutoff: float, min_bond: int
) -> tuple[np.ndarray, float]:
    """Return how many of each block's descending values to keep, and the share of the squared norm that is lost."""
    counts, total, lost = np.empty(len(places) - 1, np.int64), 0.0, 0.0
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
    """Return the buffer of the array that has the first `counts` columns of each block of `lefts`."""
    size = 0
    for s in range(len(table)):
        size += table[s, HEIGHT] * counts[s]
    data, done, position = np.empty(size, lefts.dtype), np.zeros(len(table), np.int64), 0
    for s in labels:
        row = address(lefts, places[s, 0] + done[s] * (places[s + 1, 1] - places[s, 1]))
        copy(row, address(data, position), counts[s] * data.itemsize // 8)
        done[s] += 1
        position += counts[s]
    return data


@inner
def projection(
    lefts: np.ndarray, places: np.ndarray, counts: np.ndarray, packed: np.ndarray, table: np.ndarray
) -> np.ndarray:
    """Return the buffer of U† times the blocks, for the first `counts` columns of each U.

    `table` belongs to `packed`, and has the same rows as the table that U was made with.
    """
    size = 0
    for s in range(len(table)):
        size += counts[s] * table[s, WIDTH]
    data, position = np.empty(size, packed.dtype), 0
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
    """Return the charges of a leg with `counts` vectors of each block, and those of its dual."""
    bond = position = 0
    for count in counts:
        bond += count
    charges, opposites = np.empty(bond, np.int64), np.empty(bond, np.int64)
    for s in range(len(table)):
        for _ in range(counts[s]):
            charges[position], opposites[position] = table[s, CHARGE], wrap(-table[s, CHARGE], cycles)
            position += 1
    return charges, opposites


@inner
def assemble(
    kind: int, packed: np.ndarray, table: np.ndarray, labels: np.ndarray, places: np.ndarray,
    lefts: np.ndarray, rights: np.ndarray, counts: np.ndarray, cycles: np.ndarray,
) -> tuple[np.ndarray, ...]:  # fmt: skip
    """Return the buffers of the isometry and of the rest, and the charges of the new leg and of its dual.

    Each block keeps its first `counts` vectors. After SVD or GRAM, the rest is U† times `packed`.
    """
    charges, opposites = new_leg(table, counts, cycles)
    isometry = lefts if kind == TRIANGLE else left_factor(lefts, table, labels, places, counts)
    return isometry, rights if kind >= QR else projection(lefts, places, counts, packed, table), charges, opposites


@kernel
def at_once(
    team: int, kind: int, data: np.ndarray,
    first: np.ndarray, second: np.ndarray, third: np.ndarray, fourth: np.ndarray,
    guide: np.ndarray, guide_third: np.ndarray, guide_fourth: np.ndarray, flux: int, cycles: np.ndarray,
    max_bond: int, cutoff: float, min_bond: int,
) -> tuple[Any, ...]:  # fmt: skip
    """Factorize an array in one call, since at small bonds the calls cost more than the factorizations.

    Return what `assemble` does, the block table of each factor, and the discarded share, which is negative if LAPACK
    failed. The isometry is that of `guide`, which has the same rows.
    """
    rows, wanted = halves(first, second, guide_third, guide_fourth, flux, cycles)
    packed, table, labels, places, lefts, values, rights = prepare(guide, rows, wanted)
    has_succeeded = decompose(team, kind, packed, table, places, lefts, values, rights)
    counts, discarded = truncation(values, places, max_bond, cutoff, min_bond)
    if address(guide, 0) != address(data, 0):
        table = sectors(*halves(first, second, third, fourth, flux, cycles))[0]
        packed = regroup(data, table, labels, len(rows) >= 0)
    isometry, rest, charges, opposites = assemble(kind, packed, table, labels, places, lefts, rights, counts, cycles)
    tables = block_table(first, second, opposites, cycles)[0], block_table(charges, third, fourth, cycles)[0]
    return isometry, rest, charges, opposites, tables[0], tables[1], discarded if has_succeeded else -1.0
