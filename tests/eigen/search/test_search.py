"""In a large sector, a level is converged only on evidence that it is the one asked for."""

import itertools
import re

import hard_models
import large_models
import numpy as np
import pytest
from references import assert_honest, assert_solved, leaky

import nhtn
from nhtn import ConvergenceWarning, ground_state, models

QUIET = {"vectors": "none", "progress": False, "method": "mps"}


def localised(seed, length=18):
    rng, H = np.random.default_rng(seed), models.hatano_nelson(length, 0.2)
    H += sum(complex(5 * rng.uniform(-1, 1), -0.5 * rng.random()) * n for n in H.chain.op("n"))
    return H, nhtn.exact.free_fermions(H, charge=6).levels


@pytest.mark.parametrize("which", ["LI", "SI"])
def test_the_outermost_level_across_a_band(which):
    H, _ = localised(0)
    result = ground_state(H, charge=6, which=which, **QUIET)
    assert result.search == "confirmed"
    assert_solved(result, nhtn.exact.free_fermions(H, charge=6, which=which).energy, 1e-7)


def test_a_level_that_is_not_confirmed_says_so_and_covers_the_right_one():
    """The bond cannot hold a level in the middle of an interacting spectrum."""
    H = models.xxz(10, 1 + 0.3j)
    levels = nhtn.exact.eigenpairs(H, 252, charge=0).energies
    with pytest.warns(ConvergenceWarning, match="not confirmed"):
        (result,) = nhtn.spectrum(H, 1, near=0.1, charge=0, max_bond=6, **QUIET)
    assert (result.search, result.converged) == ("unconfirmed", False)
    assert_honest(result, levels[np.abs(levels - 0.1).argmin()])


def test_an_ordered_phase_is_confirmed():
    """Random starts freeze in domain walls there."""
    H = models.xxz(16, -1.5 + 0.3j)
    assert_solved(ground_state(H, charge=0, **QUIET), nhtn.exact.eigenpairs(H, charge=0).energies[0], 1e-6)


@pytest.mark.filterwarnings("ignore::nhtn.ConvergenceWarning")
@pytest.mark.slow
def test_interacting_chains_across_the_band_are_never_wrong_and_mostly_confirmed():
    """Starts from the Hermitian part all favour the least entangled of the outer levels."""
    count = 0
    for seed in range(2, 6):
        asked = large_models.question(hard_models.interacting_across, seed)
        assert_honest(result := large_models.solve(asked, seed=seed), asked.right[0])
        count += result.converged
    assert count >= 2


def test_the_nearest_level_inside_the_edge():
    H, levels = localised(1)
    spectrum = np.sort_complex([sum(filled) for filled in itertools.combinations(levels, 6)])
    point = spectrum[40] + 0.05 + 0.05j
    (result,) = nhtn.spectrum(H, 1, near=point, charge=6, **QUIET)
    assert_solved(result, spectrum[np.abs(spectrum - point).argmin()], 1e-7)


@pytest.mark.parametrize("U", [2e3 - 500j, 2e4])
def test_the_spin_band_of_a_mott_insulator(U, recwarn):
    """In the narrower band a competitor stalls in one run of twenty, which is then flagged. Rounding decides which."""
    heisenberg = nhtn.exact.eigenpairs(models.xxz(8, 1), charge=0).energies[0] - 7 / 4
    results = [ground_state(models.hubbard(8, U, 0.1), charge=(4, 4), tol=1e-6, seed=i, **QUIET) for i in range(3)]
    assert len(recwarn) == sum(not result.converged for result in results) <= 1
    for result in results:
        assert abs(result.energy - 4 / U * heisenberg) <= 1e-6
        assert_honest(result, 4 / U * heisenberg)


def test_a_delocalised_level_across_the_band_is_right_or_flagged(recwarn):
    H, decay = leaky(14, 6)
    result = ground_state(H, charge=6, which="LI", max_bond=24, **QUIET)
    assert abs(result.energy.imag - decay) <= result.energy_error
    assert result.converged != any(warning.category is ConvergenceWarning for warning in recwarn)


@pytest.mark.filterwarnings("ignore::nhtn.ConvergenceWarning")
def test_of_many_ties_one_is_delivered_that_the_bond_can_hold():
    """Twenty levels tie, and bond 56 holds two of them. Whether starts come upon those depends on rounding."""
    H = models.hatano_nelson(20, 0.0)
    H = 0.5 * H + sum(0.45j * (-1) ** i * n for i, n in enumerate(H.chain.op("n")))
    results = [ground_state(H, charge=10, max_bond=56, tol=1e-8, seed=seed, **QUIET) for seed in range(4)]
    edge = nhtn.exact.free_fermions(H, charge=10).energy.real
    assert sum(result.converged for result in results) >= 2
    assert all(abs(result.energy.real - edge) < 1e-7 for result in results if result.converged)


@pytest.mark.filterwarnings("ignore::nhtn.ConvergenceWarning")
def test_a_verdict_says_how_far_ahead_an_unresolved_tie_may_lie():
    """A faint potential parts the ties by more than `tol`, and by less than the bond can resolve."""
    H, faint = 0.5 * models.hatano_nelson(20, 0.0), 2e-7 * np.random.default_rng(0).normal(size=20)
    H += sum((0.45j * (-1) ** i + faint[i]) * n for i, n in enumerate(H.chain.op("n")))
    results = [ground_state(H, charge=10, max_bond=56, tol=1e-8, seed=seed, **QUIET) for seed in range(4)]
    edge = nhtn.exact.free_fermions(H, charge=10).energy.real
    widths = {x.energy.real: re.findall(r"tie with it to within (\S+),", x.verdict) for x in results if x.converged}
    assert widths and all(width and energy - edge <= float(width[0]) < 1e-4 for energy, width in widths.items())
    assert ground_state(localised(0)[0], charge=6, **QUIET).verdict == "converged"


@pytest.mark.filterwarnings("ignore::nhtn.ConvergenceWarning")
@pytest.mark.slow
def test_a_condensate_in_the_second_best_orbital_is_not_confirmed():
    """Across the band, the excitations that would take a boson to the best orbital slip past their levels."""
    asked = large_models.question(large_models.bosons, 10)
    assert_honest(large_models.solve(asked, seed=9), asked.right[0])


@pytest.mark.parametrize("seed", [100, 104, 112, 120])
def test_starts_across_a_band_whose_hops_cancel_to_rounding_in_the_hermitian_part(seed):
    asked = large_models.question(large_models.bosons, seed)
    with pytest.warns(ConvergenceWarning, match="sweeps were used up"):
        assert_honest(large_models.solve(asked, max_sweeps=2), asked.right[0])


def test_a_run_that_is_cut_off_confirms_nothing():
    asked = large_models.question(large_models.few_interacting, 1)
    with pytest.warns(ConvergenceWarning, match="not confirmed.*sweeps were used up.*did not finish"):
        result = large_models.solve(asked, max_sweeps=2)
    assert result.search == "unconfirmed"


def test_the_companion_solvers_claim_nothing():
    H = models.ssh(3, 1.8, 1.3)
    assert nhtn.hvmps(H, (found := nhtn.gvmps(H, charge=3)).energy, charge=3).search is found.search is None


def dressed_fermions(seed):
    """Free ones seen through the gate exp(0.7i Σ nᵢnᵢ₊₁), which blurs each excitation; a point; its level."""
    rng, chain = np.random.default_rng([seed, 7]), nhtn.Chain(nhtn.Fermion(), 18)
    potential = rng.uniform(4, 7) * rng.uniform(-1, 1, 18) - 1j * rng.uniform(0.1, 1) * rng.random(18)
    c, n, g = chain.op("c"), [*chain.op("n"), 0], rng.uniform(0, 0.4)
    H = sum(v * n[i] for i, v in enumerate(potential))
    for i in range(17):
        hop = (1 + np.expm1(-0.7j) * n[i - 1]) * c[i + 1].dag() * c[i] * (1 + np.expm1(0.7j) * n[i + 2])
        H -= np.exp(g) * hop + np.exp(-g) * hop.dag()
    orbitals = np.linalg.eigvals(np.diag(potential) - np.eye(18, k=1) - np.eye(18, k=-1))
    levels = np.array([sum(filled) for filled in itertools.combinations(orbitals, 6)])
    rng.choice(2)
    point = np.sort_complex(levels)[rng.integers(5, 60)] + 0.1 * np.exp(2j * np.pi * rng.random())
    return H, point, levels[np.abs(levels - point).argmin()]


@pytest.mark.filterwarnings("ignore::nhtn.ConvergenceWarning")
def test_the_nearest_level_where_predictions_are_blurred():
    """Whether a single run is confirmed depends on rounding. None may be wrong, and most must get there."""
    count = 0
    for H, point, nearest in map(dressed_fermions, [0, 1, 2, 25]):
        (result,) = nhtn.spectrum(H, 1, near=point, charge=6, max_bond=64, **QUIET)
        assert_honest(result, nearest)
        count += result.converged
    assert count >= 2


@pytest.mark.parametrize("balance", [True, False])
def test_two_levels_with_nearly_the_same_right_vector_are_both_found(balance):
    chain = nhtn.Chain(nhtn.Spin(0.5), 6)
    sx, sz = chain.op("sx"), chain.op("sz")
    H = sx[0] + 0.99j * sz[0] + sum((2 + i) * sx[i] for i in range(1, 6))
    results = nhtn.spectrum(H, 2, balance=balance, **QUIET)
    for result, sign in zip(results, (-1, 1), strict=True):
        assert_solved(result, -12.5 + sign * (1 - 0.99**2) ** 0.5 / 2, 1e-7)


@pytest.mark.parametrize("splitting", [1e-2, 1e-4, 1e-6])
def test_a_close_neighbour_does_not_blur_the_level(splitting):
    chain = nhtn.Chain(nhtn.Spin(0.5), 8)
    sx, sz = chain.op("sx"), chain.op("sz")
    H = splitting * (sx[0] + 0.5j * sz[0]) * sz[1] + sum((2 + i) * sx[i] + 0.3j * sz[i] for i in range(1, 8))
    H += splitting * sx[0] + sum(sz[i] * sz[i + 1] for i in range(1, 7))
    levels, vectors = nhtn.exact.eigenpairs(H, 2)
    result = ground_state(H, tol=1e-9, **QUIET | {"vectors": "right"})
    assert_solved(result, levels[0], 1e-9)
    assert nhtn.fidelity(result, vectors[:, 0]) > 1 - 1e-6


@pytest.mark.filterwarnings("ignore::nhtn.ConvergenceWarning")
def test_near_an_exceptional_point_there_are_as_many_results_as_asked_for():
    assert len(nhtn.spectrum(models.yang_lee(24, 2.0, 0.32491), 2, tol=1e-6, **QUIET)) == 2


@pytest.mark.parametrize("seed", [15, 134, 136])
def test_droplets_that_no_excitation_or_configuration_leads_to_are_found(seed, recwarn):
    asked = large_models.question(large_models.glass, seed)
    assert large_models.solve(asked, seed=seed).energy == pytest.approx(asked.right[0], abs=1e-6)


@pytest.mark.parametrize("seed", [505, 545])
def test_a_droplet_that_only_its_dressing_puts_ahead_is_found(seed, recwarn):
    asked = large_models.question(large_models.glass, seed)
    assert large_models.solve(asked, seed=seed).energy == pytest.approx(asked.right[0], abs=1e-6)


@pytest.mark.filterwarnings("ignore::nhtn.ConvergenceWarning")
@pytest.mark.parametrize(("delta", "second", "number"), [(1, 0, 8), (1.2 + 0.3j, 0.3, 4)])
def test_near_a_point_of_an_interacting_chain_is_right_or_flagged(delta, second, number):
    H = models.xxz(14, delta)
    z, up, down = map(H.chain.op, ("sz", "sp", "sm"))
    H += second * sum(delta * z[i] * z[i + 2] + (up[i] * down[i + 2] + down[i] * up[i + 2]) / 2 for i in range(12))
    level = nhtn.exact.eigenpairs(H, number + 1, charge=0).energies[number]
    point = level + 0.002 + 0.001j
    (result,) = nhtn.spectrum(H, 1, near=point, charge=0, **QUIET)
    assert abs(result.energy - level) <= max(result.energy_error, 1e-7)
    assert result.energy_error <= 2.1 * abs(result.energy - point)


def test_a_level_at_the_point_itself_needs_no_excitations():
    H = models.xxz(14, 1.2 + 0.3j)
    level = nhtn.exact.eigenpairs(H, 2, charge=0).energies[1]
    assert_solved(nhtn.spectrum(H, 1, near=level, charge=0, **QUIET)[0], level)


@pytest.mark.parametrize("length", [2, 3, 5])
def test_a_start_that_falls_back_on_a_level_is_no_copy_of_it(length):
    """In a tiny sector, the deflation soon leaves a start nowhere else to go."""
    n = nhtn.Chain(nhtn.Fermion(), length).op("n")
    results = nhtn.spectrum(sum((1 + 0.3j) * i * x for i, x in enumerate(n)), 2, charge=1, method="mps")
    assert [result.energy for result in results] == pytest.approx([0, 1 + 0.3j])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::nhtn.ConvergenceWarning")
def test_a_close_level_that_sweeps_cannot_settle_on_is_dismissed_by_an_evolution():
    """The second level is 0.014 behind, and its left and right vectors overlap by 0.003."""
    H, sites = models.hatano_nelson(60, 0.3), np.arange(60)
    potential = 0.3 * np.cos(2.4 * sites) - 2j * (sites % 3 == 0)
    H += sum(value * n for value, n in zip(potential, H.chain.op("n")))
    energy = np.sort_complex(np.linalg.eigvals(np.diag(potential) - np.eye(60, k=1) - np.eye(60, k=-1)))[:15].sum()
    results = [ground_state(H, charge=15, max_bond=128, tol=1e-6, seed=seed, **QUIET) for seed in range(12)]
    assert [result.energy for result in results] == pytest.approx([energy] * 12, abs=1e-6)
    assert sum(result.search == "confirmed" for result in results) >= 10
