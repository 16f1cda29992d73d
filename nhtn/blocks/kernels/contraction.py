"""The contraction of an environment, a sparse MPO tensor and a ket, block by block.

Buffers come by their addresses, with the `size` of an entry in bytes.
"""

from typing import Any

import numpy as np

from . import plans, vectors
from .blas import ADJOINT, PLAIN, address, doubles_at, gemm, keep_alive
from .compiling import borrowing, inner, kernel
from .copying import clear
from .plans import END_OF_TERMS, EXTEND, FIRST_TERM, INDEX_IN, INDEX_OUT, MPO_INDEX_IN, MPO_INDEX_OUT, STEPS
from .small import add_block
from .team import claim, members, together
from .triples import HEIGHT, OFFSET, PARTNER, STRIDE, WIDTH, block_table

# A tile has this many rows, few enough for its intermediate blocks to stay in the cache.
_REAL_ROWS, _COMPLEX_ROWS = 32, 96
# A plan keeps up to this many steps, of about 100 bytes each. Those of further tiles are listed anew each time.
_MOST_KEPT = 200_000

_Arrays = tuple[np.ndarray, ...]
_Integers = tuple[int, ...]


@inner
def plan_of(
    team: int, mode: int, size: int, tables: _Arrays, program: _Arrays, identities: _Integers, uses: int
) -> tuple[Any, ...]:
    """Return the plan for that many `uses` of `contract`.

    It is made from the block tables of left, ket, bra and right, and the MPO tensor's program. The two MPO bond indices
    at which the environments are known to hold `identities` cost no product.
    """
    inputs, outputs, sources, coefficients = program
    tiles, scratch_size = plans.tile_rows(
        tables[0], tables[1], _REAL_ROWS if size == 8 else _COMPLEX_ROWS, members(team) > 1
    )
    runs, most = plans.find_runs(inputs, coefficients, *identities), len(inputs) + len(outputs) + len(sources) + 1
    kept = np.empty((min(len(tiles), _MOST_KEPT // most) * (uses > 1), most, plans.LDC + 1), np.int64)
    return mode, size, tables, program, identities, runs, tiles, scratch_size, kept


@borrowing
def _run_steps(steps: np.ndarray, count: int, doubles: int, starts: np.ndarray, coefficients: np.ndarray) -> None:
    """Carry out the first `count` steps, on the buffers at the addresses `starts`."""
    for i in range(count):
        kind, m, n, term = steps[i, plans.KIND], steps[i, plans.M], steps[i, plans.N], steps[i, plans.TERM]
        a, b, c, beta = steps[i, plans.A], steps[i, plans.B], steps[i, plans.C], steps[i, plans.BETA]
        lda, ldc, alpha = steps[i, plans.LDA], steps[i, plans.LDC], coefficients[term] if term >= 0 else 1.0
        # The lowest three bits of a place number its buffer, and the others give the offset in bytes.
        a, b, c = starts[a & 7] + (a & -8), starts[b & 7] + (b & -8), starts[c & 7] + (c & -8)
        if kind == plans.SUM:
            add_block(doubles, m, n, alpha.real, alpha.imag, a, lda, beta, c, ldc)
        else:
            op, k, ldb = PLAIN if kind == plans.PRODUCT else ADJOINT, steps[i, plans.K], steps[i, plans.LDB]
            gemm(doubles == 1, op, PLAIN, m, n, k, alpha, a, lda, b, ldb, beta, c, ldc)


@inner
def _contract_tiles(counter: int, plan: Any, buffers: _Integers, batches: int, sums: int, length: int) -> None:
    """Contract the tiles, dealt out into `batches`. For EXTEND, each after the first has its own `right` in `sums`."""
    mode, size, tables, program, identities, runs, tiles, scratch_size, kept = plan
    bra_table, doubles, starts = tables[2], size // 8, np.empty(plans.SCRATCH + 1, np.int64)
    scratch, opened = np.empty(scratch_size * doubles, np.float64), np.empty((len(runs), 4), np.int64)
    fresh = np.empty((kept.shape[1] * (len(kept) < len(tiles)), kept.shape[2]), np.int64)
    starts[plans.LEFT], starts[plans.KET], starts[plans.BRA], starts[plans.RIGHT] = buffers
    starts[plans.SCRATCH] = address(scratch, 0)
    for _ in range(batches):
        batch = claim(counter)
        if batch >= batches:
            break
        if mode == EXTEND:
            starts[plans.RIGHT] = sums + (batch - 1) * length * size if batch else buffers[plans.RIGHT]
            clear(starts[plans.RIGHT], length * doubles)
        for tile in range(batch, len(tiles), batches):
            p, skip, m = tiles[tile, plans.GROUP], tiles[tile, plans.FIRST_ROW], tiles[tile, plans.ROWS]
            if mode != EXTEND:
                stride = bra_table[p, 0, STRIDE]
                clear(starts[plans.BRA] + (bra_table[p, 0, OFFSET] + skip * stride) * size, m * stride * doubles)
            steps, count = kept[tile] if tile < len(kept) else fresh, tiles[tile, STEPS]
            if count < 0:
                count = plans.list_steps(mode, size, tables, program, identities, runs, p, skip, m, opened, steps)
                tiles[tile, STEPS] = count if tile < len(kept) else -1
            _run_steps(steps, count, doubles, starts, program[3])
    keep_alive(scratch)


@inner
def contract(team: int, plan: Any, buffers: _Integers, length: int) -> None:
    """Carry out `plan` on the `buffers` of left, ket, bra and right.

    With U[a', k', w', b] = left[a', w, a] W[w, k', k, w'] ket[a, k, b], its mode writes the `length` entries of

    APPLY:  bra[a', k', b'] = U[a', k', w', b] right[b, w', b']
    EXTEND: right[b', w', b] = conj(bra[a', k', b']) U[a', k', w', b]
    OPEN:   bra[a', (k', w'), b] = U[a', k', w', b]

    U is never stored whole: each of its blocks is made and used while it is in the cache.
    """
    mode, size, _, _, _, _, tiles, _, _ = plan
    # Sums over the rows are taken in fixed batches, so that their rounding does not depend on which thread is free.
    batches = max(min(members(team), len(tiles)), 1) if mode == EXTEND else len(tiles)
    others, doubles = (batches - 1) * (mode == EXTEND), length * size // 8
    sums, ones = np.empty((others, doubles), np.float64), np.empty(others, np.float64)
    together(team, _contract_tiles, (plan, buffers, batches, address(sums, 0), length))
    if others:
        for batch in range(others):
            ones[batch] = 1
        right = doubles_at(buffers[plans.RIGHT], doubles)
        vectors.combine(team, 1.0, ones, sums, right, right)


@kernel
def contracted(
    team: int, mode: int, left: np.ndarray, ket: np.ndarray, bra: np.ndarray,
    left_table: np.ndarray, ket_table: np.ndarray, bra_table: np.ndarray,
    inputs: np.ndarray, outputs: np.ndarray, sources: np.ndarray, coefficients: np.ndarray, identity: int,
    first: np.ndarray, middle: np.ndarray, last: np.ndarray, cycles: np.ndarray,
) -> tuple[Any, ...]:  # fmt: skip
    """Return the buffer and the table that `contract` makes on legs with these charges. OPEN ignores the `bra`."""
    table, length = block_table(first, middle, last, cycles)
    data = np.empty(length, ket.dtype)
    buffers = address(left, 0), address(ket, 0), address(bra if mode == EXTEND else data, 0), address(data, 0)
    tables = left_table, ket_table, bra_table if mode == EXTEND else table, table
    program, identities = (inputs, outputs, sources, coefficients), (identity, np.int64(-1))
    contract(team, plan_of(team, mode, ket.itemsize, tables, program, identities, np.int64(1)), buffers, length)
    return data, table


@inner
def write_diagonal(counter: int, size: int, buffers: _Integers, tables: _Arrays, program: _Arrays) -> None:
    """Write into the bra the diagonal of the effective operator that APPLY applies. Bra and ket share their legs."""
    (left, _, bra, right), (left_table, table, _, right_table) = buffers, tables
    (inputs, outputs, sources, coefficients), doubles = program, size // 8
    for _ in range(len(table)):
        p = claim(counter)
        if p >= len(table):
            break
        m, ld = table[p, 0, HEIGHT], table[p, 0, STRIDE]
        clear(bra + table[p, 0, OFFSET] * size, m * ld * doubles)
        work = np.empty((m + ld) * doubles, np.float64)
        column, row = address(work, 0), address(work, m * doubles)
        for slot in range(len(outputs)):
            k, v = outputs[slot, INDEX_OUT], outputs[slot, MPO_INDEX_OUT]
            b, n, is_adding = table[p, k, PARTNER], table[p, k, WIDTH], 0
            if n == 0 or right_table[b, v, PARTNER] != b:
                continue
            for term in range(outputs[slot, FIRST_TERM], outputs[slot, END_OF_TERMS]):
                if inputs[sources[term], INDEX_IN] == k:
                    w, factor = inputs[sources[term], MPO_INDEX_IN], coefficients[term]
                    corner, step = left + left_table[p, w, OFFSET] * size, left_table[p, w, STRIDE] + 1
                    add_block(doubles, m, 1, factor.real, factor.imag, corner, step, is_adding, column, 1)
                    is_adding = 1
            if is_adding:
                corner, step = right + right_table[b, v, OFFSET] * size, right_table[b, v, STRIDE] + 1
                add_block(doubles, n, 1, 1.0, 0.0, corner, step, 0, row, 1)
                block = bra + table[p, k, OFFSET] * size
                gemm(doubles == 1, PLAIN, PLAIN, m, n, 1, 1.0, column, 1, row, n, 1.0, block, ld)
        keep_alive(work)
