"""What close neighbours do to a level. What befalls a search depends on rounding, so these tests stage it."""

from types import SimpleNamespace

import numpy as np
import pytest

import nhtn
from nhtn.eigen.search.demands import all_demands
from nhtn.eigen.search.ranking import Place, Ranking
from nhtn.eigen.search.search import Search
from nhtn.eigen.verdict.order import CERTAIN
from nhtn.networks.state import superposed


@pytest.fixture
def ranking(monkeypatch):
    """Of one wanted level and a spare, which lies a hundredth of a coupling behind it."""
    chain = nhtn.Chain(nhtn.Spin(0.5), 4)
    sx, sz = chain.op("sx"), chain.op("sz")
    H = 0.02 * (sx[0] + 0.5j * sz[0]) + sum((2 + i) * sx[i] + 0.3j * sz[i] for i in range(1, 4))
    made, make = [], Ranking.__init__
    monkeypatch.setattr(Ranking, "__init__", lambda self, *given: made.append(self) or make(self, *given))
    nhtn.spectrum(H, 2, balance=False, progress=False)
    ranking = made[-1]
    ranking.k, ranking.levels = 1, ranking.wanted
    ranking.levels[1].beyond = [ranking.levels[0].number]
    return ranking


def mix(ranking, *shares):
    """Give each of the two levels its share of the other. Returns the errors of their values then."""
    pairs = [level.pair for level in ranking.levels]
    exact = [pair.value for pair in pairs]
    for first, second in zip(*(pair.swept_vectors() for pair in pairs)):
        states = first.state, second.state
        for vector, weights in zip((first, second), ([1, shares[0]], [shares[1], 1])):
            vector.state = superposed(*states, weights)[0]
            vector.compress(np.random.default_rng(0))
    for pair in pairs:
        pair.measure()
        pair.measure()
        pair.forget_stall()
    ranking.weigh_close_pairs(None)
    return [abs(pair.value - value) for pair, value in zip(pairs, exact)]


@pytest.mark.parametrize("shares", [(0, 0.3), (0.01, 0.3), (0.3, 0.01)])
def test_each_of_two_close_levels_is_charged_with_its_own_shift(ranking, shares):
    errors, (first, second) = mix(ranking, *shares), ranking.levels
    shifts = [ranking._close[a.number, b.number].shift for a, b in ((first, second), (second, first))]
    assert shifts == pytest.approx(errors, abs=1e-12)
    assert max(errors) > 1e-4


@pytest.mark.parametrize(("share", "is_blurred"), [(0.02, True), (1e-5, False)])
def test_a_vague_neighbour_is_refined_while_it_blurs_the_level(ranking, share, is_blurred):
    mix(ranking, share, 0.1)
    level, spare = ranking.levels
    demands = all_demands(ranking, False, False, False).get(spare)
    assert (demands is not None and demands.residual_cap == level.pair.residual) == is_blurred


@pytest.mark.parametrize("has_stalled", [False, True])
def test_levels_that_sweeps_can_tell_apart_are_unmixed_only_once_those_stall(ranking, rng, has_stalled):
    _, error = mix(ranking, 0, 0.1)
    pair = ranking.levels[1].pair
    mixed, pair.residuals = pair.value, pair.residuals * (5 if has_stalled else 1)
    ranking.weigh_close_pairs(rng)
    assert abs(pair.value - mixed) == pytest.approx(error * has_stalled, abs=1e-12)


def test_a_rival_that_stalls_early_at_a_full_bond_rests_behind(ranking):
    mix(ranking, 0, 0.1)
    spare = ranking.levels[1]
    spare.pair.overlap, spare.pair.residuals = 1e-4, spare.pair.residuals * 3
    assert ranking.place(spare) is Place.OPEN
    vector = spare.pair.right
    vector.max_bond = vector.state.bond
    assert ranking.place(spare) is Place.OPEN, "a bond that discards nothing is not what holds it up"
    vector.discarded = vector.residual**2
    assert ranking.place(spare) is Place.BEHIND


def test_a_rough_solve_is_no_sharper_than_a_stalled_level_whose_overlap_is_small(ranking):
    mix(ranking, 0.1, 0)
    level, spare = ranking.levels
    level.pair.overlap, level.pair.residuals = 1e-4, level.pair.residuals * 5
    spare.pair.residuals, spare.rough.exact_error, spare.rough.changes = [], None, [0.01]
    assert CERTAIN * ranking.error(spare) < ranking.error(level)
    ranking.reorder()
    assert ranking.levels == [level, spare]


@pytest.mark.parametrize("is_cramped", [False, True])
def test_a_costly_spare_waits_for_the_starts_only_while_the_bond_cannot_hold_the_level(ranking, is_cramped):
    mix(ranking, 0.02, 0.1)
    level, spare = ranking.levels
    spare.pair.right.residuals[0] = level.pair.right.residuals[0] = 0.1
    if is_cramped:
        level.pair.right.max_bond = level.pair.right.state.bond
    level.pair.residuals *= 5

    def swept(running):
        never = dict.fromkeys(["is_about_to_improve", "is_walking", "expects_gap"], lambda: False)
        return [job[0] for job in Search(SimpleNamespace(ranking=ranking, running=running, **never))._jobs()]

    assert (spare in swept(["a start"])) != is_cramped
    level.refinement.next_stage = lambda _: None
    assert swept([]) == [spare]
