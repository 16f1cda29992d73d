"""The block products and sums that make up an environment contraction.

Where blocks are small, finding them takes as long as doing them, so they are listed beforehand. The rows a' are cut
into tiles, and each tile gets a list of steps. A step names a place by its distance in bytes from the start of a
buffer, plus the number of that buffer, so that the list serves any ket.
"""

from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .compiling import borrowing, inner
from .triples import HEIGHT, OFFSET, PARTNER, STRIDE, WIDTH

# The `inputs` and the `outputs` of an MPO tensor's program have these columns.
MPO_INDEX_IN, INDEX_IN, SOLE_TERM, SOLE_INDEX_OUT, SOLE_MPO_INDEX_OUT = range(5)
INDEX_OUT, MPO_INDEX_OUT, FIRST_TERM, END_OF_TERMS = range(4)
# The mode says what becomes of each block of left · W · ket; see `contraction.contract`.
APPLY, EXTEND, OPEN = range(3)
LEFT, KET, BRA, RIGHT, SCRATCH = range(5)
# A list of tiles has these columns. STEPS is -1 until the tile's steps have been kept.
GROUP, FIRST_ROW, ROWS, COST, STEPS = range(5)
# A step is C = alpha · A B + beta · C, or the same with A† or with A alone. Alpha is the coefficient of a term, or 1.
KIND, M, N, K, TERM, A, LDA, B, LDB, BETA, C, LDC = range(12)
PRODUCT, ADJOINT_PRODUCT, SUM = range(3)
NO_TERM = -1

# BLAS repacks a large block for every tile, so the rows of one charge make at most this many, however tall.
_MOST_TILES = 6


_intrinsic: Any = intrinsic


@_intrinsic
def _write(_: Any, table: Any, row: Any, entries: Any) -> Any:
    """Set table[row] = entries, and return the next row. numba's own assignment would check, and compile slowly."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(table)(context, builder, arguments[0]).data
        start = builder.gep(data, [builder.mul(arguments[1], cgutils.intp_t(len(entries)))])
        builder.store(arguments[2], builder.bitcast(start, arguments[2].type.as_pointer()))
        return builder.add(arguments[1], cgutils.intp_t(1))

    return types.intp(table, types.intp, types.UniTuple(types.intp, len(entries))), emit


@inner
def tile_rows(left: np.ndarray, ket: np.ndarray, most: int, is_sorted: bool) -> tuple[np.ndarray, int]:
    """Return tiles of about `most` rows, the costliest first if it `is_sorted`, and a scratch size that suits all."""
    tiles, count, scratch = np.empty((_MOST_TILES * len(left), STEPS + 1), np.int64), 0, 0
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
            while is_sorted and at and tiles[at - 1, COST] < rows * cost:
                for column in range(STEPS + 1):
                    tiles[at, column] = tiles[at - 1, column]
                at -= 1
            _write(tiles, at, (p, first, rows, rows * cost, -1))
            count, scratch = count + 1, max(scratch, rows * (width + widest))
    return tiles[:count], scratch


@inner
def find_runs(inputs: np.ndarray, coefficients: np.ndarray, left_identity: int, right_identity: int) -> np.ndarray:
    """Find the runs of inputs that one product serves, because blocks of neighbouring indices stand side by side.

    Return for each input where its run stops, and the index of the bra that its product goes straight into, or else -1.
    It goes straight there if all that uses it is one term that ends in the identity.
    """
    runs = np.empty((len(inputs), 2), np.int64)
    for slot in range(len(inputs) - 1, -1, -1):
        w, k, term, after = inputs[slot, MPO_INDEX_IN], inputs[slot, INDEX_IN], inputs[slot, SOLE_TERM], slot + 1
        is_direct = term >= 0 and inputs[slot, SOLE_MPO_INDEX_OUT] == right_identity and w != left_identity
        stop, target = after, inputs[slot, SOLE_INDEX_OUT] if is_direct else -1
        if after < len(inputs) and inputs[after, MPO_INDEX_IN] == w and inputs[after, INDEX_IN] == k + 1:
            is_alike = not is_direct or coefficients[inputs[after, SOLE_TERM]] == coefficients[term]
            if is_alike and runs[after, 1] == target + is_direct:
                stop = runs[after, 0]
        _write(runs, slot, (stop, target))
    return runs


@borrowing
def list_steps(
    mode: int, size: int, tables: tuple[np.ndarray, ...], program: tuple[np.ndarray, ...], identities: tuple[int, int],
    runs: np.ndarray, p: int, skip: int, m: int, opened: np.ndarray, steps: np.ndarray,
) -> int:  # fmt: skip
    """Write the `steps` for m rows of group p, from `skip` on, with entries of `size` bytes. Return their number.

    `opened` receives the place, stride, width and group of each input's block of left · ket.
    """
    (left, ket, bra, right), (inputs, outputs, sources, _), (left_identity, right_identity) = (
        tables,
        program,
        identities,
    )
    mpo_bond, ldb, free, stop, count = bra.shape[1] // ket.shape[1], bra[p, 0, STRIDE], SCRATCH, 0, 0
    rows = BRA + skip * ldb * size
    while stop < len(inputs):
        start, stop, target = stop, runs[stop, 0], runs[stop, 1]
        w, k = inputs[start, MPO_INDEX_IN], inputs[start, INDEX_IN]
        a, shared, last = left[p, w, PARTNER], left[p, w, WIDTH], k + stop - start - 1
        first, ldx = ket[a, k, OFFSET], ket[a, k, STRIDE]
        n, x = ket[a, last, OFFSET] + ket[a, last, WIDTH] - first if shared else 0, KET + first * size
        y, ldy = (x + skip * ldx * size, ldx) if w == left_identity else (free, n)
        for index in range(k, last + 1):
            place, width = y + (ket[a, index, OFFSET] - first) * size, ket[a, index, WIDTH] * (n > 0 > target)
            _write(opened, start + index - k, (place, ldy, width, ket[a, index, PARTNER]))
        if n == 0 or w == left_identity:
            continue
        term, beta = NO_TERM, 0
        if target < 0:
            free += m * n * size
        else:
            term, beta, y, ldy = inputs[start, SOLE_TERM], 1, rows + bra[p, target, OFFSET] * size, ldb
        block = LEFT + (left[p, w, OFFSET] + skip * left[p, w, STRIDE]) * size
        count = _write(steps, count, (PRODUCT, m, n, shared, term, block, left[p, w, STRIDE], x, ldx, beta, y, ldy))
    for slot in range(len(outputs)):
        k, w = outputs[slot, INDEX_OUT], outputs[slot, MPO_INDEX_OUT]
        middle, is_last, before = k * mpo_bond + w if mode == OPEN else k, mode == OPEN or w == right_identity, count
        y, width, source = rows + bra[p, middle, OFFSET] * size, bra[p, middle, WIDTH], 0
        for term in range(outputs[slot, FIRST_TERM], outputs[slot, END_OF_TERMS] if width else 0):
            if opened[sources[term], 2]:
                source = sources[term]
                n = opened[source, 2]
                beta, u, ldu = (1, y, ldb) if is_last else (min(count - before, 1), free, n)
                count = _write(
                    steps, count, (SUM, m, n, 0, term, opened[source, 0], opened[source, 1], 0, 0, beta, u, ldu)
                )
        if is_last or count == before:
            continue
        n, b = opened[source, 2], opened[source, 3] if mode == APPLY else bra[p, k, PARTNER]
        term, u, ldu = NO_TERM, free, n
        if count == before + 1:
            # A sum of one block is that block.
            term, u, ldu, count = steps[before, TERM], opened[source, 0], opened[source, 1], before
        r, ldr = RIGHT + right[b, w, OFFSET] * size, right[b, w, STRIDE]
        if mode == APPLY:
            count = _write(steps, count, (PRODUCT, m, width, n, term, u, ldu, r, ldr, 1, y, ldb))
        else:
            count = _write(steps, count, (ADJOINT_PRODUCT, width, n, m, term, y, ldb, u, ldu, 1, r, ldr))
    return count
