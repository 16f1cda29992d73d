import numpy as np
import pytest
import quimb.tensor as qtn
from numpy.testing import assert_allclose
from references import EVERY_SITE, assert_honest, assert_solved, dense_levels, distance, lossy

import nhtn
from nhtn import ConvergenceWarning, exact, ground_state, models


@pytest.mark.parametrize(("which", "theta"), [("SR", np.pi), ("LR", 0), ("SI", -np.pi / 2), ("LI", np.pi / 2)])
def test_directions(which, theta):
    H, charge = EVERY_SITE["boson"]
    assert_solved(ground_state(H, charge=charge, which=which), dense_levels(H, charge, theta)[0][0])


def test_both_vectors_of_a_chain_that_needs_scouting():
    H = lossy(14, 0.1, 1, 1) + models.hatano_nelson(14, 0.3j, 1 - 0.5j, periodic=True)
    (energy,), right = exact.eigenpairs(H, charge=7, theta=2.9)
    left = exact.eigenpairs(H.dag(), charge=7, theta=-2.9).vectors
    result = ground_state(H, charge=7, theta=2.9, vectors="both")
    assert_solved(result, energy)
    assert max(distance(result.state, right[:, 0]), distance(result.left, left[:, 0])) <= result.state_error


def test_a_conjugate_pair_of_a_real_chain_and_the_same_seed():
    H = models.hatano_nelson(14, 0.5, periodic=True)
    energy = exact.free_fermions(H, charge=6).energy
    first, second = (ground_state(H, charge=6, seed=5, vectors="none") for _ in range(2))
    assert_solved(first, complex(energy.real, np.copysign(energy.imag, first.energy.imag)))
    assert abs(energy.imag) > 0.5
    assert (first.energy, first.history) == (second.energy, second.history)


def test_biorthogonal_values_under_a_strong_skin_effect():
    H = models.hatano_nelson(24, 2.0)
    n, reference = H.chain.op("n"), exact.free_fermions(H, charge=7)
    result = ground_state(H, charge=7, vectors="none")
    assert reference.overlap < 1e-50
    assert_solved(result, reference.energy)
    assert_allclose(result.expect(n, "biorthogonal"), reference.density("biorthogonal"), atol=1e-6)
    assert result.expect(H, "biorthogonal") == pytest.approx(result.energy)
    assert result.state is result.left is None
    with pytest.raises(ValueError, match="vectors='none'"):
        result.expect(n)


def test_without_balancing_the_skin_effect_is_reported():
    H = models.hatano_nelson(24, 0.6)
    with pytest.warns(ConvergenceWarning):
        result = ground_state(H, charge=12, balance=False, max_bond=16, vectors="none")
    assert_honest(result, exact.free_fermions(H, charge=12).energy)


@pytest.mark.parametrize("seed", range(8))
def test_an_exceptional_point(seed):
    H = models.ssh(8, 0.5, 1)
    result = ground_state(H, charge=8, seed=seed)
    assert_solved(result, -7)
    # Of the two edge states only the left one is an eigenvector.
    assert result.expect(H.chain.op("n")[0]) == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize(("factor", "constant"), [(1e9, 0), (1e-9, 0), (1, 1e4j)])
def test_units_do_not_matter(factor, constant):
    H = lossy(14, 0.2)
    result = ground_state(factor * H + constant, charge=7)
    assert result.converged
    assert result.energy_error < 2e-8 * factor
    assert (result.energy - constant) / factor == pytest.approx(exact.free_fermions(H, charge=7).energy, abs=1e-8)


def test_a_particle_finds_its_well_across_a_disordered_chain():
    rng, H = np.random.default_rng(3), models.hatano_nelson(36, 0)
    H += sum((4 * rng.uniform(-1, 1) - 2j * rng.random()) * n for n in H.chain.op("n"))
    for seed in range(2):
        result = ground_state(H, charge=15, tol=1e-6, vectors="none", seed=seed)
        assert_solved(result, exact.free_fermions(H, charge=15).energy, 1e-6)


@pytest.mark.parametrize("disorder", [1, 5, 6])
def test_a_droplet_finds_its_place_across_a_disordered_chain(disorder):
    rng, H = np.random.default_rng(disorder), models.hatano_nelson(16, 0.2, -4 + 0.5j)
    H += sum(0.5 * rng.normal() * n for n in H.chain.op("n"))
    assert_solved(ground_state(H, charge=5), exact.eigenpairs(H, charge=5).energies[0])


def test_hidden_sectors():
    H = lossy(16, 0.1, 1, 1) + 0.7 * sum(nhtn.Chain(nhtn.Fermion(), 16).op("n"))
    assert_solved(ground_state(H, vectors="none"), exact.free_fermions(H).energy)
    assert_solved(ground_state(models.xxz(14, -2)), -6.5)


def test_second_neighbour_hopping_only_from_a_start_on_one_sublattice():
    c = nhtn.Chain(nhtn.Fermion(), 14).op("c")
    H = sum(1.1 * c[i].dag() * c[i + 2] + 0.9 * c[i + 2].dag() * c[i] for i in range(12))
    start = qtn.MPS_computational_state("10" * 7)
    assert_solved(ground_state(H, charge=7, p0=start, vectors="none"), exact.free_fermions(H, charge=7).energy)


@pytest.mark.parametrize("length", [16, 22])
def test_a_splitting_that_truncation_would_hide(length):
    modes = np.linalg.svd(0.5 * np.eye(length) + np.eye(length, k=1), compute_uv=False)
    result = ground_state(models.yang_lee(length, 0.5, 0))
    assert_solved(result, -modes.sum(), 1e-9)
    assert_allclose(result.expect(result.chain.op("sz")), 0, atol=1e-3)


def test_a_plain_quimb_mpo():
    spins, energy = nhtn.Chain(nhtn.Spin(), 14), exact.eigenpairs(models.xxz(14, 1), charge=0).energies[0]
    assert_solved(ground_state(qtn.MPO_ham_heis(14), charge=0, chain=spins), energy)
    free = ground_state(qtn.MPO_ham_heis(14))
    assert free.expect(models.xxz(14, 1)) == pytest.approx(energy)


@pytest.mark.parametrize(
    ("limit", "words"),
    [({"max_bond": 6}, "bond is too small.*max_bond=6"), ({"max_sweeps": 2}, "sweeps were used up.*max_sweeps=2")],
)
def test_starved_runs_say_why(limit, words):
    H = lossy(20, 0.1, 0.5, 0.5)
    with pytest.warns(ConvergenceWarning, match=f"energy fell short.*{words}"):
        result = ground_state(H, charge=10, **limit)
    assert not result.converged
    assert "NOT CONVERGED" in repr(result)
    assert result.state.max_bond() <= limit.get("max_bond", 256)
    assert len(result.history) <= limit.get("max_sweeps", 80)
    assert_honest(result, exact.free_fermions(H, charge=10).energy)


def test_gvmps_takes_over_where_sweeps_of_the_operator_stall(monkeypatch):
    monkeypatch.setattr("nhtn.eigen.refine.vector.JacobiDavidson", lambda *_, **__: lambda _, start: (0, start))
    monkeypatch.setattr("nhtn.eigen.refine.vector.COST_OF_TRUNCATION", 1e12)
    H = lossy(16, 0.2, 1, 1)
    result = ground_state(H, charge=8, vectors="none", tol=1e-11)
    assert "gvmps" in {record.stage for record in result.history}
    assert_solved(result, exact.free_fermions(H, charge=8).energy, 1e-11)
