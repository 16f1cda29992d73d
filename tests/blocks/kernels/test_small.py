import itertools

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose

from nhtn.blocks.kernels import small, writing
from nhtn.blocks.kernels.blas import ADJOINT, PLAIN, TRANSPOSED, address, gemm
from nhtn.blocks.kernels.small import add_block

each_type = pytest.mark.parametrize("unit", [0, 1j])


@numba.njit
def multiply(op, m, n, k, alpha, a, b, beta, c):
    at_a, at_b, at_c = address(a, 0), address(b, 0), address(c, 0)
    gemm(a.itemsize == 8, op, PLAIN, m, n, k, alpha, at_a, a.shape[1], at_b, b.shape[1], beta, at_c, c.shape[1])


@numba.njit
def add(m, n, alpha, x, beta, y):
    add_block(x.itemsize // 8, m, n, alpha.real, alpha.imag, address(x, 0), x.shape[1], beta, address(y, 0), y.shape[1])


def padded(rng, unit, rows, columns, margin=2):
    """A matrix in the corner of an array of NaN, which shows whatever is read or written outside it."""
    array = np.full((rows + margin, columns + margin), np.nan, type(unit + 0.0))
    array[:rows, :columns] = rng.normal(size=(rows, columns)) + unit * rng.normal(size=(rows, columns))
    return array, array[:rows, :columns]


@each_type
@pytest.mark.parametrize("op", [PLAIN, TRANSPOSED, ADJOINT])
def test_products_of_every_shape_of_tile(rng, unit, op):
    alpha = complex(0.7 - 0.4 * unit)
    shapes = [*itertools.product([*range(1, 10), 23], range(1, 35), [0, 1, 5]), (100, 37, 100), (101, 37, 100)]
    for (m, n, k), beta in itertools.product(shapes, [0.0, 1.0]):
        (a, first), (b, second) = padded(rng, unit, *((m, k) if op == PLAIN else (k, m))), padded(rng, unit, k, n)
        (c, result), first = padded(rng, unit, m, n), {PLAIN: first, TRANSPOSED: first.T, ADJOINT: first.conj().T}[op]
        expected = c.astype(complex)
        expected[:m, :n] = alpha * np.einsum("ik,kj->ij", first, second) + beta * result
        result *= beta or np.nan
        multiply(op, m, n, k, alpha, a, b, beta, c)
        assert_allclose(c, expected, atol=1e-12)


@each_type
@pytest.mark.parametrize("margin", [0, 2])
def test_adding_blocks(rng, unit, margin):
    for m, n, alpha, beta in itertools.product([1, 3], [1, 2, 3, 4, 7, 9, 40], [0.5 + 0j, 0.5 + 2 * unit + 0j], [0, 1]):
        (x, block), (y, result) = padded(rng, unit, m, n, margin), padded(rng, unit, m, n, margin)
        expected = y.astype(complex)
        expected[:m, :n] = alpha * block + beta * result
        result *= beta or np.nan
        add(m, n, alpha, x, beta, y)
        assert_allclose(y, expected, atol=1e-14)


@pytest.mark.parametrize("tiling", [writing.NARROW, writing.WIDE], ids=["narrow", "wide"])
def test_the_tiling_of_other_processors(rng, monkeypatch, tiling):
    """LLVM splits vectors that are too wide for this one."""
    monkeypatch.setattr(writing, "tiling_for", lambda _: tiling)
    product, total = writing.written_by(small._Product), writing.written_by(small._Sum)

    @numba.njit
    def multiply_and_add(m, n, k, alpha, a, b, c, x):
        doubles, (at_a, at_b, at_c, at_x) = (
            a.itemsize // 8,
            (address(a, 0), address(b, 0), address(c, 0), address(x, 0)),
        )
        lda, ldc, width = a.shape[1] * doubles, c.shape[1] * doubles, n * doubles
        integers = m, width, k, at_a, lda, doubles, at_b, ldc, at_c, ldc
        product(doubles == 1, integers, (1.0, alpha.real, alpha.imag, 1.0))
        total(doubles == 1, (m, width, at_x, ldc, 1, at_c, ldc), (alpha.real, alpha.imag))

    for unit, m, n in itertools.product([0, 1j], [1, 7, 23], range(1, 35)):
        (a, first), (b, second) = padded(rng, unit, m, 3), padded(rng, unit, 3, n)
        (c, result), (x, block), alpha = padded(rng, unit, m, n), padded(rng, unit, m, n), complex(0.7 - 0.4 * unit)
        expected = c.astype(complex)
        expected[:m, :n] = alpha * (np.einsum("ik,kj->ij", first, second) + block) + result
        multiply_and_add(m, n, 3, alpha, a, b, c, x)
        assert_allclose(c, expected, atol=1e-12)
