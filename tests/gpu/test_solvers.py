"""Each solver with `device="gpu"`, against dense algebra."""

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose
from references import assert_solved, dense_levels, distance, vector, with_fields

import nhtn
from nhtn import models, product_state

H = with_fields(models.hatano_nelson(6, 0.15 + 0.3j, 1 - 0.3j), "n")
c, n = H.chain.op("c"), H.chain.op("n")
HERMITIAN = H + H.dag() + 0.3j * (c[0].dag() * c[3] - c[3].dag() * c[0])
SPINS = models.xxz(4, 0.5)
sm, sz = SPINS.chain.op("sm"), SPINS.chain.op("sz")
L = nhtn.Lindbladian(SPINS, [*sm, 0.7 * sm[0].dag()])
ON_CARD = {"device": "gpu", "method": "mps"}


@pytest.fixture(autouse=True)
def reaches_the_card(card, host_bond):
    host_bond(2)
    card.clear()
    yield
    assert card


@pytest.mark.parametrize("charge", [None, 3])
def test_dmrg2_with_its_noise(charge):
    dmrg = nhtn.DMRG2(HERMITIAN.to_mpo(charge=charge), device="gpu")
    energies, vectors, _ = dense_levels(HERMITIAN, charge)
    assert dmrg.solve(tol=1e-10) and dmrg.energy == pytest.approx(energies[0], abs=1e-9)
    assert distance(nhtn.from_blocks(dmrg.state), vectors[:, 0]) < 1e-5


def test_ground_state_with_both_vectors():
    result, (energies, rights, lefts) = nhtn.ground_state(H, charge=3, vectors="both", **ON_CARD), dense_levels(H, 3)
    assert_solved(result, energies[0])
    assert distance(result.state, rights[:, 0]) < 1e-5 and distance(result.left, lefts[:, 0]) < 1e-5


@pytest.mark.parametrize("solver", ["gvmps", "hvmps"])
def test_the_companion_solvers(solver):
    energies, rights, _ = dense_levels(H, 3)
    result = getattr(nhtn, solver)(H, *energies[: int(solver == "hvmps")], charge=3, device="gpu")
    assert_solved(result, energies[0], 1e-6)
    assert distance(result.state, rights[:, 0]) < 1e-4


def test_a_spectrum_with_its_deflation():
    levels = nhtn.spectrum(H, 2, charge=3, vectors="none", **ON_CARD)
    assert_allclose([level.energy for level in levels], dense_levels(H, 3)[0][:2], atol=1e-8)


def test_an_evolution_with_a_long_term():
    start, generator = product_state(H.chain, [0, 1] * 3), H + c[0].dag() * c[4]
    run = nhtn.evolve(generator, start, [0.3], {"n": n[2]}, 1e-4, **ON_CARD)
    exact = scipy.linalg.expm(-0.3j * generator.to_dense()) @ vector(start)
    exact /= np.linalg.norm(exact)
    assert np.linalg.norm(vector(run.state) - exact) < 1e-4
    assert run["n"][0] == pytest.approx(np.vdot(exact, n[2].to_dense() @ exact), abs=1e-4)


START = product_state(SPINS.chain, [0, 1] * 2)
CALLS = {
    "evolve": lambda **x: nhtn.evolve(L, START, [0.3], {"z": sz}, 1e-4, **x)["z"],
    "thermal_state": lambda **x: nhtn.thermal_state(SPINS, 0.5, tol=1e-4, **x).log_partition,
    "steady_state": lambda **x: nhtn.steady_state(L, tol=1e-4, **x).expect(sz),
    "relaxation": lambda **x: nhtn.relaxation(L, tol=1e-4, **x)[0].energy.real,
    "large_deviations": lambda **x: nhtn.large_deviations(L, [1, 0, 0, 0, 0], [0.2], tol=1e-2, **x).values,
    "trajectories": lambda **x: nhtn.trajectories(L, START, [0.3], {"z": sz}, 2, **x)["z"],
    "correlation": lambda **x: nhtn.correlation(level(), c, c[2].dag(), [0.3], tol=1e-4, **x).values,
    "greens_function": lambda **x: nhtn.greens_function(level(), c[2], c[2].dag(), [9j], tol=1e-3, **x).values,
    "pseudospectrum": lambda **x: nhtn.pseudospectrum(H, [-4.0], 3, **x).values,
}


def level():
    return nhtn.ground_state(HERMITIAN, charge=3, method="exact")


@pytest.mark.parametrize("name", CALLS)
def test_the_others_against_the_matrix(name):
    assert_allclose(CALLS[name](**ON_CARD), CALLS[name](method="exact"), atol=3e-4)
