import numpy as np
import pytest
import threadpoolctl
from block_samples import generators, groups, random_array, random_leg
from hypothesis import given
from numpy.testing import assert_allclose

from nhtn.blocks import BlockArray, ChargeGroup, Leg, svd, tensordot, threads
from nhtn.blocks.sandwich import LocalMap, enriched, extend, half_apply, mirrored
from nhtn.blocks.stencil import Stencil


def random_stencil(rng, left, index, right):
    dense = random_array(rng, [left, index, index.dual(), right.dual()], 0).to_dense()
    dense *= rng.random(dense.shape) < 0.7
    return dense, Stencil.from_dense(dense, (left, index, right))


def network(rng, group, square=False, bond=9):
    a, b, a_out, b_out = (random_leg(rng, group, rng.integers(1, bond), grouped=True) for _ in range(4))
    if square:
        a_out, b_out = a, b
    w, v = (Leg([0, *random_leg(rng, group).charges], group) for _ in range(2))
    k = random_leg(rng, group, 3)
    dense, stencil = random_stencil(rng, w, k, v)
    left, right = random_array(rng, [a_out, w.dual(), a.dual()], 0), random_array(rng, [b_out, v, b.dual()], 0)
    return left, dense, stencil, right, random_array(rng, [a, k, b], 0), random_array(rng, [a_out, k, b_out], 0)


def check_all_three(rng, group, bond=9):
    left, w, stencil, right, ket, bra = network(rng, group, bond=bond)
    opened = np.einsum("xwa,wykv,akb->xyvb", left.to_dense(), w, ket.to_dense(), optimize=True)
    assert_allclose(half_apply(left, stencil, ket).to_dense(), opened, atol=1e-11)
    expected = np.einsum("xyvb,xyz->zvb", opened, bra.to_dense().conj())
    assert_allclose(extend(left, stencil, ket, bra).to_dense(), expected, atol=1e-11)
    assert_allclose(mirrored(ket).to_dense(), ket.to_dense().T)
    peaks = np.abs(opened).max(axis=(0, 1, 3), initial=0)
    weights = np.r_[1, 1e-3 / (peaks[1:-1] + 1e-150), 0]
    wider = enriched(left, stencil, ket, (0, len(peaks) - 1), -1, 1e-3)
    assert_allclose(wider.to_dense(), opened * weights[:, None] * (peaks > 0)[:, None], atol=1e-11)
    apply = LocalMap(left, stencil, right, ket)
    expected = np.einsum("xyvb,zvb->xyz", opened, right.to_dense())
    assert_allclose(BlockArray(apply(ket.data), apply.legs).to_dense(), expected, atol=1e-11)


@given(generators, groups)
def test_contractions_match_einsum(rng, group):
    check_all_three(rng, group)


@given(generators, groups)
def test_identity_channels_and_diagonal(rng, group):
    left, _, stencil, right, ket, _ = network(rng, group, square=True)
    sides = []
    for side in left, right:
        dense = side.to_dense()
        dense[:, 0, :] = np.eye(len(dense))
        sides.append(BlockArray.from_dense(dense, side.legs))
    plain, skipping = (LocalMap(sides[0], stencil, sides[1], ket, known) for known in [(-1, -1), (0, 0)])
    assert_allclose(skipping(ket.data), plain(ket.data), atol=1e-12)
    assert_allclose(plain.diagonal(), [plain(unit)[i] for i, unit in enumerate(np.eye(plain.size))], atol=1e-12)


@given(generators, groups)
def test_joined_stencils(rng, group):
    w, u, v, k1, k2 = (random_leg(rng, group) for _ in range(5))
    (first, a), (second, b) = random_stencil(rng, w, k1, u), random_stencil(rng, u, k2, v)
    joined = a.joined(b)
    dense = np.zeros((w.size, k1.size * k2.size, k1.size * k2.size, v.size), complex)
    np.add.at(dense, tuple(joined.entries), joined.values)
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
            u, s, vh, _ = svd(array, 1)
            assert_allclose(tensordot(u, vh.scale(s, 0), 1).data, array.data, atol=1e-12)
        assert threadpoolctl.threadpool_info() == before
