"""`method`: which way is taken, and that results, files and checkpoints work alike on both."""

import warnings

import blind_spots
import numpy as np
import open_models
import pytest
import qutip
from numpy.testing import assert_allclose
from references import EVERY_SITE, assert_solved, dense_levels, distance, lossy

import nhtn
from nhtn import Lindbladian, models


def calls(length):
    H, L = models.xxz(length, 0.5, 0.1j), open_models.driven_xxz(length)
    neel = nhtn.product_state(H.chain, np.arange(length) % 2)
    return {
        "ground_state": lambda **options: nhtn.ground_state(H, charge=0, **options),
        "spectrum": lambda **options: nhtn.spectrum(H, 2, charge=0, **options)[1],
        "steady_state": lambda **options: nhtn.steady_state(L, **options),
        "relaxation": lambda **options: nhtn.relaxation(L, **options)[0],
        "evolve": lambda **options: nhtn.evolve(H, neel, [0.3], {"z": H.chain.op("sz")}, **options),
    }


def figure(result):
    if isinstance(result, nhtn.Result):
        return result.energy.real
    return result["z"] if isinstance(result, nhtn.Evolution) else result.expect(result.chain.op("sz"))


each_solver = pytest.mark.parametrize("solver", calls(4))


@each_solver
def test_both_ways_agree_and_share_a_checkpoint(solver, tmp_path):
    solve, path, earlier = calls(4)[solver], tmp_path / "run.h5", []
    default = solve()
    assert default.method == "exact"
    for method in "exact", "mps", "exact":
        seen = []
        result = solve(method=method, checkpoint=path, callback=seen.append)
        assert (result.method, result.converged) == (method, True)
        assert seen and result.history == earlier + seen
        assert_allclose(figure(result), figure(default), atol=1e-6)
        assert solve(method=method, checkpoint=path, callback=pytest.fail).history == (earlier := result.history)
        result.save(tmp_path / "result.h5")
        assert repr(nhtn.load(tmp_path / "result.h5")) == repr(result)


@each_solver
def test_sweeps_never_build_the_matrix(solver, monkeypatch):
    monkeypatch.setattr("nhtn.operators.basis.Basis.__init__", pytest.fail)
    assert calls(4)[solver](method="mps").converged


@each_solver
def test_refusals_come_at_once(solver):
    solve = calls(60)[solver]
    with pytest.raises(MemoryError, match=r'method="exact".*use method="mps"'):
        solve(method="exact", callback=pytest.fail)
    with pytest.raises(ValueError, match="method must be one of"):
        solve(method="dense")


@pytest.mark.parametrize("kind", EVERY_SITE)
def test_sweeps_on_a_small_sector_of_every_kind_of_site(kind):
    H, charge = EVERY_SITE[kind]
    energies, right, _ = dense_levels(H, charge)
    assert_solved(result := nhtn.ground_state(H, charge=charge, method="mps"), energies[0], 1e-7)
    assert distance(result.state, right[:, 0]) < 1e-3


def test_a_sparse_solve_gives_both_vectors_under_a_skin_effect():
    H = lossy(14, 0.4)
    result, exact = (
        nhtn.ground_state(H, charge=6, method="exact", vectors="both"),
        nhtn.exact.free_fermions(H, charge=6),
    )
    assert_solved(result, exact.energy)
    assert result.search == "confirmed"
    for kind in "right", "biorthogonal":
        assert_allclose(result.expect(H.chain.op("n"), kind), exact.density(kind), atol=1e-7)


def test_a_sparse_solve_near_a_point_finds_every_copy():
    H = models.xxz(14, 1)
    levels = nhtn.exact.eigenpairs(H, 2, charge=0).energies
    results = nhtn.spectrum(models.xxz(12, 1), 3, near=-4.86, method="exact", vectors="none")
    assert_allclose(
        [result.energy for result in results], nhtn.exact.eigenpairs(models.xxz(12, 1), 2, charge=0).energies[1]
    )
    assert_solved(nhtn.spectrum(H, 1, near=levels[1] + 0.01, charge=0, method="exact")[0], levels[1])


def test_a_large_diagonal_matrix_is_seen_whole():
    z = nhtn.Chain(nhtn.Spin(), 13).op("sz")
    result = nhtn.ground_state(sum((1 + 1j) * a * b for a, b in zip(z, z[1:])) + z[0], method="exact")
    assert_solved(result, -3.5 - 3j)
    assert result.search == "exhaustive"


@pytest.mark.parametrize("solver", ["ground_state", "spectrum", "relaxation"])
def test_a_change_of_method_with_no_sweep_left_keeps_what_was_found(solver, tmp_path):
    solve, options = calls(4)[solver], {"checkpoint": tmp_path / "run.h5", "max_sweeps": 1}
    with warnings.catch_warnings(action="ignore", category=nhtn.ConvergenceWarning):
        first, second = (solve(method=method, **options) for method in ("exact", "mps"))
    assert (second.energy, second.history) == (first.energy, first.history)


def test_the_matrix_settles_what_sweeps_leave_unconfirmed(tmp_path, monkeypatch):
    # Which searches fail by themselves depends on rounding, so this one is made to doubt its level.
    monkeypatch.setattr("nhtn.eigen.search.search.Search.evidence", lambda _: ("unconfirmed", "It is in doubt."))
    H, options = lossy(14, 0.2), {"charge": 6, "vectors": "none", "checkpoint": tmp_path / "run.h5"}
    with pytest.warns(nhtn.ConvergenceWarning, match="not confirmed"):
        swept = nhtn.ground_state(H, charge=6, vectors="none", method="mps")
    result = nhtn.ground_state(H, **options)
    assert_solved(result, nhtn.exact.free_fermions(H, charge=6).energy)
    assert result.method == "exact" and result.history[: len(swept.history)] == swept.history
    assert nhtn.ground_state(H, **options | {"tol": 1e-7}).method == "exact"


def test_a_large_cavity_against_qutip(tmp_path):
    b = nhtn.Chain(nhtn.Boson(29), 1).op("b")[0]
    n = b.dag() * b
    L = Lindbladian(0.1 * n * (n - 1) - n + (1 + 0.5j) * b + (1 - 0.5j) * b.dag(), [b, 0.2 * b.dag()])
    H, *jumps = (qutip.Qobj(x.to_dense()) for x in (L.H, *L.jumps))
    rho = nhtn.steady_state(L, checkpoint=tmp_path / "rho.h5")
    assert_allclose(nhtn.load(tmp_path / "rho.h5").to_mpo().to_dense(), qutip.steadystate(H, jumps).full(), atol=1e-10)
    assert rho.converged and (tmp_path / "rho.h5").stat().st_size < 1e6
    options = {"vectors": "both", "checkpoint": tmp_path / "modes.h5"}
    modes, matrix = nhtn.relaxation(L, 2, **options), open_models.sparse_generator(L).toarray()
    assert_allclose([x.energy.real for x in modes], np.sort(np.linalg.eigvals(matrix).real)[-2:-4:-1], atol=1e-9)
    for mode in nhtn.relaxation(L, 2, callback=pytest.fail, **options):
        right, left = (np.ravel(state.to_dense()) for state in (mode.state, mode.left))
        assert_allclose([matrix @ right, left.conj() @ matrix], mode.energy * np.array([right, left.conj()]), atol=1e-8)


def test_the_charges_of_a_large_cavity_are_found_without_its_mpo():
    b = nhtn.Chain(nhtn.Boson(299), 1).op("b")[0]
    rho = nhtn.steady_state(Lindbladian(b.dag() * b, [b, 0.9 * b.dag()]))
    assert rho.expect(b.dag() * b) == pytest.approx(0.81 / 0.19)
    with pytest.raises(ValueError, match="conserve parity"):
        nhtn.steady_state(Lindbladian(0 * b, [b * b - 4]))


def test_a_steady_state_beyond_the_reach_of_factors_keeps_to_the_bond():
    L, wanted = open_models.driven_xxz(8, dephasing=0.1), open_models.driven_xx_profile(8, dephasing=0.1)
    assert_allclose(2 * nhtn.steady_state(L).expect(L.chain.op("sz")), wanted, atol=1e-10)
    known = blind_spots.xyz(0)
    with pytest.warns(nhtn.ConvergenceWarning, match="max_bond=4"):
        rho = nhtn.steady_state(known.L, max_bond=4)
    assert rho.to_mpo().max_bond() == 4
    assert 1e-6 < np.abs(rho.expect(known.observable) - known.values).max() <= rho.error


@each_solver
@pytest.mark.parametrize("call", [3, 40])
def test_a_nan_in_a_sweep_is_never_passed_over(solver, call, monkeypatch):
    split, count = nhtn.blocks.ops.split, iter(range(10**9))

    def spoiled(*arguments, **options):
        isometry, rest, discarded = split(*arguments, **options)
        return isometry * (np.nan if next(count) == call else 1), rest, discarded

    monkeypatch.setattr("nhtn.blocks.ops.split", spoiled)
    with pytest.raises((FloatingPointError, np.linalg.LinAlgError), match="not finite"):
        calls(6)[solver](method="mps")
