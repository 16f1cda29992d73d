"""The blocks of three-leg arrays whose outer legs are grouped by charge."""

import numpy as np

from .blas import ADJOINT, PLAIN, address, gemm, keep_alive
from .charges import classify, find, sums, wrap
from .compiling import kernel
from .copying import transpose

# A block table has these fields.
OFFSET, STRIDE, PARTNER, WIDTH, HEIGHT = range(5)


@kernel
def block_table(first: np.ndarray, middle: np.ndarray, last: np.ndarray, cycles: np.ndarray) -> tuple[np.ndarray, int]:
    """Return the fields of each block (group of the first leg, middle index), and the length of the buffer.

    A group is a run of indices of one charge. PARTNER is that of the last leg, and WIDTH is zero where there is none.
    """
    charges, heights, _ = classify(first)
    partners, widths, _ = classify(last)
    table, start = np.zeros((len(charges), len(middle), 5), np.int64), 0
    for p in range(len(charges)):
        stride = 0
        for k in range(len(middle)):
            partner = find(partners, len(partners), wrap(-charges[p] - middle[k], cycles))
            table[p, k, OFFSET], table[p, k, PARTNER], table[p, k, HEIGHT] = start + stride, partner, heights[p]
            if partner >= 0:
                table[p, k, WIDTH] = widths[partner]
                stride += widths[partner]
        for k in range(len(middle)):
            table[p, k, STRIDE] = stride
        start += stride * heights[p]
    return table, start


@kernel
def mirror(
    data: np.ndarray, table: np.ndarray, first: np.ndarray, middle: np.ndarray, last: np.ndarray, cycles: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the buffer and the table of the array with its outer legs swapped, which then carry these charges."""
    result, mirrored = np.empty(len(data), data.dtype), block_table(first, middle, last, cycles)[0]
    for p in range(len(table)):
        for k in range(table.shape[1]):
            if table[p, k, WIDTH]:
                m, n, q = table[p, k, HEIGHT], table[p, k, WIDTH], table[p, k, PARTNER]
                old, new = address(data, table[p, k, OFFSET]), address(result, mirrored[q, k, OFFSET])
                transpose(data.itemsize // 8, m, n, 1.0, old, table[p, k, STRIDE], new, mirrored[q, k, STRIDE])
    return result, mirrored


@kernel
def merge(
    a: np.ndarray, b: np.ndarray, a_table: np.ndarray, b_table: np.ndarray,
    first: np.ndarray, middle: np.ndarray, last: np.ndarray, cycles: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:  # fmt: skip
    """Return the buffer and the table of a[x, k, y] b[y, l, z]. The legs x, (k, l) and z carry these charges."""
    (table, size), dim = block_table(first, middle, last, cycles), b_table.shape[1]
    data = np.zeros(size, a.dtype)
    for p in range(len(table)):
        for k in range(a_table.shape[1]):
            y, m, inner = a_table[p, k, PARTNER], a_table[p, k, HEIGHT], a_table[p, k, WIDTH]
            # The blocks of all l stand side by side.
            n = b_table[y, 0, STRIDE] if inner else 0
            if n:
                old, lda = address(a, a_table[p, k, OFFSET]), a_table[p, k, STRIDE]
                new, ldc = address(data, table[p, k * dim, OFFSET]), table[p, 0, STRIDE]
                factor = address(b, b_table[y, 0, OFFSET])
                gemm(a.itemsize == 8, PLAIN, PLAIN, m, n, inner, 1.0, old, lda, factor, n, 0.0, new, ldc)
    return data, table


@kernel
def project_out(isometry: np.ndarray, pair: np.ndarray, isometry_table: np.ndarray, table: np.ndarray) -> None:
    """Subtract from pair[x, (k, l), z] what lies in the span of isometry[x, k, y], in place."""
    real, dim = pair.itemsize == 8, table.shape[1] // isometry_table.shape[1]
    starts = np.zeros(len(table) * isometry_table.shape[1], np.int64)
    parts, free = np.zeros(len(pair), pair.dtype), 1
    for is_taking in range(2):
        for p in range(len(table)):
            for k in range(isometry_table.shape[1]):
                y, m, rank = isometry_table[p, k, PARTNER], isometry_table[p, k, HEIGHT], isometry_table[p, k, WIDTH]
                n = table[p, k * dim + dim - 1, OFFSET] + table[p, k * dim + dim - 1, WIDTH] - table[p, k * dim, OFFSET]
                if rank == 0 or n == 0:
                    continue
                if starts[y] == 0:
                    starts[y], free = free, free + rank * n
                u, ldu = address(isometry, isometry_table[p, k, OFFSET]), isometry_table[p, k, STRIDE]
                x, ldx = address(pair, table[p, k * dim, OFFSET]), table[p, 0, STRIDE]
                part = address(parts, starts[y] - 1)
                if is_taking:
                    gemm(real, PLAIN, PLAIN, m, n, rank, -1.0, u, ldu, part, n, 1.0, x, ldx)
                else:
                    gemm(real, ADJOINT, PLAIN, rank, n, m, 1.0, u, ldu, x, ldx, 1.0, part, n)
    keep_alive(parts)


@kernel
def as_one_site(
    first: np.ndarray, middle: np.ndarray, third: np.ndarray, last: np.ndarray, cycles: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the charges of one leg that lists the last two by charge, and the table of an array with that leg."""
    columns, position = sums(third, last, np.int64(1), np.int64(0), cycles), 0
    values, counts, _ = classify(columns)
    for group in range(len(values)):
        for _ in range(counts[group]):
            columns[position] = values[group]
            position += 1
    return columns, block_table(first, middle, columns, cycles)[0]


@kernel
def weigh_mpo_indices(data: np.ndarray, table: np.ndarray, mpo_bond: int, own: int, other: int, noise: float) -> None:
    """Rescale, in place, a tensor whose middle leg fuses a physical index with an MPO bond of size `mpo_bond`.

    Keep the bond index `own`, drop `other`, and scale each of the rest so that its largest entry is `noise`.
    """
    peaks = np.zeros(mpo_bond, np.float64)
    for is_scaling in range(2):
        for p in range(len(table)):
            for k in range(table.shape[1]):
                w = k % mpo_bond
                factor = 1.0 if w == own else 0.0 if w == other else noise / np.sqrt(peaks[w] + 1e-300)
                for i in range(table[p, k, HEIGHT]):
                    row = data[table[p, k, OFFSET] + i * table[p, k, STRIDE] :]
                    for j in range(table[p, k, WIDTH]):
                        if is_scaling:
                            row[j] *= factor
                        else:
                            peaks[w] = max(peaks[w], row[j].real ** 2 + row[j].imag ** 2)
