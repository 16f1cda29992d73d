"""Linear algebra that judges every entry by its own size, so that a weak coupling survives beside a strong one."""

import numpy as np
import scipy.linalg
from scipy.sparse.csgraph import connected_components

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
        fit, exact = _fit(scaled, triangle[:rank], basis, others)
        kept[others[exact]] = False
        weights[np.ix_(basis, others[exact])] = fit[:, exact]
    coefficients = np.zeros((np.count_nonzero(kept), matrix.shape[1]), matrix.dtype)
    coefficients[:, used] = weights[kept] * (column_sizes / column_sizes[kept, None])
    return used[kept], coefficients


def _fit(
    scaled: np.ndarray, triangle: np.ndarray, basis: np.ndarray, others: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The other columns in terms of the basis, and for which of them that is exact."""
    pivots, columns, target = np.abs(triangle.diagonal()), scaled[:, basis], scaled[:, others]
    fit = scipy.linalg.solve_triangular(triangle[:, : len(basis)], triangle[:, len(basis) :], check_finite=False)
    fit[np.abs(fit) * np.abs(columns).max(axis=0)[:, None] < ROUNDING / 4] = 0
    smooth = np.zeros(len(others), bool)
    if pivots[-1] < 0.1:
        # A nearly dependent basis magnifies rounding into links between columns that share no rows.
        _, groups = connected_components(scaled.astype(bool).T @ scaled.astype(bool))
        fit[groups[basis, None] != groups[others]] = 0
        # Smooth couplings, such as a power law, are dense and fade into rounding; only their norm has a meaning.
        smooth = np.isin(groups[others], groups[basis[pivots < 1e-4]])
    allowed = np.maximum(1e-10 * np.abs(target), ROUNDING * (np.abs(columns) @ np.abs(fit) + smooth))
    return fit, (np.abs(columns @ fit - target) <= allowed).all(axis=0)
