"""In a large sector, a level is converged only on evidence that it is the one asked for."""

import itertools
import re

import large_models
import numpy as np
import pytest
from references import assert_honest, assert_solved, leaky

import nhtn
from nhtn import ConvergenceWarning, ground_state, models
from nhtn.eigen.refine.eigenpair import Eigenpair
from nhtn.eigen.search import rough_solve
from nhtn.eigen.search.candidate import Candidate
from nhtn.eigen.search.demands import all_demands
from nhtn.eigen.search.moves import MoveStarts
from nhtn.eigen.search.ranking import Ranking
from nhtn.eigen.search.starts import MOVE, NOWHERE, RANDOM, Attempt
from nhtn.networks.state import truncated

QUIET = {"vectors": "none", "progress": False, "method": "mps"}


def localised(seed, length=18):
    rng, H = np.random.default_rng(seed), models.hatano_nelson(length, 0.2)
    H += sum(complex(5 * rng.uniform(-1, 1), -0.5 * rng.random()) * n for n in H.chain.op("n"))
    return H, nhtn.exact.free_fermions(H, charge=6).levels


@pytest.mark.parametrize("which", ["LI", "SI"])
def test_walks_reach_the_outermost_level_across_a_band(which):
    H, _ = localised(0)
    result = ground_state(H, charge=6, which=which, **QUIET)
    assert result.search == "confirmed"
    assert_solved(result, nhtn.exact.free_fermions(H, charge=6, which=which).energy, 1e-7)


def test_without_moves_the_same_level_is_not_confirmed(monkeypatch):
    monkeypatch.setattr("nhtn.eigen.search.moves.MoveStarts._has_room", lambda _: False)
    monkeypatch.setattr("nhtn.eigen.search.moves.LEAST_MOVES", 0)
    H, _ = localised(0)
    with pytest.warns(
        ConvergenceWarning, match=r"not confirmed.*the energy is converged \(error about.*independent starts.*seeds"
    ):
        result = ground_state(H, charge=6, which="LI", **QUIET)
    assert (result.search, result.converged) == ("unconfirmed", False)
    assert_honest(result, nhtn.exact.free_fermions(H, charge=6, which="LI").energy)


def test_the_nearest_level_inside_the_edge():
    H, levels = localised(1)
    spectrum = np.sort_complex([sum(filled) for filled in itertools.combinations(levels, 6)])
    point = spectrum[40] + 0.05 + 0.05j
    (result,) = nhtn.spectrum(H, 1, near=point, charge=6, **QUIET)
    assert_solved(result, spectrum[np.abs(spectrum - point).argmin()], 1e-7)


@pytest.mark.parametrize("U", [2e3 - 500j, 2e4])
def test_the_spin_band_of_a_mott_insulator(U, recwarn):
    """In the narrower band a rival stalls in one run of twenty, which is then flagged. Rounding decides which."""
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
    """Twenty levels tie, and bond 56 holds two of them. Whether moves come upon those depends on rounding."""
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


def test_a_sweep_that_spoils_a_move_is_undone(monkeypatch, rng):
    def astray(_, start):
        vector = rng.normal(size=len(start)).astype(start.dtype)
        return 0.0, vector / np.linalg.norm(vector)

    monkeypatch.setattr(rough_solve, "DominantRitz", lambda value, steps: astray)
    H, _ = localised(0)
    result = ground_state(H, charge=6, which="LI", **QUIET)
    assert_solved(result, nhtn.exact.free_fermions(H, charge=6, which="LI").energy, 1e-7)


@pytest.mark.filterwarnings("ignore::nhtn.ConvergenceWarning")
@pytest.mark.parametrize("seed", [9, 10])
def test_a_condensate_in_the_second_best_orbital_is_not_confirmed(seed):
    """Across the band, the moves that would take a boson to the best orbital slip past their levels."""
    asked = large_models.question(large_models.bosons, 10)
    assert_honest(large_models.solve(asked, seed=seed), asked.right[0])


@pytest.mark.parametrize("seed", [100, 104, 112, 120])
def test_starts_across_a_band_whose_hops_cancel_to_rounding_in_the_hermitian_part(seed):
    asked = large_models.question(large_models.bosons, seed)
    with pytest.warns(ConvergenceWarning, match="sweeps were used up"):
        assert_honest(large_models.solve(asked, max_sweeps=2), asked.right[0])


def test_a_run_that_is_cut_off_confirms_nothing():
    asked = large_models.question(large_models.few_interacting, 1)
    with pytest.warns(ConvergenceWarning, match="not confirmed.*sweeps were used up.*did not finish"):
        result = large_models.solve(asked, max_sweeps=9)
    assert result.search == "unconfirmed"


def test_the_companion_solvers_claim_nothing():
    H = models.ssh(3, 1.8, 1.3)
    assert nhtn.hvmps(H, (found := nhtn.gvmps(H, charge=3)).energy, charge=3).search is found.search is None


def dressed_fermions(seed):
    """Free ones seen through the gate exp(0.7i Σ nᵢnᵢ₊₁), which blurs each move; a point, and its nearest level."""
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
def test_a_move_ends_on_the_level_that_it_holds_and_not_on_the_nearest():
    """Whether a single run is confirmed depends on rounding. None may be wrong, and most must get there."""
    count = 0
    for H, point, nearest in map(dressed_fermions, [0, 1, 2, 25]):
        (result,) = nhtn.spectrum(H, 1, near=point, charge=6, max_bond=64, **QUIET)
        assert_honest(result, nearest)
        count += result.converged
    assert count >= 2


@pytest.fixture
def searches(monkeypatch):
    """The moves and the walks of each. What befalls a search depends on rounding, so tests stage it on these."""
    made, make = [], MoveStarts.__init__
    monkeypatch.setattr(MoveStarts, "__init__", lambda self, walks: made.append((self, walks)) or make(self, walks))
    return made


@pytest.fixture
def finished_search(searches):
    H, point, _ = dressed_fermions(0)
    nhtn.spectrum(H, 1, near=point, charge=6, max_bond=64, **QUIET)
    return searches[0]


@pytest.fixture
def nearly_parallel(monkeypatch):
    """The ranking of two levels whose right vectors have an overlap of 0.99."""
    chain = nhtn.Chain(nhtn.Spin(0.5), 4)
    sx, sz = chain.op("sx"), chain.op("sz")
    H = sx[0] + 0.99j * sz[0] + sum((2 + i) * sx[i] for i in range(1, 4))
    made, make = [], Ranking.__init__
    monkeypatch.setattr(Ranking, "__init__", lambda self, *given: made.append(self) or make(self, *given))
    nhtn.spectrum(H, 2, balance=False, **QUIET | {"method": "exact"})
    return made[-1]


def test_a_level_does_not_make_up_another_with_nearly_the_same_right_vector(nearly_parallel):
    first, second = nearly_parallel.wanted
    assert first.weight_in(second) == pytest.approx(0.99**2)
    assert first.makes_up(first.pair.right.state, 0.9)
    assert not first.makes_up(second.pair.right.state, 0.9)


@pytest.mark.parametrize(("share", "is_avoided"), [(0.3, True), (0.05, False)])
def test_a_level_stays_clear_of_one_that_its_residual_could_hide(nearly_parallel, share, is_avoided):
    first, second = nearly_parallel.wanted
    second.clear_of = [first.number]
    second.pair.right.residuals.append(share * abs(first.pair.value - second.pair.value))
    assert all_demands(nearly_parallel, False, False, False)[second].earlier == [first.pair] * is_avoided


def test_a_vague_level_that_gets_ahead_stays_clear_of_the_one_that_it_started_from(finished_search):
    ranking = finished_search[1].ranking
    source = ranking.levels[0]
    pair = Eigenpair.starting_from(ranking.operator, truncated(source.pair.right.state, 2), 64)
    pair.measure()
    pair.value, pair.overlap = source.pair.value, source.pair.overlap
    vague = Candidate(999, MOVE, rough_solve.RoughSolve(pair, None, ranking.point), clear_of=[source.number])
    ranking.levels.insert(0, vague)
    assert all_demands(ranking, False, False, False)[vague].earlier == [source.pair]


def test_a_start_that_skips_an_earlier_level_casts_no_vote(finished_search):
    walks = finished_search[1]
    walks.ranking.k, second = 2, walks.ranking.levels[1]
    walks.log[:] = [
        Attempt(RANDOM, NOWHERE, 0j, deflated, second.number, second.pair.value, 0.0) for deflated in (0, 1)
    ]
    assert walks.tally().fell == 1


@pytest.mark.parametrize("may_tie", [False, True])
def test_a_start_walks_on_only_from_a_level_that_is_known_not_to_tie(searches, may_tie):
    ground_state(localised(0)[0], charge=6, **QUIET)
    walks = searches[0][1]
    end = walks.ranking.levels[1]
    walks.log[:] = [Attempt(RANDOM, NOWHERE, 0j, 0, end.number, end.pair.value, 0.0)]
    end.pair.residuals, end.pair.right.residuals, end.rough.changes = [], [1e-8], [float(may_tie)]
    starts = MoveStarts(walks).take(np.random.default_rng(0))
    assert (end.number in [attempt.source for attempt in starts + walks.log]) != may_tie


@pytest.mark.parametrize(("lead", "kept", "dissents"), [(-0.1, 0.01, 1), (-0.1, 0.9, 0), (-0.001, 0.01, 0)])
def test_a_move_that_should_have_won_and_slipped_votes_against_the_level(searches, lead, kept, dissents):
    ground_state(localised(0)[0], charge=6, **QUIET)
    walks = searches[0][1]
    first, end = walks.ranking.levels[:2]
    walks.log[:] = [Attempt(MOVE, first.number, first.pair.value + lead, 0, end.number, end.pair.value, 0.0, kept=kept)]
    assert walks.tally().dissents == dissents


@pytest.mark.parametrize("seed", [15, 134, 136])
def test_droplets_that_no_move_or_configuration_leads_to_are_found(seed, recwarn):
    asked = large_models.question(large_models.glass, seed)
    assert large_models.solve(asked, seed=seed).energy == pytest.approx(asked.right[0], abs=1e-6)


@pytest.mark.parametrize("seed", [505, 545])
def test_a_droplet_that_only_its_dressing_puts_ahead_is_found(seed, recwarn):
    asked = large_models.question(large_models.glass, seed)
    assert large_models.solve(asked, seed=seed).energy == pytest.approx(asked.right[0], abs=1e-6)


def test_a_move_that_slips_past_its_level_rules_nothing_out(finished_search):
    moves, walks = finished_search
    leader = walks.ranking.levels[0]
    option = moves._untried([leader])[0]
    walks.ranking.point = option.predicted
    while options := moves._promising():
        walks.log.extend(Attempt(MOVE, leader.number, x.predicted, 0, leader.number, x.predicted) for x in options)
    assert moves.are_ruled_out()
    next(x for x in walks.log if x.predicted == option.predicted).kept = 0.0
    assert not moves.are_ruled_out()


def test_predictions_count_only_while_most_moves_hold(finished_search):
    moves, walks = finished_search
    leader = walks.ranking.levels[0]
    assert moves.are_ruled_out()
    followed, furthest = len(moves._from([leader])), moves._untried([leader])[::-1]
    for option in furthest[: followed + 1]:
        walks.log.append(Attempt(MOVE, leader.number, option.predicted, 0, leader.number, option.predicted, kept=0.0))
    assert not moves.are_ruled_out()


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


def test_a_level_at_the_point_itself_needs_no_moves():
    H = models.xxz(14, 1.2 + 0.3j)
    level = nhtn.exact.eigenpairs(H, 2, charge=0).energies[1]
    assert_solved(nhtn.spectrum(H, 1, near=level, charge=0, **QUIET)[0], level)


@pytest.mark.parametrize("length", [2, 3, 5])
def test_a_start_that_falls_back_on_a_level_is_no_copy_of_it(length):
    """In a tiny sector, the deflation soon leaves a start nowhere else to go."""
    n = nhtn.Chain(nhtn.Fermion(), length).op("n")
    results = nhtn.spectrum(sum((1 + 0.3j) * i * x for i, x in enumerate(n)), 2, charge=1, method="mps")
    assert [result.energy for result in results] == pytest.approx([0, 1 + 0.3j])
