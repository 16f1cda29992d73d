"""Each operation against `einsum`, on both back ends."""

import numpy as np
import pytest
import scipy.sparse.linalg
import threadpoolctl
from block_samples import generators, groups, random_array, random_leg
from hypothesis import given
from numpy.testing import assert_allclose

from nhtn.blocks import BlockArray, ChargeGroup, Leg, qr, threads
from nhtn.blocks.charges import fused
from nhtn.blocks.compiled.squares import extend_square
from nhtn.blocks.effective import EffectiveOperator
from nhtn.blocks.kernels import contraction
from nhtn.blocks.mpo_tensor import MpoTensor
from nhtn.blocks.ops import expanded, extend, half_apply, merged, mirrored, norm_outside, split
from nhtn.krylov.jacobi_davidson import corrections
from nhtn.krylov.linear_map import fastest

pytestmark = pytest.mark.usefixtures("each_back_end")


def random_mpo_tensor(rng, left, index, right):
    dense = random_array(rng, [left, index, index.dual(), right.dual()], 0).to_dense()
    dense *= rng.random(dense.shape) < 0.7
    return dense, MpoTensor.from_dense(dense, (left, index, right))


def network(rng, group, square=False, bond=9):
    a, b, a_out, b_out = (random_leg(rng, group, rng.integers(1, bond), grouped=True) for _ in range(4))
    if square:
        a_out, b_out = a, b
    w, v = (Leg([0, *random_leg(rng, group).charges], group) for _ in range(2))
    k = random_leg(rng, group, 3)
    dense, mpo_tensor = random_mpo_tensor(rng, w, k, v)
    left, right = random_array(rng, [a_out, w.dual(), a.dual()], 0), random_array(rng, [b_out, v, b.dual()], 0)
    return left, dense, mpo_tensor, right, random_array(rng, [a, k, b], 0), random_array(rng, [a_out, k, b_out], 0)


def check_all_three(rng, group, bond=9):
    left, w, mpo_tensor, right, ket, bra = network(rng, group, bond=bond)
    opened = np.einsum("xwa,wykv,akb->xyvb", left.to_dense(), w, ket.to_dense(), optimize=True)
    assert_allclose(half_apply(left, mpo_tensor, ket).unfuse(1).to_dense(), opened, atol=1e-11)
    expected = np.einsum("xyvb,xyz->zvb", opened, bra.to_dense().conj())
    assert_allclose(extend(left, mpo_tensor, ket, bra).to_dense(), expected, atol=1e-11)
    assert_allclose(mirrored(ket).to_dense(), ket.to_dense().T)
    left, w, mpo_tensor, right, ket, _ = network(rng, group, square=True, bond=bond)
    expected = np.einsum("xwa,wykv,akb,zvb->xyz", left.to_dense(), w, ket.to_dense(), right.to_dense(), optimize=True)
    image = EffectiveOperator(left, mpo_tensor, right, ket)(ket.data)
    assert_allclose(ket.with_data(image).to_dense(), expected, atol=1e-10)


@given(generators, groups)
def test_contractions_match_einsum(rng, group):
    check_all_three(rng, group)


@given(generators, groups)
def test_identity_mpo_indices_and_diagonal(rng, group):
    left, _, mpo_tensor, right, ket, _ = network(rng, group, square=True)
    sides = []
    for side in left, right:
        dense = side.to_dense()
        dense[:, 0, :] = np.eye(len(dense))
        sides.append(BlockArray.from_dense(dense, side.legs))
    plain, skipping = (EffectiveOperator(sides[0], mpo_tensor, sides[1], ket, known) for known in [(-1, -1), (0, 0)])
    assert_allclose(skipping(ket.data), plain(ket.data), atol=1e-12)
    assert_allclose(
        plain.diagonal(),
        [plain(unit)[i] for i, unit in enumerate(np.eye(len(ket.data)))],
        atol=1e-12,
    )


def test_a_plan_that_is_too_long_to_keep_is_made_anew_for_each_product(rng):
    """Enough groups of rows, under a MPO tensor of enough terms, that only some of them have room."""
    bond, index, mpo_index = Leg(np.arange(12).repeat(2)), Leg([0] * 200), Leg([0])
    w, mpo_tensor = random_mpo_tensor(rng, mpo_index, index, mpo_index)
    assert 1 < contraction._MOST_KEPT // len(mpo_tensor.values) < 12
    left, right = (random_array(rng, [leg, mpo_index, leg.dual()], 0) for leg in (bond, bond.dual()))
    ket = random_array(rng, [bond, index, bond.dual()], 0)
    local = EffectiveOperator(left, mpo_tensor, right, ket)
    basis, images = fastest(corrections, local, ket.data, 3, 0j, 0.0, 0.0, 0.0, True)[:2]
    assert len(images) == 3
    for vector, image in zip(basis, images):
        factors = left.to_dense(), w, ket.with_data(vector).to_dense(), right.to_dense()
        expected = np.einsum("xwa,wykv,akb,zvb->xyz", *factors, optimize=True)
        assert_allclose(ket.with_data(image).to_dense(), expected, atol=1e-10)


@given(generators, groups)
def test_terms_that_end_on_the_first_of_two_sites(rng, group):
    """Their products go straight into the result, for all indices of the second site at once."""
    left, first, mpo_tensor, right, ket, _ = network(rng, group, square=True)
    (w, k, v), index = mpo_tensor.legs, random_leg(rng, group, 3)
    first[:, :, :, 1:] *= rng.random((w.size, 1, 1, 1)) < 0.5
    first[:, :, :, 0] *= rng.random((w.size, k.size, k.size)) < 0.6
    second, side = random_mpo_tensor(rng, v, index, v)[0], right.to_dense()
    second[0], side[:, 0] = 0, np.eye(len(side))
    second[0, :, :, 0] = np.diag(rng.choice([1, 1, 1, -1], 3))
    joined = MpoTensor.from_dense(first, mpo_tensor.legs).joined(MpoTensor.from_dense(second, (v, index, v)))
    pair = random_array(rng, [ket.legs[0], joined.legs[1], ket.legs[2]], 0)
    factors = left.to_dense(), first, second, pair.unfuse(1).to_dense(), side
    expected = np.einsum("xwa,wyku,uzlv,aklb,cvb->xyzc", *factors, optimize=True).reshape(pair.shape)
    found = EffectiveOperator(left, joined, BlockArray.from_dense(side, right.legs), pair, (-1, 0))(pair.data)
    assert_allclose(pair.with_data(found).to_dense(), expected, atol=1e-10)


@given(generators, groups)
def test_a_local_map_with_penalties_and_scales(rng, group):
    left, w, mpo_tensor, right, ket, _ = network(rng, group, square=True)
    rows, scales = rng.normal(size=(2, len(ket.data), 2)) @ [1, 1j], np.exp(rng.normal(size=len(ket.data)))
    plain = ket.with_data(ket.data / scales)
    image = np.einsum("xwa,wykv,akb,zvb->xyz", left.to_dense(), w, plain.to_dense(), right.to_dense(), optimize=True)
    expected = BlockArray.from_dense(image, ket.legs).data + np.einsum("ri,rj,j->i", rows, rows.conj(), plain.data)
    found = EffectiveOperator(left, mpo_tensor, right, ket, penalties=rows, scales=scales)(ket.data)
    assert_allclose(found, scales * expected, atol=1e-9)


def test_scipys_solvers_take_an_effective_operator(rng):
    left, _, mpo_tensor, right, ket, _ = network(rng, ChargeGroup(2), square=True)
    operator, source = EffectiveOperator(left, mpo_tensor, right, ket), ket.data + 1j
    solution, failed = scipy.sparse.linalg.gmres(operator, source, rtol=1e-10, restart=len(source))
    assert not failed
    assert_allclose(operator(solution), source, atol=1e-8)
    with pytest.raises(ValueError, match="entries"):
        operator(source[1:])


def neighbours(rng, group, first_bond):
    y, z = (random_leg(rng, group, rng.integers(1, 9), grouped=True) for _ in range(2))
    k, m = random_leg(rng, group, 3), random_leg(rng, group, 2)
    return random_array(rng, [first_bond, k, y.dual()], 0), random_array(rng, [y, m, z], 0), fused([k, m])


@given(generators, groups)
def test_merging_and_what_lies_outside_an_isometry(rng, group):
    first, second, middle = neighbours(rng, group, random_leg(rng, group, 7, grouped=True))
    pair = merged(first, second, middle)
    assert_allclose(pair.unfuse(1).to_dense(), np.einsum("xky,ylz->xklz", first.to_dense(), second.to_dense()))
    isometry, other = qr(first, 2)[0], random_array(rng, pair.legs, 0)
    u, dense = isometry.to_dense(), other.unfuse(1).to_dense()
    outside = dense - np.einsum("xky,aby,ablz->xklz", u, u.conj(), dense)
    assert norm_outside(isometry, other) == pytest.approx(np.linalg.norm(outside), abs=1e-12)
    assert norm_outside(isometry, pair) < 1e-12


@given(generators, groups)
def test_the_factors_of_a_qr_go_straight_into_products(rng, group):
    first, second, middle = neighbours(rng, group, random_leg(rng, group, 7, grouped=True))
    isometry, rest = qr(first, 2)
    found = merged(isometry, merged(rest, second), middle).unfuse(1).to_dense()
    assert_allclose(found, np.einsum("xky,ylz->xklz", first.to_dense(), second.to_dense()), atol=1e-12)


@given(generators, groups)
def test_mpo_tensors_of_one_pattern_keep_their_own_values_and_add_up_repeats(rng, group):
    left, w, mpo_tensor, _, ket, _ = network(rng, group)
    twice = MpoTensor.from_entries(
        np.tile(w.nonzero(), 2), np.r_[mpo_tensor.values, 2j * mpo_tensor.values], mpo_tensor.legs
    )
    opened = np.einsum("xwa,wykv,akb->xyvb", left.to_dense(), w, ket.to_dense(), optimize=True)
    for other, factor in (mpo_tensor, 1), (MpoTensor.from_dense(3 * w, mpo_tensor.legs), 3), (twice, 1 + 2j):
        assert_allclose(half_apply(left, other, ket).unfuse(1).to_dense(), factor * opened, atol=1e-11)


@given(generators, groups)
def test_an_expanded_pair_has_the_density_matrix_of_its_mpo_indices(rng, group):
    first, second, middle = neighbours(rng, group, random_leg(rng, group, 7, grouped=True))
    pair, (bond, index, _) = merged(first, second, middle).unfuse(1), first.legs
    w, v = (Leg([0, *random_leg(rng, group).charges, 0], group) for _ in range(2))
    (dense, mpo_tensor), left = random_mpo_tensor(rng, w, index, v), random_array(rng, [bond, w.dual(), bond.dual()], 0)
    opened = np.einsum("xwa,wykv,aklb->xyvlb", left.to_dense(), dense, pair.to_dense(), optimize=True)
    peaks = np.abs(opened).max(axis=(0, 1, 3, 4), initial=0)
    weights = np.r_[1, 1e-2 / (peaks[1:-1] + 1e-150), 0] * (peaks > 0)
    wider = expanded(left, mpo_tensor, pair, (0, len(peaks) - 1), -1, 1e-2).to_dense()
    wider = wider.reshape(*wider.shape[:3], -1)
    expected = np.einsum("xyvlb,v,pqvlb->vxypq", opened, weights**2, opened.conj(), optimize=True)
    assert_allclose(np.einsum("xyvc,pqvc->vxypq", wider, wider.conj()), expected, atol=1e-10)


@given(generators, groups)
def test_the_gram_matrix_of_an_operators_mpo_indices(rng, group):
    left, w, mpo_tensor, _, ket, _ = network(rng, group)

    def gram_of(vectors, mpo_indices, bond):
        charges, flat = fused([mpo_indices, bond]).charges, vectors.reshape(-1, mpo_indices.size * bond.size)
        order = np.argsort(charges, kind="stable")
        legs = Leg(charges[order], group).dual(), mpo_indices, bond
        return BlockArray.from_dense((flat.conj().T @ flat)[order].reshape(-1, mpo_indices.size, bond.size), legs)

    opened = np.einsum("xwa,wykv,akb->xyvb", left.to_dense(), w, ket.to_dense(), optimize=True)
    found = extend_square(gram_of(left.to_dense(), *left.legs[1:]), mpo_tensor, ket)
    assert_allclose(found.to_dense(), gram_of(opened, mpo_tensor.legs[2].dual(), ket.legs[2]).to_dense(), atol=1e-9)


@given(generators, groups)
def test_joined_mpo_tensors(rng, group):
    w, u, v, k1, k2 = (random_leg(rng, group) for _ in range(5))
    (first, a), (second, b) = random_mpo_tensor(rng, w, k1, u), random_mpo_tensor(rng, u, k2, v)
    inputs, outputs, sources, coefficients = a.joined(b).program
    dense = np.zeros((w.size, k1.size * k2.size, k1.size * k2.size, v.size), complex)
    for out, right, start, stop in outputs:
        left, taken = inputs[sources[start:stop], :2].T
        dense[left, out, taken, right] = coefficients[start:stop]
    assert_allclose(dense, np.einsum("wabu,ucdv->wacbdv", first, second).reshape(dense.shape), atol=1e-13)


@pytest.mark.parametrize("group", [ChargeGroup(1), ChargeGroup(None)])
def test_threads_give_the_same_numbers_and_restore_the_settings(monkeypatch, group):
    monkeypatch.setattr(threads, "_GRAIN", 1)
    rng = np.random.default_rng(0)
    with threadpoolctl.threadpool_limits(2):
        before = threadpoolctl.threadpool_info()
        with threads.single_threaded_blas():
            assert threads.workers(1e9) == 2
            for _ in range(5):
                check_all_three(rng, group, bond=25)
            array = random_array(rng, [random_leg(rng, group, 12) for _ in range(2)])
            isometry, rest, _ = split(array, 1, 99, 0.0)
            assert_allclose((isometry @ rest).data, array.data, atol=1e-12)
        assert threadpoolctl.threadpool_info() == before
