import numpy as np
import pytest
from block_samples import generators, random_array, random_leg
from hypothesis import given, strategies
from numpy.testing import assert_allclose, assert_array_equal

from nhtn.blocks import BlockArray, Leg, pack, qr, singular_values, svd, tensordot, unpack

components = strategies.integers(0, 2)


def sample(rng, components, least=1):
    return random_array(rng, [random_leg(rng, components) for _ in range(rng.integers(least, 5))])


@given(generators, strategies.integers(1, 5))
def test_packing_is_additive_and_invertible(rng, count):
    a, b = rng.integers(-500, 500, (2, 7, count))
    assert_array_equal(unpack(pack(a) + pack(b), count), a + b)


def test_only_allowed_entries_are_stored():
    leg = Leg(np.arange(50).repeat(4))
    assert BlockArray.zeros([leg, leg.dual()]).data.size == 50 * 16


def test_forbidden_entries_are_refused():
    with pytest.raises(ValueError, match="forbid"):
        BlockArray.from_dense(np.ones((2, 2)), [Leg([0, 1]), Leg([0, -1])])


@given(generators, components)
def test_transpose_conjugate_and_fuse(rng, components):
    array = sample(rng, components, least=2)
    dense, order = array.to_dense(), rng.permutation(array.ndim)
    assert_array_equal(BlockArray.from_dense(dense, array.legs, array.flux).data, array.data)
    assert_array_equal(array.transpose(order).to_dense(), dense.transpose(order))
    assert_array_equal(array.conj().to_dense(), dense.conj())
    fused = array.fuse(order[:1], order[1:])
    assert_array_equal(fused.to_dense(), dense.transpose(order).reshape(dense.shape[order[0]], -1))
    if array.ndim > 2:
        assert_array_equal(fused.unfuse(1).to_dense(), dense.transpose(order))


@given(generators, components)
def test_scale(rng, components):
    array = sample(rng, components)
    axis = rng.integers(array.ndim)
    stop = rng.integers(axis + 1, array.ndim + 1)
    weights = rng.normal(size=array.shape[axis:stop])
    expected = array.to_dense() * weights.reshape(weights.shape + (1,) * (array.ndim - stop))
    assert_allclose(array.scale(weights, axis).to_dense(), expected)


@given(generators, components)
def test_tensordot(rng, components):
    a = sample(rng, components)
    shared = rng.permutation(a.ndim)[: rng.integers(a.ndim + 1)]
    legs = [a.legs[axis].dual() for axis in shared] + [random_leg(rng, components) for _ in range(rng.integers(3))]
    order = rng.permutation(len(legs))
    b = random_array(rng, [legs[i] for i in order])
    axes = list(shared), list(np.argsort(order)[: len(shared)])
    assert_allclose(tensordot(a, b, axes).to_dense(), np.tensordot(a.to_dense(), b.to_dense(), axes), atol=1e-13)


def test_legs_that_do_not_fit_are_refused():
    array = BlockArray.zeros([Leg([0, 1]), Leg([0, -1])])
    with pytest.raises(ValueError, match="opposite"):
        tensordot(array, array, ([0], [0]))
    with pytest.raises(ValueError, match="same legs"):
        array + array.conj()


@given(generators, components)
def test_qr(rng, components):
    array = sample(rng, components, least=2)
    cut = int(rng.integers(1, array.ndim))
    q, r = qr(array, cut)
    matrix = q.to_dense().reshape(-1, q.shape[-1])
    assert_allclose(matrix.conj().T @ matrix, np.eye(q.shape[-1]), atol=1e-13)
    assert_allclose(tensordot(q, r, 1).to_dense(), array.to_dense(), atol=1e-13)


@given(generators, components, strategies.integers(1, 6))
def test_truncation_is_optimal_across_blocks(rng, components, max_bond):
    array = sample(rng, components, least=2)
    cut = int(rng.integers(1, array.ndim))
    exact = np.linalg.svd(array.to_dense().reshape(np.prod(array.shape[:cut]), -1), compute_uv=False)
    u, s, vh, discarded = svd(array, cut, max_bond)
    assert_allclose(np.sort(s)[::-1], exact[: len(s)], atol=1e-13)
    assert_allclose(singular_values(array, cut)[: len(s)], exact[: len(s)], atol=1e-13)
    lost = np.sum(exact[max_bond:] ** 2)
    assert (tensordot(u, vh.scale(s, 0), 1) - array).norm() ** 2 == pytest.approx(lost, abs=1e-12)
    assert discarded == pytest.approx(lost / array.norm() ** 2, abs=1e-12)


def test_cutoff_and_min_bond():
    leg = Leg([0, 0, 1, 1])
    array = BlockArray.from_dense(np.diag([1, 1e-6, 1e-2, 1e-4]), [leg, leg.dual()])
    assert_allclose(svd(array, 1, cutoff=1e-7)[1], [1, 1e-2])
    assert_allclose(svd(array, 1, cutoff=1e-7, min_bond=3)[1], [1, 1e-2, 1e-4])


@pytest.mark.parametrize("size", [2, 80])
def test_svd_survives_a_failure_of_the_fast_driver(monkeypatch, size):
    def fail(*_, **__):
        raise np.linalg.LinAlgError

    monkeypatch.setattr(np.linalg, "svd", fail)
    monkeypatch.setattr("scipy.linalg.lapack.dgesdd", lambda *_, **__: (None, None, None, 1))
    values = np.arange(size, 0.0, -1)
    assert_allclose(svd(BlockArray.from_dense(np.diag(values), [Leg([0] * size)] * 2), 1)[1], values)
