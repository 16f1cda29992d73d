"""Linear algebra that judges every entry by its own size, so that a weak coupling survives beside a strong one."""

import numpy as np
from scipy.linalg import lapack
from scipy.sparse.csgraph import connected_components

ROUNDING = 2e-14


def without_rounding(total: np.ndarray, magnitude: np.ndarray) -> np.ndarray:
    """Return `total` with its rounding residue set to zero; `magnitude` is the sum of the summands' absolute values."""
    return np.where(np.abs(total) > ROUNDING * magnitude, total, 0)


def clean_product(matrix: np.ndarray, array: np.ndarray) -> np.ndarray:
    """Apply `matrix` to the first axis of `array`, and set the rounding residue to zero."""
    flat = array.reshape(len(array), -1)
    return without_rounding(matrix @ flat, np.abs(matrix) @ np.abs(flat)).reshape(len(matrix), *array.shape[1:])


def independent_columns(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return columns `kept`, their `sizes` and coefficients, with matrix[:, kept] / sizes @ coefficients == matrix.

    That holds to the rounding of each column's own size, so the kept columns must be used divided by `sizes`: a small
    one with huge coefficients would swamp its neighbours on the next site. Column 0 must be nonzero, and stays first.
    """
    peaks = np.abs(matrix).max(axis=0)
    (used,) = peaks.nonzero()
    # Dividing by powers of two causes no rounding.
    sizes = np.ldexp(1.0, np.frexp(peaks[used])[1] - 1)
    kept, coefficients = _independent_units(matrix[:, used] / sizes)
    whole = np.zeros((len(kept), matrix.shape[1]), matrix.dtype)
    whole[:, used] = coefficients * sizes
    return used[kept], sizes[kept], whole


def _independent_units(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return independent columns, and the coefficients of all columns in them, for columns of size about one."""
    row_sizes = np.abs(matrix).max(axis=1)
    (rows,) = row_sizes.nonzero()
    scaled, count = matrix[rows] / row_sizes[rows, None], matrix.shape[1]
    column_sizes = np.abs(scaled).max(axis=0)
    # Column 0 is made the longest, so that pivoted QR takes it first.
    column_sizes[0] /= 4 * len(rows)
    scaled /= column_sizes

    # SciPy's own wrappers spend longer on checks than on a matrix this small.
    # LAPACK leaves its Householder reflectors below the diagonal.
    triangle, order, *_ = (lapack.zgeqp3 if scaled.dtype.kind == "c" else lapack.dgeqp3)(scaled)
    rank = np.count_nonzero(np.abs(triangle.diagonal()) > ROUNDING / 4)
    coefficients = np.eye(count, dtype=matrix.dtype)
    if rank == count:
        return np.arange(count), coefficients
    basis, others = order[:rank] - 1, order[rank:] - 1
    fit, exact = _fit(scaled, triangle[:rank], basis, others)
    dropped, kept = others[exact], np.ones(count, bool)
    coefficients[basis[:, None], dropped] = fit[:, exact] * (column_sizes[dropped] / column_sizes[basis, None])
    kept[dropped] = False
    return kept.nonzero()[0], coefficients[kept]


def _fit(
    scaled: np.ndarray, triangle: np.ndarray, basis: np.ndarray, others: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the coefficients of the columns `others` in the columns `basis`, and which of the fits are exact."""
    pivots, columns, target = np.abs(triangle.diagonal()), scaled[:, basis], scaled[:, others]
    solve = lapack.ztrtrs if scaled.dtype.kind == "c" else lapack.dtrtrs
    fit, _ = solve(triangle[:, : len(basis)], triangle[:, len(basis) :])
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
