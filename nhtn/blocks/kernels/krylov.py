"""The vector algebra of the local solvers. Vectors are the rows of contiguous arrays."""

import numpy as np

from . import vectors
from .blas import PLAIN, address, gemm
from .compiling import inner, reordering
from .team import ALONE
from .vectors import norm

# Relative to what it was, a vector shorter than this after orthogonalisation is rounding.
BREAKDOWN = 1e-14
# The preconditioner divides by no less than this share of the energy scale.
FLOOR = 0.3


@reordering
def preconditioner(diagonal: np.ndarray, value: complex, vector: np.ndarray, factors: np.ndarray) -> float:
    """Write the `factors` 1 / (|diagonal − value| + FLOOR · scale), one for each double of a vector.

    Return the energy scale: the geometric mean of |diagonal − value|, weighted by the squares of the unit `vector`. It
    is the scale that decides a local problem, even if that is a narrow band under a huge interaction.
    """
    total, least = 0.0, 1e-3 / len(vector)
    for i in range(len(vector)):
        weight, apart = vector[i].real ** 2 + vector[i].imag ** 2, diagonal[i] - value
        if weight > least:
            total += weight * np.log(apart.real**2 + apart.imag**2 + BREAKDOWN**2)
    scale, is_real = np.exp(total / 2), vector.itemsize == 8
    for i in range(len(vector)):
        apart = diagonal[i] - value
        factor = 1 / (np.sqrt(apart.real**2 + apart.imag**2) + FLOOR * scale)
        if is_real:
            factors[i] = factor
        else:
            factors[2 * i] = factors[2 * i + 1] = factor
    return scale


@inner
def orthonormalise(
    team: int, basis: np.ndarray, count: int, near: int, length: float, coefficients: np.ndarray
) -> float:
    """Orthonormalise row `count` of `basis`, of norm `length`, against the earlier rows.

    Add its overlaps with them to `coefficients`, and return the norm that was left, or zero if that is only rounding.
    The row lies mostly along the last `near` of them. Once those are projected out, one pass over all is usually
    enough.
    """
    vector, left = basis[count], length
    first = count - near if count > 2 * near else 0
    for _ in range(2 + (first > 0)):
        rows, parts = basis[first:count], np.empty(count - first, basis.dtype)
        vectors.overlaps(team, rows, vector, parts)
        vectors.combine(team, -1.0, parts, rows, vector, vector)
        for i in range(first, count):
            coefficients[i] += parts[i - first]
        before, left = left, norm(team, vector)
        # Where more than half the weight cancels, the earlier rows' errors would grow from step to step.
        if first == 0 and 2 * left**2 > before**2:
            break
        first = 0
    if left <= BREAKDOWN * length + 1e-150:
        return 0.0
    vectors.scale(team, 1 / left, vector, vector)
    return left


@inner
def restart(
    team: int, basis: np.ndarray, images: np.ndarray, kept: np.ndarray,
    projected: np.ndarray, ritz: np.ndarray, values: np.ndarray,
) -> int:  # fmt: skip
    """Restart from the lowest Ritz vectors, one for each row of `kept`, and the next direction. Return how many."""
    size = len(kept)
    for rows in basis, images:
        for i in range(size):
            vectors.combine(team, 1.0, ritz[i], rows, kept[i][:0], kept[i])
        for i in range(size):
            vectors.scale(team, 1.0, kept[i], rows[i])
    for i in range(size):
        for j in range(i + 1):
            projected[i, j] = values[i] * (i == j)
    vectors.scale(team, 1.0, basis[len(ritz)], basis[size])
    return size


@inner
def _reflect(reflector: np.ndarray, vector: np.ndarray) -> None:
    """Apply the Householder reflection 1 − |reflector><reflector| to `vector`, in place."""
    along = vector[0] - vector[0]
    for i in range(len(vector)):
        along += reflector[i].conjugate() * vector[i]
    vectors.add_multiple(ALONE, -along + 0j, reflector, vector)


@inner
def damped_correction(
    hessenberg: np.ndarray, size: int, damping: float, columns: np.ndarray, pivots: np.ndarray, weights: np.ndarray
) -> float:
    """Write the `size` weights, the first being one, that minimise |residual|² + damping² |weights|².

    Return that residual, for a unit vector. `hessenberg` is transposed, and its entries along the start vector are left
    out.

    The function is called for each size from two on, and so grows a QR factorization in `columns`, which begin as
    zeros, and `pivots`. That takes Householder reflections: under a steep gauge, Gram–Schmidt loses the digits that the
    tails need.
    """
    last, square = size - 2, 0.0
    column, wanted = columns[last], columns[-1]
    for i in range(size):
        column[i] = hessenberg[size - 1, i + 1]
    column[len(hessenberg) + last] = damping
    if last == 0:
        wanted[0] = hessenberg[0, 1]
    # From this entry on, all columns are still zero.
    end = len(hessenberg) + last + 1
    for j in range(last):
        _reflect(columns[j][j:end], column[j:end])
    reflector = column[last:end]
    length, modulus = norm(ALONE, reflector), abs(reflector[0])
    pivots[last] = -length * (reflector[0] / modulus if modulus else 1.0)
    reflector[0] -= pivots[last]
    vectors.scale(ALONE, 1 / np.sqrt(length * (length + modulus)), reflector, reflector)
    _reflect(reflector, wanted[last:end])
    weights[0] = 1
    for j in range(last, -1, -1):
        total = wanted[j]
        for later in range(j + 1, size - 1):
            total += columns[later, j] * weights[later + 1]
        weights[j + 1] = -total / pivots[j]
    for i in range(size):
        total = hessenberg[i, i + 1] * weights[i]
        for j in range(i + 1, size):
            total += hessenberg[j, i + 1] * weights[j]
        square += total.real**2 + total.imag**2
    return np.sqrt(square) / norm(ALONE, weights[:size])


@inner
def exponential(matrix: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the first column of exp(matrix), as a vector and the logarithm of a factor, against overflow.

    It scales and squares: exp(A) = exp(A / 2ˢ)^(2ˢ), with a Taylor series for the inner exponential.
    """
    n, real, squarings, log, terms = len(matrix), matrix.itemsize == 8, 0, 0.0, 13
    size = norm(ALONE, matrix.reshape(n * n))
    while size > 0.25 * 2.0**squarings and squarings < 1000:
        squarings += 1
    power, other = np.zeros(n * n, matrix.dtype), np.empty(n * n, matrix.dtype)
    for turn in range(terms + squarings):
        if turn < terms:
            factor, scale = address(matrix, 0), 0.5**squarings / (terms - turn)
        else:
            factor, scale = address(power, 0), norm(ALONE, power) ** -2
            log = 2 * log - np.log(scale)
        gemm(real, PLAIN, PLAIN, n, n, n, scale, factor, n, address(power, 0), n, 0.0, address(other, 0), n)
        power, other = other, power
        for i in range(n if turn < terms else 0):
            power[i * n + i] += 1
    for i in range(n):
        other[i] = power[i * n]
    return other[:n], log
