import numba
import numpy as np
import pytest
import scipy.linalg
from block_samples import generators
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from nhtn.blocks.kernels import hermitian
from nhtn.blocks.kernels.blas import address


@numba.njit
def eigh(rows, values):
    return hermitian.eigh(rows.itemsize == 8, len(rows), address(rows, 0), address(values, 0))


def check(matrix):
    """The upper triangle must not be read."""
    n, scale = len(matrix), np.abs(matrix).max() or 1.0
    rows, values = np.where(np.tri(n), matrix, np.nan), np.empty(n)
    assert eigh(rows, values) == 0
    assert_allclose(values / scale, np.linalg.eigvalsh(matrix / scale), rtol=0, atol=5e-15 * n)
    assert_allclose(np.einsum("ix,jx->ij", rows, rows.conj()), np.eye(n), rtol=0, atol=2e-15 * n)
    images = np.einsum("ix,xy->iy", rows, matrix / scale)
    assert_allclose(images, (values / scale)[:, None] * rows, rtol=0, atol=3e-15 * n)


def drawn(rng, unit, n):
    matrix = rng.normal(size=(n, n)) + unit * rng.normal(size=(n, n))
    return matrix + matrix.conj().T


@pytest.mark.parametrize("unit", [0, 1j])
def test_every_size(rng, unit):
    for n in range(1, hermitian._SMALL + 3):
        check(drawn(rng, unit, n))


@pytest.mark.parametrize("unit", [0, 1j])
@pytest.mark.parametrize("scale", [0, 1e-305, 1e-200, 1e200, 1e305])
def test_any_scale(rng, unit, scale):
    check(scale * drawn(rng, unit, 7))


@pytest.mark.parametrize("unit", [0, 1j])
@given(rng=generators, n=st.integers(2, 40), decades=st.sampled_from([1, 8, 20, 150]))
def test_graded_sparse_and_degenerate_matrices(unit, rng, n, decades):
    matrix, weights = drawn(rng, unit, n), 10 ** (-decades * rng.random(n))
    for order in weights, np.sort(weights), np.sort(weights)[::-1]:
        check(order[:, None] * matrix * order)
    mask = rng.random((n, n)) < 0.1
    check(matrix * (mask | mask.T))
    basis = np.linalg.eigh(matrix)[1]
    for values in rng.integers(-1, 2, n), weights, 1 + weights:
        rotated = basis * values @ basis.conj().T
        check((rotated + rotated.conj().T) / 2)


def test_matrices_that_are_tridiagonal_already():
    hops = np.eye(21, k=1) + np.eye(21, k=-1)
    for matrix in hops, hops + np.diag(np.abs(np.arange(-10, 11))), scipy.linalg.block_diag(hops, hops), np.eye(5):
        check(matrix)


@pytest.mark.parametrize("entry", [np.nan, np.inf])
def test_entries_that_are_not_finite_show(rng, entry):
    rows, values = drawn(rng, 1j, 6), np.zeros(6)
    rows[4, 1] = entry
    assert eigh(rows, values) or not np.isfinite(values).all()
