"""The contraction of an environment, a stencil and a ket, block by block.

Buffers come by their addresses, with the `size` of an entry in bytes.
"""

from typing import Any

import numpy as np

from .allocation import empty
from .blas import ADJOINT, PLAIN, address, gemm, keep_alive
from .compiling import inner, kernel, linked
from .copying import clear
from .crew import claim, members, together
from .small import add_block
from .triples import HEIGHT, OFFSET, PARTNER, STRIDE, WIDTH, block_table

# Columns of a stencil's `inputs` and `outputs`.
CHANNEL_IN, INDEX_IN, SOLE_TERM, SOLE_INDEX_OUT, SOLE_CHANNEL_OUT = range(5)
INDEX_OUT, CHANNEL_OUT, FIRST_TERM, END_OF_TERMS = range(4)
# What becomes of each mixed block.
APPLY, EXTEND, OPEN = range(3)
# Columns of a list of tiles.
_GROUP, _FIRST_ROW, _ROWS, _COST = range(4)
# Rows of a tile: few enough for its intermediate blocks to stay in the cache.
_REAL_ROWS, _COMPLEX_ROWS = 32, 96
# Of one group. BLAS repacks a large block for every tile, so large groups get taller tiles.
_MOST_TILES = 6

_Arrays = tuple[np.ndarray, ...]
_Integers = tuple[int, ...]
# The buffers of left, ket, bra and right; their tables; and the stencil's program.
_OPERANDS = "UniTuple(i8, 4), UniTuple(i8[:, :, ::1], 4), Tuple((i8[:, ::1], i8[:, ::1], i8[::1], c16[::1]))"


@inner
def _tile_rows(left: np.ndarray, ket: np.ndarray, most: int, is_sorted: bool, tiles: np.ndarray) -> tuple[int, int]:
    """List `tiles` of about `most` rows, the costliest first if it `is_sorted`. Returns their number, and the entries
    of scratch that are enough for any."""
    count = scratch = 0
    for p in range(len(left)):
        cost = width = widest = 0
        for w in range(left.shape[1]):
            if left[p, w, WIDTH]:
                n = ket[left[p, w, PARTNER], 0, STRIDE]
                cost, width, widest = cost + n * left[p, w, WIDTH], width + n, max(widest, n)
        height = left[p, 0, HEIGHT]
        pieces = min((height - 1) // most + 1, _MOST_TILES)
        for piece in range(pieces):
            first, at = height * piece // pieces, count
            rows = height * (piece + 1) // pieces - first
            while is_sorted and at and tiles[at - 1, _COST] < rows * cost:
                for column in range(4):
                    tiles[at, column] = tiles[at - 1, column]
                at -= 1
            tiles[at, _GROUP], tiles[at, _FIRST_ROW], tiles[at, _ROWS], tiles[at, _COST] = p, first, rows, rows * cost
            count, scratch = count + 1, max(scratch, rows * (width + widest))
    return count, scratch


@inner
def _find_runs(
    inputs: np.ndarray, coefficients: np.ndarray, left_identity: int, right_identity: int,
    stops: np.ndarray, targets: np.ndarray,
) -> None:  # fmt: skip
    """The blocks of neighbouring indices stand side by side, so that one product serves a run of inputs, up to `stops`.

    It goes straight into the bra, at the indices `targets`, if all that uses it is one term that ends in the identity.
    """
    for slot in range(len(inputs) - 1, -1, -1):
        w, k, term, after = inputs[slot, CHANNEL_IN], inputs[slot, INDEX_IN], inputs[slot, SOLE_TERM], slot + 1
        is_direct = term >= 0 and inputs[slot, SOLE_CHANNEL_OUT] == right_identity and w != left_identity
        stops[slot], targets[slot] = after, inputs[slot, SOLE_INDEX_OUT] if is_direct else -1
        if after < len(inputs) and inputs[after, CHANNEL_IN] == w and inputs[after, INDEX_IN] == k + 1:
            is_alike = not is_direct or coefficients[inputs[after, SOLE_TERM]] == coefficients[term]
            if is_alike and targets[after] == targets[slot] + is_direct:
                stops[slot] = stops[after]


@linked(f"void(i8, i8, i8, {_OPERANDS}, UniTuple(i8, 2), i8[:, ::1], i8, i8, i8, i8)", allocates=True)
def _contract_tiles(
    counter: int, mode: int, size: int, buffers: _Integers, tables: _Arrays, program: _Arrays, identities: _Integers,
    tiles: np.ndarray, room: int, lots: int, sums: int, length: int,
) -> None:  # fmt: skip
    """The tiles are dealt out into `lots`. For EXTEND, each after the first has a `right` of its own in `sums`."""
    (left, ket, bra, right), (left_table, ket_table, bra_table, right_table) = buffers, tables
    (inputs, outputs, sources, coefficients), (left_identity, right_identity) = program, identities
    real, doubles, channels = size == 8, size // 8, bra_table.shape[1] // ket_table.shape[1]
    table, scratch = empty((6, len(inputs)), np.int64), empty(room * doubles, np.float64)
    places, strides, widths, groups, stops, targets = table[0], table[1], table[2], table[3], table[4], table[5]
    _find_runs(inputs, coefficients, left_identity, right_identity, stops, targets)
    for _ in range(lots):
        lot = claim(counter)
        if lot >= lots:
            break
        if mode == EXTEND:
            right = sums + (lot - 1) * length * size if lot else buffers[3]
            clear(right, length * doubles)
        for tile in range(lot, len(tiles), lots):
            p, skip, m = tiles[tile, _GROUP], tiles[tile, _FIRST_ROW], tiles[tile, _ROWS]
            ldb, free, stop = bra_table[p, 0, STRIDE], address(scratch, 0), 0
            rows = bra + skip * ldb * size
            if mode != EXTEND:
                clear(rows + bra_table[p, 0, OFFSET] * size, m * ldb * doubles)
            while stop < len(inputs):
                start, stop = stop, stops[stop]
                w, k, n = inputs[start, CHANNEL_IN], inputs[start, INDEX_IN], 0
                a, shared, ldl = left_table[p, w, PARTNER], left_table[p, w, WIDTH], left_table[p, w, STRIDE]
                x, ldx = ket + ket_table[a, k, OFFSET] * size, ket_table[a, k, STRIDE]
                y = x + skip * ldx * size if w == left_identity else free
                for slot in range(start, stop):
                    width = ket_table[a, inputs[slot, INDEX_IN], WIDTH] if shared else 0
                    places[slot], groups[slot] = y + n * size, ket_table[a, inputs[slot, INDEX_IN], PARTNER]
                    widths[slot], n = width * (targets[start] < 0), n + width
                ldy, alpha, beta = ldx if w == left_identity else n, 1.0 + 0j, 0.0
                for slot in range(start, stop):
                    strides[slot] = ldy
                if n == 0 or w == left_identity:
                    continue
                if targets[start] < 0:
                    free += m * n * size
                else:
                    ldy, alpha, beta = ldb, coefficients[inputs[start, SOLE_TERM]], 1.0
                    y = rows + bra_table[p, targets[start], OFFSET] * size
                block = left + (left_table[p, w, OFFSET] + skip * ldl) * size
                gemm(real, PLAIN, PLAIN, m, n, shared, alpha, block, ldl, x, ldx, beta, y, ldy)
            for slot in range(len(outputs)):
                k, w = outputs[slot, INDEX_OUT], outputs[slot, CHANNEL_OUT]
                middle = k * channels + w if mode == OPEN else k
                width = bra_table[p, middle, WIDTH]
                if width == 0:
                    continue
                count = n = only = 0
                for term in range(outputs[slot, FIRST_TERM], outputs[slot, END_OF_TERMS]):
                    if widths[sources[term]]:
                        count, n, only = count + 1, widths[sources[term]], term
                if count == 0:
                    continue
                y, is_last = rows + bra_table[p, middle, OFFSET] * size, mode == OPEN or w == right_identity
                u, ldu, alpha = places[sources[only]], strides[sources[only]], coefficients[only]
                if is_last or count > 1:
                    u, ldu, alpha, is_adding = (y, ldb, 1.0, 1) if is_last else (free, n, 1.0, 0)
                    for term in range(outputs[slot, FIRST_TERM], outputs[slot, END_OF_TERMS]):
                        source, factor = sources[term], coefficients[term]
                        if widths[source]:
                            x, ldx = places[source], strides[source]
                            add_block(doubles, m, n, factor.real, factor.imag, x, ldx, is_adding, u, ldu)
                            is_adding = 1
                if is_last:
                    continue
                b = groups[sources[only]] if mode == APPLY else bra_table[p, k, PARTNER]
                r, ldr = right + right_table[b, w, OFFSET] * size, right_table[b, w, STRIDE]
                if mode == APPLY:
                    gemm(real, PLAIN, PLAIN, m, width, n, alpha, u, ldu, r, ldr, 1.0, y, ldb)
                else:
                    gemm(real, ADJOINT, PLAIN, width, n, m, alpha, y, ldb, u, ldu, 1.0, r, ldr)
    keep_alive(scratch)


@linked(f"void(i8, i8, i8, {_OPERANDS}, UniTuple(i8, 2), i8)", allocates=True)
def sandwich(
    crew: int, mode: int, size: int, buffers: _Integers, tables: _Arrays, program: _Arrays, identities: _Integers,
    length: int,
) -> None:  # fmt: skip
    """Form U[a', k', w', b] = left[a', w, a] W[w, k', k, w'] ket[a, k, b], and write the `length` entries of

    APPLY:  bra[a', k', b'] = U[a', k', w', b] right[b, w', b']
    EXTEND: right[b', w', b] = conj(bra[a', k', b']) U[a', k', w', b]
    OPEN:   bra[a', (k', w'), b] = U[a', k', w', b]

    U is never whole: its rows a' are cut into tiles, and each block is mixed and used while it is in the cache.
    The two channels that are known to hold `identities` cost no product.
    """
    tiles, threads = empty((_MOST_TILES * len(tables[0]), 4), np.int64), members(crew)
    count, room = _tile_rows(tables[0], tables[1], _REAL_ROWS if size == 8 else _COMPLEX_ROWS, threads > 1, tiles)
    # Sums over the rows are taken in fixed lots, so that their rounding does not depend on which thread is free.
    lots, others = (threads, threads - 1) if mode == EXTEND else (count, 0)
    sums = empty((others, length * size // 8), np.float64)
    shares = tiles[:count], room, lots, address(sums, 0), length
    together(crew, _contract_tiles, (mode, size, buffers, tables, program, identities, *shares))
    for lot in range(others):
        add_block(size // 8, 1, length, 1.0, 0.0, address(sums[lot], 0), length, 1, buffers[3], length)
    keep_alive(sums)


@kernel
def contracted(
    crew: int, mode: int, left: np.ndarray, ket: np.ndarray, other: np.ndarray,
    left_table: np.ndarray, ket_table: np.ndarray, other_table: np.ndarray,
    inputs: np.ndarray, outputs: np.ndarray, sources: np.ndarray, coefficients: np.ndarray, identity: int,
    first: np.ndarray, middle: np.ndarray, last: np.ndarray, cycles: np.ndarray,
) -> tuple[Any, ...]:  # fmt: skip
    """The buffer and the table that `sandwich` makes on legs with these charges. `other` is the bra of EXTEND, or the
    right of APPLY."""
    table, length = block_table(first, middle, last, cycles)
    data = empty(length, ket.dtype)
    bra, right = (address(other, 0), address(data, 0)) if mode == EXTEND else (address(data, 0), address(other, 0))
    bra_table, right_table = (other_table, table) if mode == EXTEND else (table, other_table)
    buffers, tables = (address(left, 0), address(ket, 0), bra, right), (left_table, ket_table, bra_table, right_table)
    program = inputs, outputs, sources, coefficients
    sandwich(crew, mode, ket.itemsize, buffers, tables, program, (identity, np.int64(-1)), length)
    return data, table


@linked(f"void(i8, i8, {_OPERANDS})", allocates=True)
def write_diagonal(counter: int, size: int, buffers: _Integers, tables: _Arrays, program: _Arrays) -> None:
    """Into the bra: the diagonal of the map that APPLY performs, where bra and ket share their legs."""
    (left, _, bra, right), (left_table, table, _, right_table) = buffers, tables
    (inputs, outputs, sources, coefficients), doubles = program, size // 8
    for _ in range(len(table)):
        p = claim(counter)
        if p >= len(table):
            break
        m, ld = table[p, 0, HEIGHT], table[p, 0, STRIDE]
        clear(bra + table[p, 0, OFFSET] * size, m * ld * doubles)
        work = empty((m + ld) * doubles, np.float64)
        column, row = address(work, 0), address(work, m * doubles)
        for slot in range(len(outputs)):
            k, v = outputs[slot, INDEX_OUT], outputs[slot, CHANNEL_OUT]
            b, n, is_adding = table[p, k, PARTNER], table[p, k, WIDTH], 0
            if n == 0 or right_table[b, v, PARTNER] != b:
                continue
            for term in range(outputs[slot, FIRST_TERM], outputs[slot, END_OF_TERMS]):
                if inputs[sources[term], INDEX_IN] == k:
                    w, factor = inputs[sources[term], CHANNEL_IN], coefficients[term]
                    corner, step = left + left_table[p, w, OFFSET] * size, left_table[p, w, STRIDE] + 1
                    add_block(doubles, m, 1, factor.real, factor.imag, corner, step, is_adding, column, 1)
                    is_adding = 1
            if is_adding:
                corner, step = right + right_table[b, v, OFFSET] * size, right_table[b, v, STRIDE] + 1
                add_block(doubles, n, 1, 1.0, 0.0, corner, step, 0, row, 1)
                block = bra + table[p, k, OFFSET] * size
                gemm(doubles == 1, PLAIN, PLAIN, m, n, 1, 1.0, column, 1, row, n, 1.0, block, ld)
        keep_alive(work)
