import numpy as np
import pytest
import threadpoolctl
from block_samples import generators, random_array, random_leg
from hypothesis import given, strategies
from numpy.testing import assert_allclose

from nhtn.blocks import BlockArray, Leg, svd, tensordot, threads
from nhtn.blocks.sandwich import LocalMap, extend, half_apply
from nhtn.blocks.stencil import Stencil

components = strategies.integers(0, 2)


def random_stencil(rng, left, index, right):
    dense = random_array(rng, [left, index, index.dual(), right.dual()], 0).to_dense()
    dense *= rng.random(dense.shape) < 0.7
    return dense, Stencil.from_dense(dense, (left, index, right))


def network(rng, components, square=False, bond=9):
    a, b, a_out, b_out = (random_leg(rng, components, rng.integers(1, bond), grouped=True) for _ in range(4))
    if square:
        a_out, b_out = a, b
    w, v = (Leg([0, *random_leg(rng, components).charges]) for _ in range(2))
    k = random_leg(rng, components, 3)
    dense, stencil = random_stencil(rng, w, k, v)
    left, right = random_array(rng, [a_out, w.dual(), a.dual()], 0), random_array(rng, [b_out, v, b.dual()], 0)
    return left, dense, stencil, right, random_array(rng, [a, k, b], 0), random_array(rng, [a_out, k, b_out], 0)


def check_all_three(rng, components, bond=9):
    left, w, stencil, right, ket, bra = network(rng, components, bond=bond)
    opened = np.einsum("xwa,wykv,akb->xyvb", left.to_dense(), w, ket.to_dense(), optimize=True)
    assert_allclose(half_apply(left, stencil, ket).to_dense(), opened, atol=1e-11)
    expected = np.einsum("xyvb,xyz->zvb", opened, bra.to_dense().conj())
    assert_allclose(extend(left, stencil, ket, bra).to_dense(), expected, atol=1e-11)
    apply = LocalMap(left, stencil, right, ket)
    expected = np.einsum("xyvb,zvb->xyz", opened, right.to_dense())
    assert_allclose(BlockArray(apply(ket.data), apply.legs).to_dense(), expected, atol=1e-11)


@given(generators, components)
def test_contractions_match_einsum(rng, components):
    check_all_three(rng, components)


@given(generators, components)
def test_identity_channels_and_diagonal(rng, components):
    left, _, stencil, right, ket, _ = network(rng, components, square=True)
    sides = []
    for side in left, right:
        dense = side.to_dense()
        dense[:, 0, :] = np.eye(len(dense))
        sides.append(BlockArray.from_dense(dense, side.legs))
    plain, skipping = (LocalMap(sides[0], stencil, sides[1], ket, known) for known in [(-1, -1), (0, 0)])
    assert_allclose(skipping(ket.data), plain(ket.data), atol=1e-12)
    assert_allclose(plain.diagonal(), [plain(unit)[i] for i, unit in enumerate(np.eye(plain.size))], atol=1e-12)


@given(generators, components)
def test_joined_stencils(rng, components):
    w, u, v, k1, k2 = (random_leg(rng, components) for _ in range(5))
    (first, a), (second, b) = random_stencil(rng, w, k1, u), random_stencil(rng, u, k2, v)
    joined = a.joined(b)
    dense = np.zeros((w.size, k1.size * k2.size, k1.size * k2.size, v.size), complex)
    dense[tuple(joined.entries)] = joined.values
    assert_allclose(dense, np.einsum("wabu,ucdv->wacbdv", first, second).reshape(dense.shape), atol=1e-13)


@pytest.mark.parametrize("components", [0, 1])
def test_threads_give_the_same_numbers_and_restore_the_settings(monkeypatch, components):
    monkeypatch.setattr(threads, "_GRAIN", 1)
    rng = np.random.default_rng(components)
    with threadpoolctl.threadpool_limits(2):
        before = threadpoolctl.threadpool_info()
        with threads.single_threaded_blas():
            assert threads.workers(1e9) == 2
            for _ in range(5):
                check_all_three(rng, components, bond=25)
            array = random_array(rng, [random_leg(rng, components, 12) for _ in range(2)])
            u, s, vh, _ = svd(array, 1)
            assert_allclose(tensordot(u, vh.scale(s, 0), 1).data, array.data, atol=1e-12)
        assert threadpoolctl.threadpool_info() == before
