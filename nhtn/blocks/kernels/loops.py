"""The loops of the local solvers, on the `operands` of an effective operator A.

The rows of `work` hold their vectors: the diagonal, the preconditioner, and from BASIS on a basis and its images.
"""

from typing import Any

import numpy as np

from . import krylov, lapack, vectors
from .blas import address, doubles_at
from .compiling import inner, kernel
from .contraction import contract, plan_of, write_diagonal
from .plans import APPLY
from .team import together

BASIS = 2


@inner
def _plan(team: int, operands: Any, products: int) -> Any:
    left, _, tables, program, identities, _, _ = operands
    return plan_of(team, np.int64(APPLY), left.itemsize, tables, program, identities, products)


@inner
def _apply(team: int, operands: Any, plan: Any, vector: np.ndarray, image: np.ndarray) -> None:
    left, right, _, _, _, penalties, scales = operands
    ket = np.empty(len(scales), vector.dtype) if len(scales) else vector
    for i in range(len(scales)):
        ket[i] = vector[i] * (1 / scales[i])
    buffers = address(left, 0), address(ket, 0), address(image, 0), address(right, 0)
    contract(team, plan, buffers, len(image))
    if len(penalties):
        parts = np.empty(len(penalties), image.dtype)
        vectors.overlaps(team, penalties, ket, parts)
        vectors.combine(team, 1.0, parts, penalties, image, image)
    for i in range(len(scales)):
        image[i] *= scales[i]


@kernel
def apply(team: int, operands: Any, vector: np.ndarray, image: np.ndarray) -> None:
    _apply(team, operands, _plan(team, operands, np.int64(1)), vector, image)


@kernel
def find_diagonal(team: int, operands: Any, diagonal: np.ndarray) -> None:
    """Write the diagonal of A, without the penalties."""
    left, right, tables, program, _, _, _ = operands
    buffers = address(left, 0), np.int64(0), address(diagonal, 0), address(right, 0)
    together(team, write_diagonal, (left.itemsize, buffers, tables, program))


@kernel
def davidson(
    team: int, operands: Any, start: np.ndarray, work: np.ndarray,
    tolerance: float, reduction: float, steps: int, space: int,
) -> tuple[float, np.ndarray]:  # fmt: skip
    """Return the lowest Ritz value and vector after up to `steps` products in a `space` of that size.

    The value is NaN if that fails. The loop stops once the residual is within `tolerance`, or the correction has shrunk
    by `reduction`.

    The basis takes space + 1 rows, and the images `space`. A restart keeps as many Ritz vectors as rows are left.
    """
    n, size, value, goal, scale, scaled_at = len(start), 0, 0.0, 0.0, 0.0, 0.0
    diagonal, factors = work[0], doubles_at(address(work, n), n * start.itemsize // 8)
    basis, images, spare = work[BASIS:], work[BASIS + space + 1 :], work[BASIS + 2 * space + 1 :]
    projected, values, unused = (
        np.zeros((space, space), start.dtype),
        np.empty(space, np.float64),
        np.zeros(space, start.dtype),
    )
    vector, nothing, plan = np.empty(n, start.dtype), start[:0], _plan(team, operands, steps)
    find_diagonal(team, operands, diagonal)
    vectors.scale(team, 1 / vectors.norm(team, start), start, basis[0])
    for taken in range(1, steps + 1):
        _apply(team, operands, plan, basis[size], images[size])
        vectors.overlaps(team, basis[: size + 1], images[size], projected[size])
        size += 1
        ritz, correction = np.empty((size, size), start.dtype), basis[size]
        for i in range(size):
            for j in range(size):
                ritz[i, j] = projected[i, j]
        if lapack.eigh(start.itemsize == 8, size, address(ritz, 0), address(values, 0)):
            return np.nan, vector
        value = values[0]
        vectors.combine(team, 1.0, ritz[0], basis, nothing, vector)
        if taken == steps or size == n:
            break
        vectors.combine(team, 1.0, ritz[0], images, nothing, correction)
        vectors.add_multiple(team, -value + 0j, vector, correction)
        if vectors.norm(team, correction) <= tolerance:
            break
        if abs(value - scaled_at) >= krylov.FLOOR * scale:
            scale, scaled_at = krylov.preconditioner(diagonal, value + 0j, vector, factors), value
        vectors.multiply(team, factors, correction)
        length = vectors.norm(team, correction)
        goal = goal or reduction * length
        if length <= goal:
            break
        if size == space:
            size = krylov.restart(team, basis, images, spare, projected, ritz, values)
        if not krylov.orthonormalise(team, basis, size, size, length, unused):
            break
    return value, vector


@kernel
def corrections(
    team: int, operands: Any, start: np.ndarray, work: np.ndarray, steps: int, shift: complex,
    tolerance: float, reduction: float, damping: float,
) -> tuple[int, complex, float, np.ndarray]:  # fmt: skip
    """Grow Arnoldi's basis for M (1 − xx†)(A − shift), from the start x and with the preconditioner M.

    The basis takes steps + 1 rows, and the images under A − shift take the rest in turn. A `shift` of NaN stands for
    the start's Rayleigh quotient.

    Return the number of images, that quotient, the energy scale, and the weights of the basis in the corrected vector.
    There are no images if the start's residual is within `tolerance`. With `damping`, the loop stops once the
    correction has got there or gained `reduction`, or no longer gains. Without, it takes all `steps` and works out no
    weights.
    """
    n, size, scale, error, goal = len(start), 0, 0.0, 1.0, 0.0
    diagonal, factors = work[0], doubles_at(address(work, n), n * start.itemsize // 8)
    basis, images = work[BASIS:], work[BASIS + steps + 1 :]
    # The Hessenberg matrix is stored transposed.
    hessenberg, weights = np.zeros((steps, steps + 1), start.dtype), np.zeros(steps, start.dtype)
    columns, pivots = np.zeros((steps, 2 * steps), start.dtype), np.empty(steps, start.dtype)
    along = np.empty(1, start.dtype)
    weights[0], quotient, residual = 1, 0j, 0.0
    plan = _plan(team, operands, steps)
    vectors.scale(team, 1 / vectors.norm(team, start), start, basis[0])
    while size < steps:
        image, following = images[size % len(images)], basis[size + 1]
        _apply(team, operands, plan, basis[size], image)
        if size == 0:
            vectors.overlaps(team, basis[:1], image, along)
            vectors.combine(team, -1.0, along, basis, image, following)
            quotient, residual = along[0] + 0j, vectors.norm(team, following)
            if residual <= tolerance:
                break
            shift = quotient if np.isnan(shift.real) else shift
            shift = shift if start.itemsize > 8 else shift.real + 0j
            find_diagonal(team, operands, diagonal)
            scale = krylov.preconditioner(diagonal, shift, basis[0], factors)
        vectors.add_multiple(team, -shift, basis[size], image)
        vectors.overlaps(team, basis[:1], image, along)
        vectors.combine(team, -1.0, along, basis, image, following)
        vectors.multiply(team, factors, following)
        length, column = vectors.norm(team, following), hessenberg[size]
        left = column[size + 1] = krylov.orthonormalise(team, basis, size + 1, np.int64(2), length, column)
        size, is_checked = size + 1, size % (4 if size <= 16 else 8) == 0
        if size == 1:
            error, goal = left, left * max(tolerance / residual, reduction)
        elif damping:
            reached = krylov.damped_correction(hessenberg, size, damping, columns, pivots, weights)
            # Stopping between these checks leaves more to the next sweep than it saves.
            if is_checked and reached > 0.99 * error:
                break
            error = reached if is_checked else error
        if left == 0 or error <= goal:
            break
    return size, quotient, scale, weights[: max(size, 1)]


@kernel
def exponential(
    team: int, operands: Any, start: np.ndarray, work: np.ndarray, time: float, tolerance: float, steps: int
) -> tuple[float, np.ndarray]:
    """Apply exp(time · A) to the unit start. Return the logarithm of its norm, or NaN, and the unit vector."""
    n, log, basis, plan = len(start), 0.0, work[BASIS:], _plan(team, operands, steps)
    vector = np.empty(n, start.dtype)
    vectors.scale(team, 1 / vectors.norm(team, start), start, vector)
    while time:
        # The Hessenberg matrix is stored transposed.
        hessenberg, size, term, left = np.zeros((steps + 1, steps + 1), start.dtype), 0, 1.0, 0.0
        vectors.scale(team, 1.0, vector, basis[0])
        while size < steps and term > tolerance:
            _apply(team, operands, plan, basis[size], basis[size + 1])
            length, column = vectors.norm(team, basis[size + 1]), hessenberg[size]
            left = column[size + 1] = krylov.orthonormalise(team, basis, size + 1, np.int64(2), length, column)
            size += 1
            term *= left * abs(time) / size
        if not term < np.inf:
            return np.nan, vector
        part = time if term <= tolerance or size == n else time * (tolerance / term) ** (1 / size)
        if left and size < n:
            hessenberg[size, size], size = hessenberg[0, 0], size + 1
        matrix = np.empty((size, size), start.dtype)
        for i in range(size):
            for j in range(size):
                matrix[i, j] = part * hessenberg[j, i]
        weights, growth = krylov.exponential(matrix)
        length = vectors.norm(team, weights)
        vectors.combine(team, 1 / length, weights, basis, start[:0], vector)
        log, time = log + growth + np.log(length), time - part
    return log, vector
