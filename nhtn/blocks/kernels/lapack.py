"""QR and SVD of one block.

On small blocks NumPy's wrappers cost more than the work, so those go straight to LAPACK. Large ones stay with
NumPy, which lets other threads run meanwhile.
"""

from contextlib import suppress
from functools import lru_cache

import numpy as np
import scipy.linalg
from scipy.linalg import lapack

_SMALL = 4096


@lru_cache(maxsize=1024)
def _upper(rows: int, columns: int) -> np.ndarray:
    return np.triu(np.ones((rows, columns), bool))


def _householder(block: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    packed, scales, _, _ = (lapack.zgeqrf if block.dtype.kind == "c" else lapack.dgeqrf)(block)
    return packed, scales, packed[: len(scales)] * _upper(len(scales), block.shape[1])


def triangle(block: np.ndarray) -> np.ndarray:
    return _householder(block)[2] if block.size <= _SMALL else np.asarray(np.linalg.qr(block, mode="r"))


def qr(block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if block.size > _SMALL:
        return np.linalg.qr(block)
    packed, scales, upper = _householder(block)
    return (lapack.zungqr if block.dtype.kind == "c" else lapack.dorgqr)(packed[:, : len(scales)], scales)[0], upper


def svd(block: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """With `gesdd`, and with the slower `gesvd` where that fails to converge."""
    if block.size <= _SMALL:
        u, s, vh, failed = (lapack.zgesdd if block.dtype.kind == "c" else lapack.dgesdd)(block, full_matrices=False)
        if not failed:
            return u, s, vh
    else:
        with suppress(np.linalg.LinAlgError):
            return np.linalg.svd(block, full_matrices=False)
    return scipy.linalg.svd(block, full_matrices=False, lapack_driver="gesvd")
