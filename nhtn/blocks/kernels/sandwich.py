"""The contraction of an environment, a stencil and a ket, block by block."""

import numpy as np

from .allocation import empty, zeros
from .blas import ADJOINT, PLAIN, address, claim, gemm
from .compiling import kernel, step
from .small import add_block
from .triples import HEIGHT, OFFSET, PARTNER, STRIDE, WIDTH, block_table

# Columns of a stencil's `inputs` and `outputs`.
CHANNEL_IN, INDEX_IN, SOLE_TERM, SOLE_INDEX_OUT, SOLE_CHANNEL_OUT = range(5)
INDEX_OUT, CHANNEL_OUT, FIRST_TERM, END_OF_TERMS = range(4)
# What becomes of each mixed block.
APPLY, EXTEND, OPEN = range(3)
# Of one group. BLAS repacks a large block for every tile, so large groups get taller tiles.
_MOST_TILES = 6


@kernel
def tile_rows(
    left: np.ndarray, ket: np.ndarray, inputs: np.ndarray, most: int
) -> tuple[np.ndarray, np.ndarray, int, int]:
    """Tiles (group, first row, rows) of about `most` rows, their first-stage multiply-adds, the scratch needed, and
    the sum of those multiply-adds."""
    count = work = 0
    for p in range(len(left)):
        count += min((left[p, 0, HEIGHT] - 1) // most + 1, _MOST_TILES)
    tiles, costs, count, scratch = empty((count, 3), np.int64), empty(count, np.int64), 0, 0
    for p in range(len(left)):
        cost = width = widest = 0
        for slot in range(len(inputs)):
            w, k = inputs[slot, CHANNEL_IN], inputs[slot, INDEX_IN]
            if left[p, w, WIDTH]:
                n = ket[left[p, w, PARTNER], k, WIDTH]
                cost, width, widest = cost + n * left[p, w, WIDTH], width + n, max(widest, n)
        height = left[p, 0, HEIGHT]
        work += height * cost
        pieces = min((height - 1) // most + 1, _MOST_TILES)
        for piece in range(pieces):
            first, rows = height * piece // pieces, height * (piece + 1) // pieces - height * piece // pieces
            tiles[count, 0], tiles[count, 1], tiles[count, 2], costs[count] = p, first, rows, rows * cost
            count, scratch = count + 1, max(scratch, rows * (width + widest))
    return tiles, costs, scratch, work


@step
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


@kernel
def sandwich(
    mode: int, left: np.ndarray, ket: np.ndarray, bra: np.ndarray, right: np.ndarray, scratch: np.ndarray,
    left_table: np.ndarray, ket_table: np.ndarray, bra_table: np.ndarray, right_table: np.ndarray,
    inputs: np.ndarray, outputs: np.ndarray, sources: np.ndarray, coefficients: np.ndarray,
    left_identity: int, right_identity: int, tiles: np.ndarray, taken: np.ndarray,
) -> None:  # fmt: skip
    """Form U[a', k', w', b] = left[a', w, a] W[w, k', k, w'] ket[a, k, b] for the rows a' of each tile
    (group, first row, rows) that the counter `taken` has not yet given to another thread; then

    APPLY:  bra[a', k', b'] = U[a', k', w', b] right[b, w', b']
    EXTEND: right[b', w', b] += conj(bra[a', k', b']) U[a', k', w', b]
    OPEN:   bra[a', (k', w'), b] = U[a', k', w', b]

    U is never whole: each block is mixed and used while it is in the cache. Channels that are known to hold
    the identity cost no product.
    """
    real = ket.itemsize == 8
    table = empty((6, len(inputs)), np.int64)
    places, strides, widths, groups, stops, targets = table[0], table[1], table[2], table[3], table[4], table[5]
    _find_runs(inputs, coefficients, left_identity, right_identity, stops, targets)
    channels = bra_table.shape[1] // ket_table.shape[1]
    for _ in range(len(tiles)):
        tile = claim(taken)
        if tile >= len(tiles):
            break
        p, skip, m = tiles[tile, 0], tiles[tile, 1], tiles[tile, 2]
        if mode == APPLY:
            # By the thread that fills them, while they are in its cache.
            rows = bra[bra_table[p, 0, OFFSET] + skip * bra_table[p, 0, STRIDE] :]
            for i in range(m * bra_table[p, 0, STRIDE]):
                rows[i] = 0
        free = stop = 0
        while stop < len(inputs):
            start, stop = stop, stops[stop]
            w, k, n = inputs[start, CHANNEL_IN], inputs[start, INDEX_IN], 0
            a, inner, ldl = left_table[p, w, PARTNER], left_table[p, w, WIDTH], left_table[p, w, STRIDE]
            x, ldx = address(ket, ket_table[a, k, OFFSET]), ket_table[a, k, STRIDE]
            y = x + skip * ldx * ket.itemsize if w == left_identity else address(scratch, free)
            for slot in range(start, stop):
                width = ket_table[a, inputs[slot, INDEX_IN], WIDTH] if inner else 0
                places[slot], groups[slot] = y + n * ket.itemsize, ket_table[a, inputs[slot, INDEX_IN], PARTNER]
                widths[slot], n = width * (targets[start] < 0), n + width
            ldy, alpha, beta = ldx if w == left_identity else n, 1.0 + 0j, 0.0
            for slot in range(start, stop):
                strides[slot] = ldy
            if n == 0 or w == left_identity:
                continue
            if targets[start] < 0:
                free += m * n
            else:
                ldy, alpha, beta = bra_table[p, 0, STRIDE], coefficients[inputs[start, SOLE_TERM]], 1.0
                y = address(bra, bra_table[p, targets[start], OFFSET] + skip * ldy)
            factor = address(left, left_table[p, w, OFFSET] + skip * ldl)
            gemm(real, PLAIN, PLAIN, m, n, inner, alpha, factor, ldl, x, ldx, beta, y, ldy)
        for slot in range(len(outputs)):
            k, w = outputs[slot, INDEX_OUT], outputs[slot, CHANNEL_OUT]
            middle = k * channels + w if mode == OPEN else k
            width, ldb = bra_table[p, middle, WIDTH], bra_table[p, middle, STRIDE]
            if width == 0:
                continue
            count = n = only = 0
            for term in range(outputs[slot, FIRST_TERM], outputs[slot, END_OF_TERMS]):
                if widths[sources[term]]:
                    count, n, only = count + 1, widths[sources[term]], term
            if count == 0:
                continue
            y, is_last = address(bra, bra_table[p, middle, OFFSET] + skip * ldb), mode == OPEN or w == right_identity
            u, ldu, alpha = places[sources[only]], strides[sources[only]], coefficients[only]
            if is_last or count > 1:
                u, ldu, alpha, beta = (y, ldb, 1.0, 1) if is_last else (address(scratch, free), n, 1.0, 0)
                for term in range(outputs[slot, FIRST_TERM], outputs[slot, END_OF_TERMS]):
                    source, factor = sources[term], coefficients[term]
                    if widths[source]:
                        x, ldx = places[source], strides[source]
                        add_block(2 - real, m, n, factor.real, factor.imag, x, ldx, beta, u, ldu)
                        beta = 1
            if is_last:
                continue
            b = groups[sources[only]] if mode == APPLY else bra_table[p, k, PARTNER]
            r, ldr = address(right, right_table[b, w, OFFSET]), right_table[b, w, STRIDE]
            if mode == APPLY:
                gemm(real, PLAIN, PLAIN, m, width, n, alpha, u, ldu, r, ldr, 1.0, y, ldb)
            else:
                gemm(real, ADJOINT, PLAIN, width, n, m, alpha, y, ldb, u, ldu, 1.0, r, ldr)


@kernel
def at_once(
    mode: int, left: np.ndarray, ket: np.ndarray, other: np.ndarray,
    left_table: np.ndarray, ket_table: np.ndarray, other_table: np.ndarray,
    inputs: np.ndarray, outputs: np.ndarray, sources: np.ndarray, coefficients: np.ndarray, identity: int,
    first: np.ndarray, middle: np.ndarray, last: np.ndarray, cycles: np.ndarray, most_rows: int, most_work: float,
) -> tuple[np.ndarray, np.ndarray, bool]:  # fmt: skip
    """The buffer and the table that `sandwich` makes on legs with these charges, and whether the buffer is filled.
    `other` is the bra of EXTEND, or the right of APPLY.

    At small bonds the calls cost more than the products. More than `most_work` is left for threads to share.
    """
    table, size = block_table(first, middle, last, cycles)
    tiles, _, scratch, work = tile_rows(left_table, ket_table, inputs, most_rows)
    data = zeros(size, ket.dtype)
    if work <= most_work:
        bra, right = (other, data) if mode == EXTEND else (data, other)
        bra_table, right_table = (other_table, table) if mode == EXTEND else (table, other_table)
        sandwich(
            mode, left, ket, bra, right, empty(scratch, ket.dtype), left_table, ket_table, bra_table, right_table,
            inputs, outputs, sources, coefficients, identity, np.int64(-1), tiles, zeros(1, np.int64),
        )  # fmt: skip
    return data, table, work <= most_work


@step
def add_diagonal(
    diagonal: np.ndarray, left: np.ndarray, right: np.ndarray,
    left_table: np.ndarray, ket_table: np.ndarray, right_table: np.ndarray,
    inputs: np.ndarray, outputs: np.ndarray, sources: np.ndarray, coefficients: np.ndarray,
) -> None:  # fmt: skip
    """Add the diagonal of the map that APPLY performs, where bra and ket share their legs."""
    for p in range(len(left_table)):
        for slot in range(len(outputs)):
            k, v = outputs[slot, INDEX_OUT], outputs[slot, CHANNEL_OUT]
            b, n = ket_table[p, k, PARTNER], ket_table[p, k, WIDTH]
            if n == 0 or right_table[b, v, PARTNER] != b:
                continue
            corner, stride = right_table[b, v, OFFSET], right_table[b, v, STRIDE] + 1
            for i in range(left_table[p, 0, HEIGHT]):
                weight, at = 0j, ket_table[p, k, OFFSET] + i * ket_table[p, k, STRIDE]
                for term in range(outputs[slot, FIRST_TERM], outputs[slot, END_OF_TERMS]):
                    if inputs[sources[term], INDEX_IN] == k:
                        w = inputs[sources[term], CHANNEL_IN]
                        entry = left[left_table[p, w, OFFSET] + i * (left_table[p, w, STRIDE] + 1)]
                        weight += coefficients[term] * entry
                for j in range(n if weight != 0 else 0):
                    diagonal[at + j] += weight * right[corner + j * stride]
