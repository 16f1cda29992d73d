"""The vector algebra of the local solvers, one call for each step. Vectors are the rows of contiguous arrays."""

import numpy as np

from . import lapack
from .blas import ADJOINT, PLAIN, address, gemm, gemv, keep_alive
from .compiling import kernel, reordering

# Relative to what it was, a vector shorter than this after orthogonalisation is rounding.
BREAKDOWN = 1e-14
# The preconditioner divides by no less than this share of the energy scale.
_FLOOR = 0.3
# Entries of a Davidson solve's `status`.
VALUE, GOAL, SCALE, SCALED_AT = range(4)


@reordering
def norm(vector: np.ndarray) -> float:
    total = 0.0
    for i in range(len(vector)):
        total += vector[i].real * vector[i].real + vector[i].imag * vector[i].imag
    return np.sqrt(total)


@reordering
def energy_scale(diagonal: np.ndarray, value: complex, vector: np.ndarray) -> float:
    """The geometric mean of |diagonal − value| where the unit `vector` lives. It is the scale that decides a local
    problem, even if that is a narrow band under a huge interaction."""
    total, least = 0.0, 1e-3 / len(vector)
    for i in range(len(vector)):
        weight, apart = vector[i].real ** 2 + vector[i].imag ** 2, diagonal[i] - value
        if weight > least:
            total += weight * np.log(apart.real**2 + apart.imag**2 + BREAKDOWN**2)
    return np.exp(total / 2)


@reordering
def precondition(vector: np.ndarray, diagonal: np.ndarray, value: complex, scale: float) -> float:
    """Divide by how far each diagonal entry lies from `value`, in place. Returns the new norm."""
    for i in range(len(vector)):
        apart = diagonal[i] - value
        vector[i] *= 1 / (np.sqrt(apart.real**2 + apart.imag**2) + _FLOOR * scale)
    return norm(vector)


@kernel
def orthonormalise(basis: np.ndarray, count: int, length: float, coefficients: np.ndarray) -> float:
    """Row `count`, of norm `length`, against the earlier ones. Returns what was left of it, or zero for rounding."""
    vector, real, n, left = basis[count], basis.itemsize == 8, basis.shape[1], length
    parts = np.empty(count, basis.dtype)
    for _ in range(2):
        gemv(real, ADJOINT, count, n, 1.0, address(basis, 0), address(vector, 0), 0.0, address(parts, 0))
        gemv(real, PLAIN, count, n, -1.0, address(basis, 0), address(parts, 0), 1.0, address(vector, 0))
        for i in range(count):
            coefficients[i] += parts[i]
        before, left = left, norm(vector)
        # Where more than half the weight cancels, the earlier rows' errors would grow from step to step.
        if 2 * left**2 > before**2:
            break
    if left <= BREAKDOWN * length + 1e-150:
        return 0.0
    for i in range(n):
        vector[i] *= 1 / left
    return left


@kernel
def davidson_step(
    basis: np.ndarray, images: np.ndarray, projected: np.ndarray, size: int, diagonal: np.ndarray,
    tolerance: float, reduction: float, status: np.ndarray,
) -> int:  # fmt: skip
    """With `size` basis vectors and their images, put the lowest Ritz vector into the last row of `images`.

    Returns the row of `basis` that holds the next direction; or zero if it has converged, and -1 if LAPACK failed.
    """
    real, n, space = basis.itemsize == 8, basis.shape[1], len(projected)
    first, vector, correction = address(basis, 0), images[space], basis[size]
    gemv(real, ADJOINT, size, n, 1.0, first, address(images[size - 1], 0), 0.0, address(projected[size - 1], 0))
    vectors, values = np.zeros((size, size), basis.dtype), np.empty(size, np.float64)
    for i in range(size):
        for j in range(i + 1):
            vectors[i, j] = projected[i, j]
    if lapack.eigh(real, size, address(vectors, 0), address(values, 0)):
        return -1
    value = status[VALUE] = values[0]
    gemv(real, PLAIN, size, n, 1.0, first, address(vectors, 0), 0.0, address(vector, 0))
    gemv(real, PLAIN, size, n, 1.0, address(images, 0), address(vectors, 0), 0.0, address(correction, 0))
    for i in range(n):
        correction[i] -= value * vector[i]
    if norm(correction) <= tolerance or size == n:
        return 0
    if abs(value - status[SCALED_AT]) >= status[SCALE]:
        status[SCALE], status[SCALED_AT] = energy_scale(diagonal, value + 0j, vector), value
    length = precondition(correction, diagonal, value + 0j, status[SCALE])
    status[GOAL] = status[GOAL] or reduction * length
    if length <= status[GOAL]:
        return 0
    if size == space:
        # Start again from the lowest third of the Ritz vectors.
        size = max(space // 3, 1)
        kept = np.empty((size, n), basis.dtype)
        for rows in basis, images:
            gemm(
                real,
                PLAIN,
                PLAIN,
                size,
                n,
                space,
                1.0,
                address(vectors, 0),
                space,
                address(rows, 0),
                n,
                0.0,
                address(kept, 0),
                n,
            )
            for i in range(size):
                for j in range(n):
                    rows[i, j] = kept[i, j]
        for i in range(size):
            for j in range(i + 1):
                projected[i, j] = values[i] * (i == j)
        for j in range(n):
            basis[size, j] = correction[j]
    keep_alive(vectors)
    return size if orthonormalise(basis, size, length, np.zeros(size, basis.dtype)) else 0


@kernel
def correction_step(
    basis: np.ndarray,
    images: np.ndarray,
    hessenberg: np.ndarray,
    j: int,
    diagonal: np.ndarray,
    shift: np.ndarray,
    scale: float,
) -> bool:
    """Take `shift[0]` off the image of basis vector j, and extend the Arnoldi relation of M (1 − xx†)(map − shift)
    with it, where x is basis vector 0. `hessenberg` is transposed. Returns whether the space can grow further."""
    real, n, image, following = basis.itemsize == 8, basis.shape[1], images[j], basis[j + 1]
    for i in range(n):
        image[i] -= shift[0] * basis[j, i]
        following[i] = image[i]
    along = np.empty(1, basis.dtype)
    gemv(real, ADJOINT, 1, n, 1.0, address(basis, 0), address(image, 0), 0.0, address(along, 0))
    for i in range(n):
        following[i] -= along[0] * basis[0, i]
    length = precondition(following, diagonal, shift[0] + 0j, scale)
    left = hessenberg[j, j + 1] = orthonormalise(basis, j + 1, length, hessenberg[j])
    return left > 0


@kernel
def damped_correction(hessenberg: np.ndarray, size: int, damping: float) -> tuple[np.ndarray, float]:
    """The weights, the first being one, that minimise |residual|² + damping² |weights|²; and that residual, for a
    unit vector. `hessenberg` is transposed, and its entries along the start vector are left out."""
    rows, system = 2 * size, np.zeros((size, 2 * size), hessenberg.dtype)
    for j in range(size):
        column = system[(j - 1) % size]
        for i in range(size):
            column[i] = hessenberg[j, i + 1]
        column[size + j] = damping if j else 0.0
    lapack.qr(system.itemsize == 8, rows, size, address(system, 0), 0)
    weights, residual = np.zeros(size, system.dtype), np.zeros(size, system.dtype)
    weights[0] = 1
    for j in range(size - 2, -1, -1):
        total = system[size - 1, j]
        for later in range(j + 1, size - 1):
            total += system[later, j] * weights[later + 1]
        weights[j + 1] = -total / system[j, j]
    for j in range(size):
        for i in range(size):
            residual[i] += hessenberg[j, i + 1] * weights[j]
    return weights, norm(residual) / norm(weights)


@kernel
def exponential(matrix: np.ndarray) -> tuple[np.ndarray, float]:
    """exp(matrix), as a matrix and the logarithm of a factor, so that it never overflows."""
    n, real, squarings, log, terms = len(matrix), matrix.itemsize == 8, 0, 0.0, 13
    size = norm(matrix.reshape(n * n))
    while size > 0.25 * 2.0**squarings and squarings < 1000:
        squarings += 1
    power, other = np.zeros(n * n, matrix.dtype), np.empty(n * n, matrix.dtype)
    for step in range(terms + squarings):
        if step < terms:
            factor, scale = address(matrix, 0), 0.5**squarings / (terms - step)
        else:
            factor, scale = address(power, 0), norm(power) ** -2
            log = 2 * log - np.log(scale)
        gemm(real, PLAIN, PLAIN, n, n, n, scale, factor, n, address(power, 0), n, 0.0, address(other, 0), n)
        power, other = other, power
        for i in range(n if step < terms else 0):
            power[i * n + i] += 1
    return power.reshape(n, n), log
