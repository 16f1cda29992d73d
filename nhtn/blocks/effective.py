"""The effective operator of a sweep, as a linear map."""

import numpy as np

from . import ops
from .network import LocalNetwork


class EffectiveOperator(LocalNetwork):
    """An `EffectiveOperator` is a `LocalNetwork` that is called on flat vectors. SciPy's iterative solvers take it.

    In a linear equation, `source` is the right-hand side on the same entries.
    """

    source: np.ndarray

    def __call__(self, vector: np.ndarray) -> np.ndarray:
        return ops.apply(self, vector)

    def diagonal(self) -> np.ndarray:
        """Return the diagonal of the matrix, without the penalties."""
        return ops.diagonal(self)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.ket.data), len(self.ket.data)

    @property
    def dtype(self) -> np.dtype:
        arrays = self.left.data, self.mpo_tensor.values, self.right.data, self.ket.data, self.penalties
        return np.result_type(*(array.dtype for array in arrays if array is not None))

    def matvec(self, vector: np.ndarray) -> np.ndarray:
        return self(vector.ravel())
