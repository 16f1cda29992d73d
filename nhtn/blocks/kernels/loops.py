"""The loops of the local solvers. They run compiled on the `operands` of a map, and as plain Python on any other."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba.extending import overload

from . import krylov
from .allocation import empty, zeros
from .compiling import INNER, kernel
from .sandwich import APPLY, add_diagonal, sandwich, tile_rows


def _apply(operator: Any, vector: np.ndarray, image: np.ndarray) -> None:
    operator(vector, image)


def _diagonal(operator: Any, size: int) -> np.ndarray:
    return operator.diagonal()


def _apply_operands(operator: Any, vector: np.ndarray, image: np.ndarray) -> None:
    left, right, tables, program, identities, most_rows, rows, scales = operator
    ket = krylov.before_product(vector, scales)
    tiles, _, scratch, _ = tile_rows(tables[0], tables[1], program[0], most_rows)
    sandwich(
        np.int64(APPLY), left, ket, image, right, empty(scratch, ket.dtype), tables[0], tables[1], tables[1], tables[2],
        program[0], program[1], program[2], program[3], identities[0], identities[1], tiles, zeros(1, np.int64),
    )  # fmt: skip
    krylov.after_product(ket, rows, scales, image)


def _diagonal_of_operands(operator: Any, size: int) -> np.ndarray:
    left, right, tables, program, _, _, _, _ = operator
    diagonal = zeros(size, np.complex128)
    add_diagonal(diagonal, left, right, tables[0], tables[1], tables[2], program[0], program[1], program[2], program[3])
    return diagonal


@overload(_apply, strict=False, jit_options=INNER)
def _compiled_apply(operator: Any, vector: Any, image: Any) -> Callable[..., None]:
    return _apply_operands


@overload(_diagonal, strict=False, jit_options=INNER)
def _compiled_diagonal(operator: Any, size: Any) -> Callable[..., np.ndarray]:
    return _diagonal_of_operands


@kernel
def davidson(
    operator: Any, start: np.ndarray, tolerance: float, reduction: float, steps: int, space: int
) -> tuple[float, np.ndarray, bool]:
    """The value and the vector after up to `steps` of `davidson_step`, and whether LAPACK succeeded."""
    n, row, status = len(start), 0, zeros(4, np.float64)
    basis, images = empty((space + 1, n), start.dtype), empty((space, n), start.dtype)
    projected, vector, diagonal = (
        zeros((space, space), start.dtype),
        empty(n, start.dtype),
        _diagonal(operator, n),
    )
    krylov.normalise(start, basis[0])
    for _ in range(steps):
        _apply(operator, basis[row], images[row])
        row = krylov.davidson_step(basis, images, projected, row + 1, vector, diagonal, tolerance, reduction, status)
        if row <= 0:
            break
    return status[krylov.VALUE], vector, row >= 0


@kernel
def corrections(
    operator: Any, start: np.ndarray, steps: int, shift: complex, tolerance: float, reduction: float, damping: float
) -> tuple[np.ndarray, np.ndarray, complex, float, np.ndarray]:
    """A basis that `correction_step` grows from the start, its images, the start's Rayleigh quotient, the energy scale,
    and the weights of the basis vectors in the corrected one. A `shift` of NaN stands for that quotient.

    There are no images if the start's residual is within `tolerance`. With `damping`, it stops once the correction has
    got there or gained `reduction`, or no longer gains. Without, it takes all `steps` and works out no weights.
    """
    n, size, scale, error, goal = len(start), 0, 0.0, 1.0, 0.0
    basis, images = empty((steps + 1, n), start.dtype), empty((steps, n), start.dtype)
    hessenberg, weights = zeros((steps, steps + 1), start.dtype), zeros(1, start.dtype)
    weights[0], quotient, residual, factors = 1, 0j, 0.0, empty(n, np.float64)
    krylov.normalise(start, basis[0])
    while size < steps:
        _apply(operator, basis[size], images[size])
        if size == 0:
            quotient, residual = krylov.rayleigh(basis[0], images[0])
            if residual <= tolerance:
                break
            shift = quotient if np.isnan(shift.real) else shift
            shift = shift if start.itemsize > 8 else shift.real + 0j
            scale = krylov.preconditioner(_diagonal(operator, n), shift, basis[0], factors)
        can_grow = krylov.correction_step(basis, images, hessenberg, size, factors, shift)
        size, is_checked = size + 1, size % (4 if size <= 16 else 8) == 0
        if size == 1:
            error = abs(hessenberg[0, 1])
            goal = error * max(tolerance / residual, reduction)
        elif damping and (is_checked or size == steps or not can_grow):
            before = error
            weights, error = krylov.damped_correction(hessenberg, size, damping)
            can_grow = can_grow and error <= 0.99 * before
        if not can_grow or error <= goal:
            break
    return basis, images[:size], quotient, scale, weights
