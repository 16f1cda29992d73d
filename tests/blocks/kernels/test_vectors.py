import itertools

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from nhtn.blocks.compiled.calling import with_helpers
from nhtn.blocks.kernels import copying, vectors
from nhtn.blocks.kernels.blas import address

each_type = pytest.mark.parametrize("unit", [0, 1j])


@numba.njit(nogil=True)
def everything(team, rows, x, weights, factors, parts, results):
    vectors.overlaps(team, rows, x, parts)
    vectors.combine(team, 0.5, weights, rows, x[:0], results[0])
    vectors.combine(team, -2.0, weights, rows, x, results[1])
    for result in results[2:]:
        vectors.scale(team, 3.0, x, result)
    vectors.add_multiple(team, weights[0] + 0j, rows[0], results[3])
    vectors.multiply(team, factors, results[4])
    return vectors.norm(team, x)


def check(rng, unit, count, n):
    rows, x, weights = (rng.normal(size=s) + unit * rng.normal(size=s) for s in ((count, n), n, count))
    factors, total = rng.normal(size=n), np.einsum("i,ix->x", weights, rows)
    parts, results = np.full(count + 1, np.nan, x.dtype), np.full((6, n), np.nan, x.dtype)
    length = with_helpers(everything, 1, rows, x, weights, factors.repeat(x.itemsize // 8), parts, results[:5])
    assert length == pytest.approx(np.linalg.norm(x), rel=1e-13)
    assert_allclose(parts, np.append(np.einsum("ix,x->i", rows.conj(), x), np.nan), rtol=0, atol=1e-11)
    expected = 0.5 * total, x - 2 * total, 3 * x, 3 * x + weights[0] * rows[0], 3 * x * factors, np.nan * x
    assert_allclose(results, expected, rtol=0, atol=1e-13)
    return parts


@each_type
def test_every_number_of_rows_and_columns(rng, unit):
    for count, n in itertools.product(range(1, 13), range(1, 36)):
        check(rng, unit, count, n)


@each_type
@pytest.mark.parametrize("n", [5, 2 * vectors._LEAST_SHARE + 1, 30_001])
def test_a_team_gives_the_same_digits_every_time(unit, n, team_of_three):
    with team_of_three():
        first, *others = (check(np.random.default_rng(0), unit, 7, n) for _ in range(10))
    assert_array_equal(others, [first] * 9)


@numba.njit
def transpose(m, n, sign, x, y):
    copying.transpose(x.itemsize // 8, m, n, sign, address(x, 0), x.shape[1], address(y, 0), y.shape[1])


@each_type
def test_transposing_a_corner(rng, unit):
    x = rng.normal(size=(9, 12)) + unit * rng.normal(size=(9, 12))
    for m, n, sign in itertools.product([0, 1, 7], [1, 10], [1.0, -1.0]):
        y, expected = np.full((2, 11, 8), np.nan, x.dtype)
        expected[:n, :m] = (x if sign > 0 else x.conj())[:m, :n].T
        transpose(m, n, sign, x, y)
        assert_array_equal(y, expected)
