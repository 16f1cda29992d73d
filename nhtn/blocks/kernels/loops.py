"""The loops of the local solvers. They run compiled on the `operands` of a map, and as plain Python on any callable."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba.extending import overload

from .blas import ADJOINT, PLAIN, address, gemv, keep_alive
from .compiling import kernel
from .krylov import correction_step, davidson_step
from .sandwich import APPLY, sandwich


def _apply(operator: Any, vector: np.ndarray, image: np.ndarray) -> None:
    image[:] = 0
    operator(vector, image)


def _sandwich_and_project(operator: Any, vector: np.ndarray, image: np.ndarray) -> None:
    """The operands of `sandwich`, and then rows v that each add |v><v|."""
    left, right, scratch, left_table, ket_table, right_table, program, identities, tiles, rows = operator
    for i in range(len(image)):
        image[i] = 0
    sandwich(
        np.int64(APPLY), left, vector, image, right, scratch, left_table, ket_table, ket_table, right_table,
        program[0], program[1], program[2], program[3], identities[0], identities[1], tiles, np.zeros(1, np.int64),
    )  # fmt: skip
    if len(rows):
        real, parts = image.itemsize == 8, np.empty(len(rows), image.dtype)
        gemv(real, ADJOINT, len(rows), len(image), 1.0, address(rows, 0), address(vector, 0), 0.0, address(parts, 0))
        gemv(real, PLAIN, len(rows), len(image), 1.0, address(rows, 0), address(parts, 0), 1.0, address(image, 0))
        keep_alive(parts)


@overload(_apply, strict=False, inline="always")
def _compiled_apply(operator: Any, vector: Any, image: Any) -> Callable[..., None]:
    return _sandwich_and_project


@kernel
def davidson(
    operator: Any, basis: np.ndarray, images: np.ndarray, projected: np.ndarray, diagonal: np.ndarray,
    tolerance: float, reduction: float, steps: int, status: np.ndarray,
) -> bool:  # fmt: skip
    """Up to `steps` of `davidson_step`, from the first row of `basis`. Returns whether LAPACK succeeded."""
    row = 0
    for _ in range(steps):
        _apply(operator, basis[row], images[row])
        row = davidson_step(basis, images, projected, row + 1, diagonal, tolerance, reduction, status)
        if row <= 0:
            break
    return row >= 0


@kernel
def corrections(
    operator: Any, basis: np.ndarray, images: np.ndarray, hessenberg: np.ndarray, first: int, last: int,
    diagonal: np.ndarray, shift: np.ndarray, scale: float,
) -> int:  # fmt: skip
    """`correction_step` for the basis vectors from `first` to before `last`; the image of vector 0 is given. Returns
    the size at which the space broke down, or else zero."""
    for j in range(first, last):
        if j:
            _apply(operator, basis[j], images[j])
        if not correction_step(basis, images, hessenberg, j, diagonal, shift, scale):
            return j + 1
    return 0
