import warnings
from contextlib import nullcontext

import blind_spots
import numpy as np
import open_models
import pytest
import qutip
from numpy.testing import assert_allclose
from references import SITES, in_qutip, random_lindbladian

import nhtn
from nhtn import ConvergenceWarning, Lindbladian, models, relaxation, steady_state

each_method = pytest.mark.parametrize("method", ["mps", "exact"])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", SITES)
def test_small_models_against_qutip(kind, seed):
    L = random_lindbladian(kind, seed)
    rho, wanted = steady_state(L), qutip.steadystate(in_qutip(L)).full()
    assert rho.converged and rho.method == "exact"
    assert_allclose(rho.to_mpo().to_dense(), wanted, atol=1e-10)
    assert rho.purity == pytest.approx(np.trace(wanted @ wanted).real)
    a = L.chain.op(SITES[kind][2][0])
    ops = [a[0].dag() * a[-1], a[-1], a[0] * a[1], (1 + 2j) * L.H]
    assert_allclose(
        rho.expect([*ops, ops[0].to_mpo()]), [np.trace(x.to_dense() @ wanted) for x in [*ops, ops[0]]], atol=1e-10
    )


@pytest.mark.parametrize("kind", ["spin", "fermion", "boson"])
def test_slowest_modes_and_their_vectors_against_qutip(kind):
    L = random_lindbladian(kind, 2)
    values, dims = np.linalg.eigvals(matrix := in_qutip(L).full()), [site.dim for site in L.chain.sites]
    modes = relaxation(L, 3, vectors="right")
    assert_allclose([mode.energy.real for mode in modes], np.sort(values.real)[-2:-5:-1], atol=1e-9)
    for mode in modes:
        assert mode.converged and mode.search == "exhaustive"
        # QuTiP flattens by columns.
        axes = [*range(1, 2 * len(dims), 2), *range(0, 2 * len(dims), 2)]
        vector = np.reshape(mode.state.to_dense(), np.repeat(dims, 2)).transpose(axes).ravel()
        assert_allclose(matrix @ vector, mode.energy * vector, atol=1e-7)


def test_a_difference_names_another_sector():
    L = random_lindbladian("spin", 0)
    slowest = max(relaxation(L, difference={"Sz": q})[0].energy.real for q in range(4))
    assert slowest == pytest.approx(np.sort(np.linalg.eigvals(in_qutip(L).full()).real)[-2])
    assert relaxation(L, difference=2)[0].energy.real == pytest.approx(
        relaxation(L, difference={"Sz": -1})[0].energy.real
    )


@pytest.mark.parametrize(("kind", "seed", "length"), [("fermion", 0, 6), ("spin", 2, 5)])
def test_sweeps_against_qutip(kind, seed, length):
    L = random_lindbladian(kind, seed, length)
    rho = steady_state(L, method="mps")
    wanted = qutip.steadystate(in_qutip(L), method="direct", solver="gmres", rtol=1e-12, restart=100).full()
    assert rho.converged and rho.method == "mps"
    assert np.abs(rho.to_mpo().to_dense() - wanted).max() <= rho.error


@pytest.mark.parametrize(("kind", "seed", "moduli"), [("spin", 0, (None,)), ("fermion", 1, (2,))])
def test_weak_symmetries_are_used(kind, seed, moduli):
    sector = steady_state(random_lindbladian(kind, seed))._space.sector
    assert (sector.charge, sector.group.moduli) == ((0,), moduli)


@pytest.mark.parametrize("is_irreducible", [True, False])
def test_a_cyclic_weak_symmetry_is_used_only_if_it_cannot_hide_a_second_steady_state(is_irreducible):
    H = models.potts(3, 0.5, states=3)
    x, z = H.chain.op("x"), H.chain.op("z")
    with nullcontext() if is_irreducible else pytest.warns(ConvergenceWarning, match="may not be unique"):
        rho = steady_state(Lindbladian(H, [*x, *z]) if is_irreducible else Lindbladian(0 * H, x))
    assert (rho._space.sector.group.moduli == (3,)) == is_irreducible


def dephased(length, V=0.0):
    H = models.hatano_nelson(length, 0, V)
    return Lindbladian(H, H.chain.op("n"))


@each_method
def test_a_conserved_charge_is_named_or_chosen(method):
    with pytest.raises(ValueError, match=r"not unique.*conserve N.*charge=\{'N'"):
        steady_state(dephased(30))
    H = models.hubbard(3, 1)
    with pytest.raises(ValueError, match="conserve Sz"):
        relaxation(Lindbladian(H, H.chain.op("n_up")), charge={"N": 3})
    rho = steady_state(dephased(8, V=1), charge=3, method=method)
    assert rho.converged
    assert_allclose(rho.expect(rho.chain.op("n")), 3 / 8, atol=1e-6)


def test_the_slowest_mode_of_a_sector_too_large_to_be_seen_whole():
    L = dephased(9)
    (mode,), (one_particle,) = relaxation(L, charge=4, tol=1e-6, method="mps"), relaxation(L, charge=1)
    assert (mode.search, one_particle.search) == ("confirmed", "exhaustive")
    assert mode.energy == pytest.approx(one_particle.energy, abs=1e-6)


def test_modes_whose_rates_all_but_tie():
    known = open_models.fermions(3)
    modes = relaxation(known.L, 2, tol=1e-8, method="mps")
    assert [mode.search for mode in modes] == ["confirmed"] * 2
    assert -modes[0].energy.real == pytest.approx(known.gap, abs=1e-10)
    assert modes[1].energy.real <= modes[0].energy.real


@pytest.mark.parametrize(("length", "method"), [(1, "exact"), (3, "exact"), (1, "mps"), (7, "mps"), (12, "mps")])
def test_a_second_steady_state_that_no_charge_tells_of(length, method):
    H = models.xxz(length, 1)
    with pytest.warns(ConvergenceWarning, match="may not be unique"):
        assert not steady_state(Lindbladian(H, H.chain.op("sx")), method=method).converged


def beside_an_impurity(length, rate):
    """A chain that its ends mix completely, and one more spin, which is pumped upward at this `rate`."""
    chain = nhtn.Chain(nhtn.Spin(0.5), length + 1)
    up, down, sz = map(chain.op, ("sp", "sm", "sz"))
    H = sum(2 * (up[i] * down[i + 1] + down[i] * up[i + 1]) for i in range(length - 1)) + sz[length]
    return Lindbladian(H, [up[0], down[0], up[length - 1], down[length - 1], sz[length], rate**0.5 * up[length]])


def test_a_slow_spin_beside_a_chain_on_which_the_probe_stalls(tmp_path):
    L, path = beside_an_impurity(24, 1e-10), tmp_path / "run.h5"
    with pytest.warns(ConvergenceWarning):
        rho = steady_state(L, max_bond=16, checkpoint=path)
    assert abs(2 * rho.expect(L.chain.op("sz")[24]) - 1) <= 10 * rho.error
    with pytest.warns(ConvergenceWarning):
        again = steady_state(L, max_bond=16, checkpoint=path)
    assert (again.history, again.error) == (rho.history, pytest.approx(rho.error))


def test_an_idle_spin_beside_a_chain_on_which_the_probe_stalls():
    with pytest.warns(ConvergenceWarning, match="may not be unique"):
        assert not steady_state(beside_an_impurity(24, 0), max_bond=16).converged


@pytest.mark.slow
def test_a_long_chain_that_is_nearly_pure():
    H = models.hatano_nelson(50, 0, V=1)
    c = H.chain.op("c")
    rho = steady_state(Lindbladian(H, [*(0.98**0.5 * x for x in c), *(0.02**0.5 * x.dag() for x in c)]), max_sweeps=30)
    assert rho.converged
    assert_allclose(rho.expect(H.chain.op("n")), 0.02, atol=1e-6)


def test_a_mode_too_slow_for_the_residual_to_show():
    known = open_models.metastable(3)
    with pytest.warns(ConvergenceWarning, match="fell short"):
        rho = steady_state(known.L, max_bond=16, method="mps")
    assert 30 * rho.residual < np.abs(rho.expect(known.observable) - known.values).max() <= 3 * rho.error


@pytest.mark.parametrize("seed", [4, 5, 6, 7])
def test_dark_modes_and_symmetries_that_the_identity_hides(seed):
    with pytest.warns(ConvergenceWarning, match="may not be unique"):
        assert steady_state(blind_spots.several(seed).L, method="mps", max_bond=24).error > 1


def test_the_matrix_resolves_a_slow_mode_and_sweeps_own_up_to_it():
    chain = nhtn.Chain(nhtn.Spin(), 5)
    up, n = chain.op("sp"), chain.op(np.diag([1, 0]))
    births = [3 * n[j] * up[i] for i in range(5) for j in (i - 1, i + 1) if 0 <= j < 5]
    L = Lindbladian(0 * n[0], births + [0.5 * x for x in chain.op("sm")])
    assert_allclose(steady_state(L).expect(n), 0, atol=1e-6)
    with pytest.warns(ConvergenceWarning):
        rho = steady_state(L, method="mps")
    assert rho.expect(n).max() <= rho.error


def test_a_loose_tol_converges_and_sooner():
    known = blind_spots.xyz(1)
    loose, tight = (steady_state(known.L, tol=tol, method="mps") for tol in (3e-2, 1e-3))
    assert len(loose.history) < len(tight.history)
    assert np.abs(loose.expect(known.observable) - known.values).max() <= loose.error <= 3e-2


def test_a_start_a_checkpoint_and_a_file(tmp_path):
    L, path, seen = open_models.driven_xxz(10, dephasing=0.1), tmp_path / "run.h5", []
    with pytest.warns(ConvergenceWarning, match="sweeps were used up"):
        early = steady_state(L, max_sweeps=5, checkpoint=path)
    assert nhtn.load(path).history == early.history
    rho, whole = steady_state(L, checkpoint=path, callback=seen.append), steady_state(L)
    assert rho.history == early.history + seen and abs(len(rho.history) - len(whole.history)) <= 3
    assert steady_state(L, checkpoint=path).history == rho.history
    rho.save(tmp_path / "rho.h5")
    loaded, sz = nhtn.load(tmp_path / "rho.h5"), L.chain.op("sz")
    assert (repr(loaded), loaded.chain) == (repr(rho), L.chain)
    assert_allclose(2 * loaded.expect(sz), open_models.driven_xx_profile(10, dephasing=0.1), atol=1e-6)
    assert steady_state(L, p0=loaded).history[0].residual < 1e-4 < whole.history[0].residual
    with pytest.raises(ValueError, match="different problem"):
        steady_state(open_models.driven_xxz(10), checkpoint=path)
    with pytest.raises(ValueError, match="the solver differs"):
        relaxation(L, checkpoint=path)


def test_a_relaxation_resumes_and_starts_from_a_mode(tmp_path):
    L, options = dephased(8), {"charge": 3, "tol": 1e-5, "method": "mps"}
    with pytest.warns(ConvergenceWarning):
        relaxation(L, max_sweeps=2, checkpoint=tmp_path / "run.h5", **options)
    (mode,) = relaxation(L, checkpoint=tmp_path / "run.h5", **options)
    assert nhtn.load(tmp_path / "run.h5")[0].energy == mode.energy
    assert relaxation(L, p0=mode, **options)[0].history[0].energy == pytest.approx(mode.energy, abs=1e-3)


XX = models.xxz(3, 0)
DOWN = XX.chain.op("sm")


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: Lindbladian(models.hatano_nelson(3, 0.1), []), ValueError, r"Hermitian H.*c\["),
        (lambda: Lindbladian(XX, [models.xxz(4, 0)]), ValueError, "jump 0.*different chain"),
        (lambda: Lindbladian(XX, DOWN[0]), TypeError, "sequence of operators"),
        (lambda: Lindbladian(XX, [np.eye(2)]), TypeError, "jump 0"),
        (lambda: steady_state(XX), TypeError, "Lindbladian"),
        (lambda: steady_state(Lindbladian(XX, [0 * DOWN[0]])), ValueError, "without jumps"),
        (lambda: steady_state(Lindbladian(XX, DOWN), charge=1), ValueError, r"jump 1 sm\[0\] changes"),
        (lambda: steady_state(Lindbladian(XX, DOWN), tol=0), ValueError, "tol"),
        (lambda: steady_state(Lindbladian(XX, DOWN), p0=XX.to_mpo()), ValueError, "no density matrix"),
        (lambda: relaxation(Lindbladian(XX, DOWN), 20), ValueError, "decaying modes: 19"),
        (lambda: relaxation(Lindbladian(XX, [DOWN[0] + 1]), difference=2), ValueError, "does not conserve"),
    ],
)
def test_refusals(call, error, words):
    with pytest.raises(error, match=words):
        call()


@pytest.mark.parametrize("seed", range(3))
def test_the_gap_under_a_gauge_that_shows_only_one_extreme_of_a_start(seed):
    """Hops in one direction only are gauged away, and the slowest modes are coherences."""
    up, down, z = map(nhtn.Chain(nhtn.Spin(), 5).op, ("sp", "sm", "sz"))
    L = Lindbladian(4 * sum(a * b for a, b in zip(z, z[1:])), [a * b for a, b in zip(up[1:], down)])
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        (mode,) = relaxation(L, charge=-1, method="mps", tol=1e-6, seed=seed)
    assert abs(mode.energy.real + 0.5) <= 10 * mode.energy_error
