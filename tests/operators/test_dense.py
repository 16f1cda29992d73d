import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

from nhtn.operators.dense import DenseSpectrum


@pytest.mark.parametrize("kind", [1, 1j])
def test_both_vectors_of_simple_degenerate_and_uncoupled_levels(kind, rng):
    basis = rng.normal(size=(6, 6)) + kind * rng.normal(size=(6, 6))
    matrix = scipy.linalg.block_diag(
        basis @ np.diag([1, 1, 1, 2, 3, 4]) @ np.linalg.inv(basis), rng.normal(size=(4, 4))
    )
    spectrum = DenseSpectrum(matrix, is_hermitian=False)
    right, left = (np.transpose([spectrum.vector(i, is_left) for i in range(10)]) for is_left in (False, True))
    assert_allclose(matrix @ right, right * spectrum.values, atol=1e-10)
    assert_allclose(matrix.conj().T @ left, left * spectrum.values.conj(), atol=1e-10)
    assert np.linalg.matrix_rank(right, tol=1e-3) == np.linalg.matrix_rank(left, tol=1e-3) == 10


def test_a_jordan_block_has_one_vector():
    spectrum = DenseSpectrum(np.eye(3, k=1), is_hermitian=False)
    assert_allclose([spectrum.vector(i) for i in range(3)], [[1, 0, 0]] * 3)
