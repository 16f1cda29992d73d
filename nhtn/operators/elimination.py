"""Linear algebra that judges every entry by its own size, so that a weak coupling survives beside a strong one."""

import numpy as np
import scipy.linalg

ROUNDING = 2e-14


def without_dust(total: np.ndarray, magnitude: np.ndarray) -> np.ndarray:
    """Zero the sums that cancelled to rounding; `magnitude` is the sum of the summands' sizes."""
    return np.where(np.abs(total) > ROUNDING * magnitude, total, 0)


def clean_product(matrix: np.ndarray, array: np.ndarray) -> np.ndarray:
    """`matrix` applied to the first axis of `array`, without dust."""
    flat = array.reshape(len(array), -1)
    return without_dust(matrix @ flat, np.abs(matrix) @ np.abs(flat)).reshape(len(matrix), *array.shape[1:])


def independent_columns(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Columns `kept` and coefficients with matrix[:, kept] @ coefficients == matrix, entry by entry.

    Column 0 must be nonzero, and stays first.
    """
    sizes = np.abs(matrix)
    rows, used = sizes.any(axis=1), np.flatnonzero(sizes.any(axis=0))
    sizes = sizes[rows][:, used]
    row_sizes = sizes.max(axis=1, keepdims=True)
    column_sizes = (sizes / row_sizes).max(axis=0)
    # A longer column 0 is the first pivot.
    column_sizes[0] /= 4 * len(sizes)
    scaled = matrix[rows][:, used] / row_sizes / column_sizes

    triangle, order = scipy.linalg.qr(scaled, mode="r", pivoting=True, check_finite=False)
    rank = np.count_nonzero(np.abs(triangle.diagonal()) > ROUNDING / 4)
    weights, kept = np.eye(len(used), dtype=matrix.dtype), np.ones(len(used), bool)
    if rank < len(used):
        basis, others = order[:rank], order[rank:]
        fit = scipy.linalg.solve_triangular(triangle[:rank, :rank], triangle[:rank, rank:], check_finite=False)
        fit[np.abs(fit) * np.abs(scaled[:, basis]).max(axis=0)[:, None] < ROUNDING / 4] = 0
        target = scaled[:, others]
        error = np.abs(scaled[:, basis] @ fit - target)
        allowed = np.where(target, 1e-10 * np.abs(target), ROUNDING * (np.abs(scaled[:, basis]) @ np.abs(fit)))
        exact = (error <= allowed).all(axis=0)
        kept[others[exact]] = False
        weights[np.ix_(basis, others[exact])] = fit[:, exact]
    coefficients = np.zeros((np.count_nonzero(kept), matrix.shape[1]), matrix.dtype)
    coefficients[:, used] = weights[kept] * (column_sizes / column_sizes[kept, None])
    return used[kept], coefficients
