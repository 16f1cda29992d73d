"""Packed blocks under weights on their rows and columns.

Blocks are only ever multiplied and subtracted here, never rotated, so that a tiny entry keeps its own digits.
"""

import numpy as np

from . import lapack
from .blas import ADJOINT, PLAIN, TRANSPOSED, address, gemm, keep_alive
from .charges import find
from .compiling import kernel
from .decompose import left_factor, new_leg
from .krylov import orthonormalise
from .layout import CHARGE, HEIGHT, START, WIDTH, halves, regroup, sectors
from .team import ALONE
from .vectors import norm


@kernel
def factors(
    matrix: np.ndarray, logs: np.ndarray, site_logs: np.ndarray, charges: np.ndarray, table: np.ndarray, side: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the square blocks of diag(exp logs) matrix ⊗ diag(exp site_logs), and the log of each one's divisor.

    `side` is HEIGHT for rows, which run over (bond, site), or WIDTH for columns, which run over (site, bond).
    """
    size = 0
    for s in range(len(table)):
        size += table[s, side] ** 2
    packed, peaks, start = np.zeros(size, matrix.dtype), np.zeros(len(table), np.float64), 0
    bonds, states = np.empty(len(charges), np.int64), np.empty(len(charges), np.int64)
    for s in range(len(table)):
        n = 0
        for i in range(len(charges)):
            if charges[i] == table[s, CHARGE]:
                bonds[n] = i // len(site_logs) if side == HEIGHT else i % len(logs)
                states[n] = i % len(site_logs) if side == HEIGHT else i // len(logs)
                log = logs[bonds[n]] + site_logs[states[n]]
                peaks[s] = max(peaks[s], log) if n else log
                n += 1
        for i in range(n):
            weight = np.exp(logs[bonds[i]] + site_logs[states[i]] - peaks[s])
            for j in range(i, n):
                if states[i] == states[j]:
                    packed[start + i * n + j] = weight * matrix[bonds[i], bonds[j]]
        start += n * n
    return packed, peaks


@kernel
def carried(
    before: np.ndarray, before_logs: np.ndarray, site_logs: np.ndarray,
    data: np.ndarray, bond: np.ndarray, site: np.ndarray, last: np.ndarray, cycles: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:  # fmt: skip
    """Return the metric of a tensor's last leg, as a triangular matrix and a logarithm for each of its rows.

    That is the R of a QR of the tensor, with its rows weighted by `factors`. Its legs have the charges `bond`, `site`
    and `last`, of which the `last` are grouped.
    """
    rows, wanted = halves(bond, site, np.zeros(1, np.int64), last, np.int64(0), cycles)
    table, labels = sectors(rows, wanted)
    packed = regroup(data, table, labels, len(rows) >= 0)
    left, peaks = factors(before, before_logs, site_logs, rows, table, np.int64(HEIGHT))
    matrix, logs = np.zeros((len(wanted), len(wanted)), packed.dtype), np.zeros(len(wanted), np.float64)
    real, start = packed.itemsize == 8, 0
    for s in range(len(table)):
        m, n = table[s, HEIGHT], table[s, WIDTH]
        if n:
            work, first = np.empty(m * n, packed.dtype), find(wanted, len(wanted), table[s, CHARGE])
            block, factor = address(packed, table[s, START]), address(left, start)
            gemm(real, TRANSPOSED, TRANSPOSED, n, m, m, 1.0, block, n, factor, m, 0.0, address(work, 0), m)
            lapack.qr(real, m, n, address(work, 0), 0)
            largest = 1e-300
            for j in range(n):
                for i in range(min(j + 1, m)):
                    largest = max(largest, abs(work[j * m + i]))
            for j in range(n):
                logs[first + j] = peaks[s] + np.log(largest)
                for i in range(min(j + 1, m)):
                    matrix[first + i, first + j] = work[j * m + i] * (1 / largest)
        start += m * m
    keep_alive(packed)
    keep_alive(left)
    return matrix, logs


@kernel
def weighed(
    packed: np.ndarray, table: np.ndarray, left: np.ndarray, right: np.ndarray, logs: np.ndarray, largest_log: float
) -> tuple[np.ndarray, np.ndarray, float]:
    """Return X Rᵀ and exp(logs) L X Rᵀ for each block X, and the norm of the latter."""
    half, whole = np.empty(len(packed), packed.dtype), np.empty(len(packed), packed.dtype)
    real, row, column = packed.itemsize == 8, 0, 0
    for s in range(len(table)):
        m, n, at = table[s, HEIGHT], table[s, WIDTH], table[s, START]
        if n:
            block, middle, scale = address(packed, at), address(half, at), np.exp(min(logs[s], largest_log))
            gemm(real, PLAIN, TRANSPOSED, m, n, n, 1.0, block, n, address(right, column), n, 0.0, middle, n)
            gemm(real, PLAIN, PLAIN, m, n, m, scale, address(left, row), m, middle, n, 0.0, address(whole, at), n)
        row, column = row + m * m, column + n * n
    return half, whole, norm(ALONE, whole)


@kernel
def enlarge(
    adjoints: np.ndarray, rests: np.ndarray, ranks: np.ndarray, remainder: np.ndarray,
    half: np.ndarray, leading: np.ndarray, charges: np.ndarray, table: np.ndarray, places: np.ndarray,
) -> int:  # fmt: skip
    """Add the vectors `half` · `leading`† to each block's basis, and move what that spans from `remainder` to `rests`.

    The rows of `adjoints` are the conjugates of the basis vectors, and those of `leading` carry these `charges`.
    Return the size of the basis.
    """
    real, start, bond = half.itemsize == 8, 0, 0
    for s in range(len(table)):
        m, n, at, count = table[s, HEIGHT], table[s, WIDTH], table[s, START], 0
        k, bond = min(m, n), bond + ranks[s]
        for charge in charges:
            count += charge == table[s, CHARGE]
        if count == 0:
            continue
        basis, fresh = adjoints[places[s, 0] : places[s + 1, 0]].reshape(k, m), np.empty(count * m, half.dtype)
        rows, block = address(leading, start), address(remainder, at)
        gemm(real, PLAIN, ADJOINT, count, m, n, 1.0, rows, n, address(half, at), n, 0.0, address(fresh, 0), m)
        start += count * n
        unused = np.zeros(k, half.dtype)
        for j in range(min(count, k - ranks[s])):
            largest, row = 1e-300, basis[ranks[s]]
            for i in range(m):
                largest = max(largest, abs(fresh[j * m + i]))
            for i in range(m):
                row[i] = fresh[j * m + i] * (1 / largest)
            # Twice is needed: what is left along the earlier vectors must be small beside this one's own share.
            left = orthonormalise(ALONE, basis, ranks[s], k, norm(ALONE, row), unused)
            if left and orthonormalise(ALONE, basis, ranks[s], k, 1.0, unused):
                ranks[s], bond = ranks[s] + 1, bond + 1
        rank, parts = ranks[s], np.zeros(k * n, half.dtype)
        gemm(real, PLAIN, PLAIN, rank, n, m, 1.0, address(basis, 0), m, block, n, 0.0, address(parts, 0), n)
        gemm(real, ADJOINT, PLAIN, m, n, rank, -1.0, address(basis, 0), m, address(parts, 0), n, 1.0, block, n)
        for i in range(rank * n):
            rests[places[s, 2] + i] += parts[i]
        for i in range(m * n if rank == k else 0):
            remainder[at + i] = 0
        keep_alive(fresh)
    return bond


@kernel
def assemble(
    adjoints: np.ndarray, rests: np.ndarray, ranks: np.ndarray,
    table: np.ndarray, labels: np.ndarray, places: np.ndarray, cycles: np.ndarray,
) -> tuple[np.ndarray, ...]:  # fmt: skip
    """Return the buffers of the isometry and of the rest, and the charges of the new leg and of its dual.

    They are made from what `enlarge` has left.
    """
    lefts, rest, size = np.empty(len(adjoints), adjoints.dtype), np.empty(len(rests), rests.dtype), 0
    for s in range(len(table)):
        m, k, at = table[s, HEIGHT], places[s + 1, 1] - places[s, 1], places[s, 0]
        for i in range(m):
            for j in range(ranks[s]):
                lefts[at + i * k + j] = np.conj(adjoints[at + j * m + i])
        for i in range(ranks[s] * table[s, WIDTH]):
            rest[size + i] = rests[places[s, 2] + i]
        size += ranks[s] * table[s, WIDTH]
    charges, opposites = new_leg(table, ranks, cycles)
    return left_factor(lefts, table, labels, places, ranks), rest[:size], charges, opposites
