"""QR after weights that are given by their logarithms, and may lie far outside the range of floats."""

import numpy as np

from .array import BlockArray
from .factorize import qr
from .kernels import layout


def qr_with_logs(array: BlockArray, row_logs: np.ndarray) -> tuple[BlockArray, BlockArray, np.ndarray]:
    """Of the array with its first legs weighted by exp(`row_logs`): the isometry, the rest, and the logarithm of a
    factor for each row of the rest. Each block keeps its own, so none overflows or drowns another."""
    cut = row_logs.ndim
    rows, wanted = array._halves(cut)
    data, logs = layout.weigh_rows(array.data, rows, wanted, row_logs.ravel())
    isometry, rest = qr(array.with_data(data), cut)
    return isometry, rest, logs[(rest.legs[0].charges[:, None] == rows).argmax(axis=1)]
