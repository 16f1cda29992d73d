import numpy as np
import pytest
from block_samples import generators, groups, random_array, random_leg
from hypothesis import given, strategies
from numpy.testing import assert_allclose, assert_array_equal

from nhtn.blocks import BlockArray, ChargeGroup, Leg, qr, svd, tensordot
from nhtn.blocks.array import direct_sum, split_sum
from nhtn.blocks.factorize import singular_values
from nhtn.blocks.ops import merged, qr_with_logs, split, triangle

pytestmark = pytest.mark.usefixtures("each_back_end")


def sample(rng, group, least=1):
    return random_array(rng, [random_leg(rng, group) for _ in range(rng.integers(least, 5))])


@given(generators, strategies.lists(strategies.sampled_from([None, 2, 3, 7]), min_size=1, max_size=5))
def test_packing_is_additive_and_invertible(rng, moduli):
    group, (a, b) = ChargeGroup(*moduli), rng.integers(-500, 500, (2, 7, len(moduli)))
    expected = [[x % n if n else x for x, n in zip(row, moduli)] for row in a - b]
    assert_array_equal(group.unpack(group.wrap(group.pack(a) - group.pack(b))), expected)


@given(generators, groups)
def test_the_stored_entries_are_those_whose_charges_add_up(rng, group):
    array = sample(rng, group)
    for index in np.ndindex(array.shape):
        excess = sum(group.unpack(leg.charges[i]) for leg, i in zip(array.legs, index)) - group.unpack(array.flux)
        assert bool(array.to_dense()[index]) == (not any(x % n if n else x for x, n in zip(excess, group.moduli)))


def test_legs_of_different_groups_and_bad_charges_are_refused():
    with pytest.raises(ValueError, match="different charge groups"):
        BlockArray.zeros([Leg([0, 1], ChargeGroup(2)), Leg([0, 1], ChargeGroup(3))])
    with pytest.raises(ValueError, match="needs an integer"):
        Leg([0.5, -0.5])
    with pytest.raises(ValueError, match="modulus"):
        ChargeGroup(0)


def test_only_allowed_entries_are_stored():
    leg = Leg(np.arange(50).repeat(4))
    assert BlockArray.zeros([leg, leg.dual()]).data.size == 50 * 16


@pytest.mark.parametrize("data", [(np.arange(4) + 1j).real, np.arange(4), np.arange(4, dtype=np.complex64)])
def test_other_entries_may_be_any_view_or_type_but_not_any_number(data):
    array = BlockArray.zeros([Leg([0, 0]), Leg([0]), Leg([0, 0])])
    matrix = BlockArray.from_dense(np.ones((2, 2)), [Leg([0, 0])] * 2)
    assert_array_equal(merged(matrix, array.with_data(data)).data, [2, 4, 2, 4])
    with pytest.raises(ValueError, match="stores 4 entries"):
        array.with_data(data[:3])


def test_forbidden_entries_are_refused():
    with pytest.raises(ValueError, match="forbid"):
        BlockArray.from_dense(np.ones((2, 2)), [Leg([0, 1]), Leg([0, -1])])


@given(generators, groups)
def test_transpose_conjugate_and_fuse(rng, group):
    array = sample(rng, group, least=2)
    dense, order = array.to_dense(), rng.permutation(array.ndim)
    assert_array_equal(BlockArray.from_dense(dense, array.legs, array.flux).data, array.data)
    assert_array_equal(array.transpose(order).to_dense(), dense.transpose(order))
    assert_array_equal(array.conj().to_dense(), dense.conj())
    fused = array.fuse(order[:1], order[1:])
    assert_array_equal(fused.to_dense(), dense.transpose(order).reshape(dense.shape[order[0]], -1))
    if array.ndim > 2:
        assert_array_equal(fused.unfuse(1).to_dense(), dense.transpose(order))


@given(generators, groups)
def test_scale(rng, group):
    array = sample(rng, group)
    axis = rng.integers(array.ndim)
    stop = rng.integers(axis + 1, array.ndim + 1)
    weights = rng.normal(size=array.shape[axis:stop])
    expected = array.to_dense() * weights.reshape(weights.shape + (1,) * (array.ndim - stop))
    assert_allclose(array.scale(weights, axis).to_dense(), expected)


@given(generators, groups)
def test_tensordot(rng, group):
    a = sample(rng, group)
    shared = rng.permutation(a.ndim)[: rng.integers(a.ndim + 1)]
    legs = [a.legs[axis].dual() for axis in shared] + [random_leg(rng, group) for _ in range(rng.integers(3))]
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


@given(generators, groups)
def test_qr(rng, group):
    array = sample(rng, group, least=2)
    cut = int(rng.integers(1, array.ndim))
    q, r = qr(array, cut)
    matrix = q.to_dense().reshape(-1, q.shape[-1])
    assert_allclose(matrix.conj().T @ matrix, np.eye(q.shape[-1]), atol=1e-13)
    assert_allclose(tensordot(q, r, 1).to_dense(), array.to_dense(), atol=1e-13)


@given(generators, groups, strategies.integers(1, 6))
def test_truncation_is_optimal_across_blocks(rng, group, max_bond):
    array = sample(rng, group, least=2)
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


@given(generators, groups, strategies.sampled_from([0.0, 1e-12]), strategies.integers(1, 6))
def test_split_agrees_with_the_svd_by_either_route(rng, group, cutoff, max_bond):
    array = sample(rng, group, least=2)
    u, s, vh, discarded = svd(array, 1, max_bond)
    isometry, rest, lost = split(array, 1, max_bond, cutoff)
    assert lost == pytest.approx(discarded, abs=1e-11)
    assert_allclose((isometry @ rest).to_dense(), (u @ vh.scale(s, 0)).to_dense(), atol=1e-6)


@pytest.mark.parametrize("tail", [1e-3, 1e-11])
def test_a_split_that_is_said_to_be_full_still_resolves_a_faint_loss(rng, tail):
    u, v = (np.linalg.qr(rng.normal(size=(6, 6)))[0] for _ in range(2))
    array = BlockArray.from_dense(u * [1, 1, tail, tail, 0, 0] @ v, [Leg([0] * 6)] * 2)
    assert split(array, 1, 2, 0.0, is_full=True)[2] == pytest.approx(tail**2, rel=1e-3, abs=0)


@pytest.mark.parametrize("phase", [0, 1j])
@pytest.mark.parametrize("rows", [9, 14, 20, 90])
def test_a_split_keeps_a_faint_tail_whichever_side_is_longer(rng, rows, phase):
    values = np.r_[np.logspace(0, -7, 8), 0]
    u, v = (np.linalg.qr(rng.normal(size=(n, 9)) + phase * rng.normal(size=(n, 9)))[0] for n in (rows, 12))
    dense = u * values @ v.T / np.linalg.norm(values)
    isometry, rest, lost = split(BlockArray.from_dense(dense, [Leg([0] * rows), Leg([0] * 12)]), 1, 9, 5e-12)
    found = isometry.to_dense()
    assert_allclose(found.conj().T @ found, np.eye(6), atol=1e-14)
    assert np.linalg.norm(dense - found @ rest.to_dense()) ** 2 == pytest.approx(1e-12, rel=0.01, abs=0)
    assert lost == pytest.approx(1e-12, rel=0.01, abs=0)


@given(generators, groups)
def test_triangle_and_weighted_qr(rng, group):
    array = random_array(rng, [random_leg(rng, group) for _ in range(3)])
    assert_allclose(np.abs(triangle(array, 2).data), np.abs(qr(array, 2)[1].data), atol=1e-13)
    logs = 3 * rng.normal(size=array.shape[:2])
    isometry, rest, factors = qr_with_logs(array, logs + 1e4)
    expected = array.to_dense() * np.exp(logs)[..., None]
    assert_allclose(
        (isometry @ rest.scale(np.exp(factors - 1e4), 0)).to_dense(), expected, atol=1e-10 * np.exp(logs.max())
    )


@given(generators, groups)
def test_direct_sums(rng, group):
    site = random_leg(rng, group)
    a, b = (random_array(rng, [site, random_leg(rng, group)], 0) for _ in range(2))
    total = direct_sum(a, b, [1])
    assert_array_equal(total.to_dense(), np.hstack([a.to_dense(), b.to_dense()]))
    assert_array_equal(split_sum(total, a.legs[1], b.legs[1])[1].to_dense(), b.to_dense())
