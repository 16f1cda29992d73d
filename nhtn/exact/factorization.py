"""The cost of the LU factorization of a sparse matrix."""

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

# These numbers of multiply-adds take a fraction of a second, and a few minutes.
QUICK, AFFORDABLE = 2e8, 2e11


def factorization_work(matrix: scipy.sparse.sparray) -> float:
    """Estimate the multiply-adds of an LU factorization, as the sum over rows of the squared width of the band.

    The band is the one that a reverse Cuthill–McKee ordering leaves. Better orderings take a few times less.
    """
    pattern = scipy.sparse.csr_array(abs(matrix) + abs(matrix.T) + scipy.sparse.eye_array(matrix.shape[0]))
    order = reverse_cuthill_mckee(pattern, symmetric_mode=True)
    pattern = pattern[order][:, order]
    widths = np.arange(len(order)) - np.minimum.reduceat(pattern.indices, pattern.indptr[:-1])
    return float(np.sum(widths.astype(float) ** 2))
