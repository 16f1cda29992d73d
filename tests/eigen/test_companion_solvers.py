import numpy as np
import pytest
from numpy.testing import assert_allclose
from references import EVERY_SITE, assert_honest, assert_solved, dense_levels, distance, vector

import nhtn
from nhtn import ConvergenceWarning, models


@pytest.mark.parametrize("name", EVERY_SITE)
@pytest.mark.parametrize("solver", ["hvmps", "gvmps", "ground_state"])
def test_energy_and_both_vectors_on_every_kind_of_site(name, solver):
    H, charge = EVERY_SITE[name]
    energies, right, left = dense_levels(H, charge)
    options = {"hvmps": {"energy": energies[0]}, "gvmps": {}, "ground_state": {"vectors": "both"}}[solver]
    result = getattr(nhtn, solver)(H, charge=charge, state_tol=1e-7 / 6, **options)
    assert_solved(result, energies[0], 1e-10)
    assert distance(result.state, right[:, 0]) < 1e-7
    assert distance(result.left, left[:, 0]) < 1e-7
    r = vector(result.state)
    assert result.residual == pytest.approx(np.linalg.norm(H.to_dense() @ r - result.energy * r), rel=1e-2, abs=1e-12)
    assert result.overlap == pytest.approx(abs(np.vdot(left[:, 0], right[:, 0])))
    assert all(type(tensor.data) is np.ndarray for tensor in result.state)
    assert (result.state.norm(), result.left.norm()) == pytest.approx((1, 1))


def test_the_papers_chain():
    H = models.ssh(25, 1.8, 1.3)
    exact = nhtn.exact.free_fermions(H, charge=25)
    assert exact.energy == pytest.approx(-45.617476175292666, abs=1e-12)
    known = nhtn.hvmps(H, exact.energy, charge=25, max_bond=100, tol=3e-7)
    assert known.converged
    assert known.eta < 1e-13
    found = nhtn.gvmps(H, charge=25, max_bond=100, tol=1e-9, state_tol=3e-6)
    assert_solved(found, exact.energy, 1e-9)
    assert_allclose(found.expect(H.chain.op("n")), exact.density(), atol=1e-6)


def test_the_papers_step_rule_takes_more_sweeps_to_the_same_level():
    H = models.ssh(4, 1.8, 1.3, U=1)
    slow, fast = (nhtn.gvmps(H, charge=4, step=step) for step in ("paper", "two-sided"))
    assert_solved(slow, dense_levels(H, 4)[0][0], 2e-8)
    assert len(slow.history) > 2 * len(fast.history)


@pytest.mark.parametrize(
    ("direction", "theta"), [({"which": "LR"}, 0), ({"which": "SI"}, -np.pi / 2), ({"theta": 2}, 2)]
)
def test_gvmps_directions(direction, theta):
    H = np.exp(1j * theta) * EVERY_SITE["fermion"][0]
    assert_solved(nhtn.gvmps(H, charge=4, **direction), dense_levels(H, 4, theta)[0][0])


def test_interior_levels():
    H, charge = EVERY_SITE["boson"]
    energies, right, _ = dense_levels(H, charge)
    assert_solved(nhtn.gvmps(H, charge=charge, start=energies[7] + 0.01), energies[7])
    assert distance(nhtn.hvmps(H, energies[7], charge=charge).state, right[:, 7]) < 1e-6


def test_hvmps_tells_a_wrong_energy():
    H, charge = EVERY_SITE["fermion"]
    energy = dense_levels(H, charge)[0][0]
    with pytest.warns(ConvergenceWarning, match="not an eigenvalue"):
        result = nhtn.hvmps(H, energy + 1e-4, charge=charge)
    assert not result.converged
    assert 1e-4 < result.energy_error < 1e-3


def test_a_small_eta_under_a_skin_effect_is_not_trusted():
    H = models.hatano_nelson(24, 0.6)
    energy = nhtn.exact.free_fermions(H, charge=12).energy
    with pytest.warns(ConvergenceWarning, match="energy fell short"):
        flowed = nhtn.gvmps(H, charge=12, max_bond=16)
    assert_honest(flowed, energy)
    with pytest.warns(ConvergenceWarning, match="state fell short"):
        nhtn.hvmps(H, energy, charge=12, max_bond=16)


def test_a_degenerate_eigenvalue():
    H = models.xxz(4, 1)
    energies, right, _ = dense_levels(H)
    result = nhtn.hvmps(H, energies[1])
    assert result.converged
    assert np.linalg.norm(np.linalg.qr(right[:, 1:4])[0].conj().T @ vector(result.state)) == pytest.approx(1)


def test_an_edge_doublet_below_the_residual_is_not_trusted():
    H = models.ssh(16, 0.4, 0.1)
    with pytest.warns(ConvergenceWarning, match="state fell short"):
        result = nhtn.hvmps(H, nhtn.exact.free_fermions(H, charge=16).energy, charge=16, max_bond=16)
    assert result.state_error > 1e-2
