"""Operators on quimb states, in both kinds of array."""

import numpy as np
import pytest
import quimb.tensor as qtn
from block_samples import generators
from hypothesis import given, strategies
from numpy.testing import assert_allclose
from references import EVERY_SITE, vector

import nhtn
from nhtn.blocks import BlockArray
from nhtn.networks.exchange import as_state, to_quimb
from nhtn.networks.state import random_state, superposed
from nhtn.operators.sector import Sector

LADDERS = {"fermion": "c", "spinful": "c_down", "spin-1": "sp", "boson": "b", "clock": "x", "paired": "c"}


def sample(name, rng):
    H, charge = EVERY_SITE[name]
    sector = Sector(H.chain.sites, charge)
    psi = (0.3 - 2j) * to_quimb(superposed(random_state(sector, 5, rng), random_state(sector, 5, rng), [1, 1j])[0])
    psi.gauge_all_random_(seed=0)
    return psi, nhtn.to_blocks(psi, H.chain, charge)


@given(generators, strategies.sampled_from(list(LADDERS)))
def test_operators_act_and_are_measured_as_their_matrices_are(rng, name):
    H, charge = EVERY_SITE[name]
    ladders, (ket, block_ket), (bra, block_bra) = H.chain.op(LADDERS[name]), sample(name, rng), sample(name, rng)
    i, j = rng.integers(len(H.chain), size=2)
    moving, x, y = ladders[i] * (2j + ladders[j].dag() * ladders[j]) - ladders[j], vector(ket), vector(bra)
    assert_allclose(vector(nhtn.from_blocks(block_ket)), x, atol=1e-10)
    for psi, kind in (ket, np.ndarray), (block_ket, BlockArray):
        for operator in H + 3, moving, 0 * H:
            assert {type(tensor.data) for tensor in operator @ psi} == {kind}
            assert_allclose(vector(operator @ psi), operator.to_dense() @ x, atol=1e-10)
    ops = [[H, H.to_mpo()], [H.to_mpo(charge=charge), (moving + 1).to_mpo()]]
    matrices = np.array([[H.to_dense()] * 2, [H.to_dense(), (moving + 1).to_dense()]])
    for right, left in (ket, bra), (block_ket, block_bra), (block_ket, bra):
        assert_allclose(nhtn.expect(ops, right, left), matrices @ x @ y.conj() / np.vdot(y, x), atol=1e-7)
    assert nhtn.expect(H, block_ket) == pytest.approx(x.conj() @ H.to_dense() @ x / np.vdot(x, x))


def test_block_networks_go_wherever_dense_ones_do(rng):
    H, charge = EVERY_SITE["spinful"]
    result = nhtn.ground_state(H.to_mpo(charge=charge), p0=sample("spinful", rng)[1])
    assert result.energy == pytest.approx(nhtn.ground_state(H, charge=charge).energy)
    assert result.expect(H.to_mpo(), "biorthogonal") == pytest.approx(result.energy)
    assert nhtn.fidelity(result, nhtn.to_blocks(result.state, H.chain, {"N": 3, "Sz": 0.5})) == pytest.approx(1)
    assert nhtn.gvmps(nhtn.to_blocks(H.to_mpo(), H.chain, charge), p0=result).energy == pytest.approx(result.energy)
    assert isinstance(nhtn.expect(qtn.MPO_ham_heis(4), qtn.MPS_neel_state(4)), float)


@given(generators, strategies.sampled_from(list(LADDERS)))
def test_a_sum_of_block_states_is_measured_though_its_bonds_are_not_grouped(rng, name):
    H, total = EVERY_SITE[name][0], sample(name, rng)[1] + sample(name, rng)[1]
    dense = vector(nhtn.from_blocks(total))
    assert nhtn.expect(H, total) == pytest.approx(np.vdot(dense, H.to_dense() @ dense) / np.vdot(dense, dense))
    assert_allclose(abs(np.vdot(vector(to_quimb(as_state(total, "sum"))), dense)), np.linalg.norm(dense))


def test_single_precision_states_keep_their_charge(rng):
    (H, charge), psi = EVERY_SITE["spinful"], sample("spinful", rng)[0]
    single = psi.astype("complex64")
    assert_allclose(vector(nhtn.to_blocks(single, H.chain, charge)), vector(psi), atol=1e-5 * psi.norm())
    assert nhtn.ground_state(H, charge=charge, p0=single).converged


def test_a_norm_beyond_the_range_of_floats_survives():
    chain = nhtn.Chain(nhtn.Spin(), 4)
    psi = nhtn.product_state(chain, [0, 1, 1, 0])
    psi.exponent = 500.0
    assert (chain.op("sz")[0] @ nhtn.to_blocks(psi, chain, 0)).exponent == 500


CHAIN = nhtn.Chain(nhtn.Spin(), 3)
UP = nhtn.product_state(CHAIN, [0, 0, 1])


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: CHAIN.op("sz")[0] * UP, TypeError, "use operator @ state"),
        (lambda: CHAIN.op("sz")[0] @ CHAIN.op("sz")[1], TypeError, r"with \*"),
        (lambda: CHAIN.op("sx")[0] @ nhtn.to_blocks(UP, CHAIN, 1), ValueError, "several different amounts"),
        (lambda: CHAIN.op("sx")[0] @ qtn.MPS_neel_state(4), ValueError, "length 4"),
        (lambda: nhtn.to_blocks(UP, CHAIN, 3), ValueError, "does not have the charge 3"),
        (lambda: nhtn.product_state(CHAIN, [0, 2, 0]), ValueError, "site 1 has the basis states 0 to 1"),
        (lambda: nhtn.product_state(CHAIN, [0]), ValueError, "each of the 3 sites"),
        (lambda: nhtn.expect(CHAIN.op("sz"), qtn.MPS_neel_state(4)), ValueError, "length 4"),
        (
            lambda: nhtn.expect(CHAIN.op("sz"), UP, nhtn.product_state(CHAIN, [0, 0, 0])),
            ZeroDivisionError,
            "orthogonal",
        ),
        (lambda: nhtn.expect(CHAIN.op("sz"), CHAIN.op("sp")[0] @ UP), ValueError, "zero vector"),
    ],
)
def test_bad_input(call, error, words):
    with pytest.raises(error, match=words):
        call()
