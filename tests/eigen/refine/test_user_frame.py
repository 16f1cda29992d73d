import numpy as np
import pytest
import skin_models
from numpy.testing import assert_allclose
from references import assert_solved, lossy

import nhtn
from nhtn import ConvergenceWarning, exact, ground_state, models


def stages(result):
    return [record.stage for record in result.history]


@pytest.mark.parametrize(
    ("H", "charge"),
    [(models.hatano_nelson(24, 1.2), 9), (lossy(24, -0.7, 0.5, 0.5), 12), (models.ssh(16, 0.8, 1), 16)],
    ids=["Hermitian once balanced", "lossy", "two edge states"],
)
def test_both_vectors_where_the_gauge_alone_falls_short(H, charge):
    result, reference = ground_state(H, charge=charge, vectors="both"), exact.free_fermions(H, charge=charge)
    assert_solved(result, reference.energy)
    assert "map" in stages(result)
    for side, psi in (H, result.state), (H.dag(), result.left):
        assert skin_models.slater_distance(side, charge, psi) <= 2 * result.state_error
    assert_allclose(result.entropy(), reference.entropy(), atol=1e-4)


def test_without_blocks():
    H = models.hatano_nelson(16, 0.9) + 0.4 * sum(nhtn.Chain(nhtn.Fermion(), 16).op("n"))
    result = ground_state(H)
    assert result.converged
    assert_allclose(result.expect(H.chain.op("n")), exact.free_fermions(H).density(), atol=2e-5)


def test_an_excited_state():
    H = models.hatano_nelson(15, 0.8, V=1)
    moment = sum((i - 7) * n for i, n in enumerate(H.chain.op("n"))).to_sparse().diagonal().real
    vectors = exact.eigenpairs(models.hatano_nelson(15, 0, V=1), 2, charge=6).vectors
    for result, vector in zip(nhtn.spectrum(H, 2, charge=6), vectors.T, strict=True):
        assert result.converged
        assert 1 - nhtn.fidelity(result, vector * np.exp(0.8 * moment)) <= result.state_error**2


@pytest.mark.filterwarnings("ignore::nhtn.ConvergenceWarning")
@pytest.mark.parametrize("seed", [9, 10, 18])
def test_a_tail_behind_a_barrier_has_a_tiny_residual_however_wrong_it_is(seed):
    skin = skin_models.hidden_tails(seed)
    result = ground_state(skin.H, charge=skin.charge, seed=seed)
    assert skin_models.slater_distance(skin.H, skin.charge, result.state) <= max(3 * result.state_error, 1e-7)


def test_a_state_that_the_bond_cannot_hold_says_so():
    H = models.hatano_nelson(24, 0.8)
    with pytest.warns(ConvergenceWarning, match="energy is converged.*state fell short.*max_bond=48.*skin effect"):
        result = ground_state(H, charge=12, max_bond=48, tol=1e-6)
    assert result.state.max_bond() <= 48
    assert 1e-4 < skin_models.slater_distance(H, 12, result.state) <= 2 * result.state_error


def test_a_checkpoint_goes_on_from_the_carrier(tmp_path):
    H, options = models.hatano_nelson(22, 0.9), {"charge": 11, "checkpoint": tmp_path / "run.h5"}

    def stop_after_two(record):
        if stages(nhtn.load(options["checkpoint"])).count("map") == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        ground_state(H, callback=stop_after_two, **options)
    resumed, whole = ground_state(H, **options), ground_state(H, charge=11)
    assert resumed.converged
    assert 2 < stages(resumed).count("map") <= stages(whole).count("map") + 1


def one_way(length, back=0.0):
    c = nhtn.Chain(nhtn.Fermion(), length).op("c")
    return sum(c[i + 1].dag() * c[i] + back * c[i].dag() * c[i + 1] for i in range(length - 1))


@pytest.mark.parametrize(("length", "charge", "back"), [(10, 4, 0), (20, 10, 0), (16, 8, 1e-8)])
def test_hops_in_one_direction_which_the_gauge_all_but_removes(length, charge, back):
    potential, n = (
        3 * np.cos(np.arange(length) ** 2) + 0.3j * np.arange(length),
        nhtn.Chain(nhtn.Fermion(), length).op("n"),
    )
    result = ground_state(one_way(length, back) + sum(v * x for v, x in zip(potential, n)), charge=charge)
    levels, orbitals = np.linalg.eig(np.diag(potential) + np.eye(length, k=-1) + back * np.eye(length, k=1))
    filled = np.argsort(levels.real)[:charge]
    assert_solved(result, levels[filled].sum())
    assert_allclose(result.expect(n), (abs(np.linalg.qr(orbitals[:, filled])[0]) ** 2).sum(axis=1), atol=1e-5)


def test_a_nilpotent_operator_overflows_nothing_and_does_not_try_every_tie():
    with pytest.warns(ConvergenceWarning, match="state fell short"):
        result = ground_state(one_way(16), charge=5, max_bond=16, max_sweeps=400)
    assert abs(result.energy) <= result.energy_error < 1e-30
    assert len(result.history) < 200
