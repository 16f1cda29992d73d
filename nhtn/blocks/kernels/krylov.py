"""The vector algebra of the local solvers, one call for each step. Vectors are the rows of contiguous arrays."""

import numpy as np

from . import lapack
from .allocation import empty, zeros
from .blas import ADJOINT, PLAIN, address, gemm, gemv, keep_alive
from .compiling import kernel, reordering, step
from .small import add_block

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


@kernel
def normalise(vector: np.ndarray, unit: np.ndarray) -> float:
    """Write the unit vector, which may take the place of `vector`. Returns the norm."""
    length, n = norm(vector), len(vector)
    add_block(vector.itemsize // 8, 1, n, 1 / length, 0.0, address(vector, 0), n, 0, address(unit, 0), n)
    return length


@kernel
def shaken(vector: np.ndarray, draws: np.ndarray, noise: float) -> np.ndarray:
    """With a kick of norm `noise`, from uniform `draws` between zero and one."""
    result, square = empty(len(vector), vector.dtype), 0.0
    for draw in draws:
        square += (draw - 0.5) ** 2
    for i in range(len(vector)):
        result[i] = vector[i] + noise / np.sqrt(square) * (draws[i] - 0.5)
    return result


@step
def before_product(vector: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """The vector divided by the `scales`, if there are any."""
    ket = empty(len(scales), vector.dtype) if len(scales) else vector
    for i in range(len(scales)):
        ket[i] = vector[i] * (1 / scales[i])
    return ket


@step
def after_product(ket: np.ndarray, rows: np.ndarray, scales: np.ndarray, image: np.ndarray) -> None:
    """Add |v><v|ket> for each of the `rows` v, and multiply by the `scales`, if there are any."""
    if len(rows):
        real, parts = image.itemsize == 8, empty(len(rows), image.dtype)
        gemv(real, ADJOINT, len(rows), len(image), 1.0, address(rows, 0), address(ket, 0), 0.0, address(parts, 0))
        gemv(real, PLAIN, len(rows), len(image), 1.0, address(rows, 0), address(parts, 0), 1.0, address(image, 0))
        keep_alive(parts)
    for i in range(len(scales)):
        image[i] *= scales[i]


@reordering
def rayleigh(vector: np.ndarray, image: np.ndarray) -> tuple[complex, float]:
    """The quotient of a unit vector, and its residual."""
    quotient, square = 0j, 0.0
    for i in range(len(vector)):
        quotient += vector[i].conjugate() * image[i]
    for i in range(len(vector)):
        rest = image[i] - quotient * vector[i]
        square += rest.real**2 + rest.imag**2
    return quotient, np.sqrt(square)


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
def _divide(vector: np.ndarray, diagonal: np.ndarray, value: complex, scale: float) -> None:
    """By how far each diagonal entry lies from `value`, in place."""
    for i in range(len(vector)):
        apart = diagonal[i] - value
        vector[i] *= 1 / (np.sqrt(apart.real**2 + apart.imag**2) + _FLOOR * scale)


@step
def preconditioner(diagonal: np.ndarray, value: complex, vector: np.ndarray, factors: np.ndarray) -> float:
    """Write its `factors`, for the unit `vector`. Returns the energy scale."""
    scale = energy_scale(diagonal, value, vector)
    for i in range(len(factors)):
        factors[i] = 1
    _divide(factors, diagonal, value, scale)
    return scale


@kernel
def orthonormalise(basis: np.ndarray, count: int, length: float, coefficients: np.ndarray) -> float:
    """Row `count`, of norm `length`, against the earlier ones. Returns what was left of it, or zero for rounding."""
    vector, real, n, left = basis[count], basis.itemsize == 8, basis.shape[1], length
    parts = empty(count, basis.dtype)
    # A Krylov vector lies mostly along the last two rows. Once those are off, one pass over all is usually enough.
    first = count - 2 if count > 4 else 0
    for _ in range(2 + (first > 0)):
        rows = address(basis[first:], 0)
        gemv(real, ADJOINT, count - first, n, 1.0, rows, address(vector, 0), 0.0, address(parts, 0))
        gemv(real, PLAIN, count - first, n, -1.0, rows, address(parts, 0), 1.0, address(vector, 0))
        for i in range(first, count):
            coefficients[i] += parts[i - first]
        before, left = left, norm(vector)
        # Where more than half the weight cancels, the earlier rows' errors would grow from step to step.
        if first == 0 and 2 * left**2 > before**2:
            break
        first = 0
    if left <= BREAKDOWN * length + 1e-150:
        return 0.0
    add_block(2 - real, 1, n, 1 / left, 0.0, address(vector, 0), n, 0, address(vector, 0), n)
    return left


@step
def davidson_step(
    basis: np.ndarray, images: np.ndarray, projected: np.ndarray, size: int, vector: np.ndarray,
    diagonal: np.ndarray, tolerance: float, reduction: float, status: np.ndarray,
) -> int:  # fmt: skip
    """With `size` basis vectors and their images, put the lowest Ritz vector into `vector`.

    Returns the row of `basis` that holds the next direction; or zero if it has converged, and -1 if LAPACK failed.
    """
    real, n, space = basis.itemsize == 8, basis.shape[1], len(projected)
    first, correction = address(basis, 0), basis[size]
    gemv(real, ADJOINT, size, n, 1.0, first, address(images[size - 1], 0), 0.0, address(projected[size - 1], 0))
    vectors, values = zeros((size, size), basis.dtype), empty(size, np.float64)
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
    _divide(correction, diagonal, value + 0j, status[SCALE])
    length = norm(correction)
    status[GOAL] = status[GOAL] or reduction * length
    if length <= status[GOAL]:
        return 0
    if size == space:
        # Start again from the lowest third of the Ritz vectors.
        size = max(space // 3, 1)
        kept = empty((size, n), basis.dtype)
        for rows in basis, images:
            weights, old, new = address(vectors, 0), address(rows, 0), address(kept, 0)
            gemm(real, PLAIN, PLAIN, size, n, space, 1.0, weights, space, old, n, 0.0, new, n)
            for i in range(size):
                for j in range(n):
                    rows[i, j] = kept[i, j]
        for i in range(size):
            for j in range(i + 1):
                projected[i, j] = values[i] * (i == j)
        for j in range(n):
            basis[size, j] = correction[j]
    keep_alive(vectors)
    return size if orthonormalise(basis, size, length, zeros(size, basis.dtype)) else 0


@step
def correction_step(
    basis: np.ndarray, images: np.ndarray, hessenberg: np.ndarray, j: int, factors: np.ndarray, shift: complex
) -> bool:
    """Take `shift` off the image of basis vector j, and extend the Arnoldi relation of M (1 − xx†)(map − shift) with
    it, where x is basis vector 0 and M has these `factors`. `hessenberg` is transposed. Returns whether the space can
    grow further."""
    real, n, image, following = basis.itemsize == 8, basis.shape[1], images[j], basis[j + 1]
    add_block(2 - real, 1, n, -shift.real, -shift.imag, address(basis[j], 0), n, 1, address(image, 0), n)
    along = empty(1, basis.dtype)
    gemv(real, ADJOINT, 1, n, 1.0, address(basis, 0), address(image, 0), 0.0, address(along, 0))
    share, start = along[0], basis[0]
    for i in range(n):
        following[i] = (image[i] - share * start[i]) * factors[i]
    left = hessenberg[j, j + 1] = orthonormalise(basis, j + 1, norm(following), hessenberg[j])
    return left > 0


@kernel
def projection(basis: np.ndarray, images: np.ndarray, factor: float) -> np.ndarray:
    """`factor` times <basis[i]|images[j]>."""
    (size, n), real = images.shape, basis.itemsize == 8
    transposed, matrix = empty((size, size), basis.dtype), empty((size, size), basis.dtype)
    kets, bras = address(images, 0), address(basis, 0)
    gemm(real, PLAIN, ADJOINT, size, size, n, factor, kets, n, bras, n, 0.0, address(transposed, 0), size)
    for i in range(size):
        for j in range(size):
            matrix[i, j] = transposed[j, i]
    return matrix


@kernel
def combination(basis: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Of the first rows, as a unit vector."""
    vector, real = empty(basis.shape[1], basis.dtype), basis.itemsize == 8
    scale = 1 / norm(weights)
    gemv(real, PLAIN, len(weights), len(vector), scale, address(basis, 0), address(weights, 0), 0.0, address(vector, 0))
    return vector


@step
def damped_correction(hessenberg: np.ndarray, size: int, damping: float) -> tuple[np.ndarray, float]:
    """The weights, the first being one, that minimise |residual|² + damping² |weights|²; and that residual, for a
    unit vector. `hessenberg` is transposed, and its entries along the start vector are left out."""
    rows, system = 2 * size, zeros((size, 2 * size), hessenberg.dtype)
    for j in range(size):
        column = system[(j - 1) % size]
        for i in range(size):
            column[i] = hessenberg[j, i + 1]
        column[size + j] = damping if j else 0.0
    lapack.qr(system.itemsize == 8, rows, size, address(system, 0), 0)
    weights, residual = zeros(size, system.dtype), zeros(size, system.dtype)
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
    """The first column of exp(matrix), as a vector and the logarithm of a factor, so that it never overflows."""
    n, real, squarings, log, terms = len(matrix), matrix.itemsize == 8, 0, 0.0, 13
    size = norm(matrix.reshape(n * n))
    while size > 0.25 * 2.0**squarings and squarings < 1000:
        squarings += 1
    power, other = zeros(n * n, matrix.dtype), empty(n * n, matrix.dtype)
    for turn in range(terms + squarings):
        if turn < terms:
            factor, scale = address(matrix, 0), 0.5**squarings / (terms - turn)
        else:
            factor, scale = address(power, 0), norm(power) ** -2
            log = 2 * log - np.log(scale)
        gemm(real, PLAIN, PLAIN, n, n, n, scale, factor, n, address(power, 0), n, 0.0, address(other, 0), n)
        power, other = other, power
        for i in range(n if turn < terms else 0):
            power[i * n + i] += 1
    for i in range(n):
        other[i] = power[i * n]
    return other[:n], log
