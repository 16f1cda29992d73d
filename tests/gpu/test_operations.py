"""Operations and Krylov methods on the card, against dense algebra."""

import numpy as np
import pytest
import scipy.linalg
from block_samples import generators, groups, random_array, random_leg
from hypothesis import given, settings
from numpy.testing import assert_allclose

from nhtn import krylov
from nhtn.blocks import BlockArray, ChargeGroup, Leg, devices, ops, placement
from nhtn.blocks.effective import EffectiveOperator
from nhtn.blocks.mpo_tensor import MpoTensor


@pytest.fixture(autouse=True, scope="module")
def everything_on_the_card(card):
    with pytest.MonkeyPatch.context() as patch, devices.using("gpu"):
        patch.setattr(placement, "HOST_BOND", 0)
        yield


def dense(array):
    assert devices.is_on_card(array.data)
    return placement.on_host(array).to_dense()


def network(rng, group, size=None):
    a, b = (random_leg(rng, group, size or rng.integers(1, 9), grouped=True) for _ in range(2))
    (w, v), k = (Leg([0, *random_leg(rng, group).charges], group) for _ in range(2)), random_leg(rng, group, 3)
    middle = random_array(rng, [w, k, k.dual(), v.dual()], 0).to_dense()
    legs = [a, w.dual(), a.dual()], [b, v, b.dual()], [a, k, b]
    left, right, ket = (placement.placed(random_array(rng, x, 0)) for x in legs)
    return left, middle, MpoTensor.from_dense(middle, (w, k, v)), right, ket


@settings(max_examples=15)
@given(generators, groups)
def test_contractions_match_einsum(rng, group):
    left, middle, mpo_tensor, right, ket = network(rng, group)
    opened = np.einsum("xwa,wykv,akb->xyvb", dense(left), middle, dense(ket), optimize=True)
    assert_allclose(dense(ops.half_apply(left, mpo_tensor, ket).unfuse(1)), opened, atol=1e-11)
    extended = np.einsum("xyvb,xyz->zvb", opened, dense(ket).conj())
    assert_allclose(dense(ops.extend(left, mpo_tensor, ket, ket)), extended, atol=1e-11)
    operator = EffectiveOperator(left, mpo_tensor, right, ket)
    image = np.einsum("xyvb,zvb->xyz", opened, dense(right))
    assert_allclose(dense(ket.with_data(operator(ket.data))), image, atol=1e-10)
    diagonal = np.einsum("awa,wkkv,bvb->akb", dense(left), middle, dense(right)) * (dense(ket) != 0)
    assert_allclose(dense(ket.with_data(operator.diagonal())), diagonal, atol=1e-10)


@pytest.mark.parametrize("is_full", [False, True])
@pytest.mark.parametrize("kept", [3, 9, 13])
def test_a_split_resolves_values_far_below_those_of_a_gram_matrix(rng, kept, is_full):
    values, leg = 10.0 ** -np.arange(16), Leg([0] * 16)
    u, v = (np.linalg.qr(rng.normal(size=(16, 16)) + 1j * rng.normal(size=(16, 16)))[0] for _ in range(2))
    array = placement.placed(BlockArray.from_dense(matrix := (u * values) @ v, (leg, leg)))
    limits = (kept, 0.0) if is_full else (16, 10 * values[kept] ** 2)
    isometry, rest, discarded = ops.split(array, 1, *limits, is_full=is_full)
    assert_allclose(dense(isometry).conj().T @ dense(isometry), np.eye(kept), atol=1e-13)
    assert np.linalg.norm(dense(isometry) @ dense(rest) - matrix) == pytest.approx(values[kept], rel=0.02, abs=0)
    assert discarded == pytest.approx(values[kept] ** 2, rel=0.04, abs=0)


def test_the_exponential_and_gmres(rng):
    left, _, mpo_tensor, right, ket = network(rng, ChargeGroup(2), 3)
    operator, start = EffectiveOperator(left, mpo_tensor, right, ket), devices.on_host(ket.data)
    matrix = np.transpose([devices.on_host(operator(devices.on_card(x))) for x in np.eye(len(start))])

    def result(vector):
        assert devices.is_on_card(vector)
        return devices.on_host(vector)

    log, vector = krylov.Exponential(0.1, 1e-13)(operator, ket.data)
    assert_allclose(np.exp(log) * result(vector), scipy.linalg.expm(0.1 * matrix) @ start / np.linalg.norm(start))
    solution = krylov.GMRES(1e-12, 1e-12)(operator, ket.data, ket.data + 0j)
    assert_allclose(matrix @ result(solution), start, atol=1e-8)
