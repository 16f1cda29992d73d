import itertools

import numpy as np
import pytest

from nhtn.eigen.verdict import forecast, gaps, order
from nhtn.eigen.verdict.evidence import Tally


@pytest.mark.parametrize(
    ("fell", "dissents", "arrived", "are_moves_ruled_out", "is_confirmed"),
    [
        (3, 0, 3, False, True),
        (2, 0, 2, True, False),
        (3, 1, 4, False, False),
        (5, 1, 5, False, True),
        (0, 3, 3, True, True),
        (1, 5, 1, True, False),
    ],
)
def test_what_confirms_a_level(fell, dissents, arrived, are_moves_ruled_out, is_confirmed):
    tally = Tally(fell + dissents, arrived, fell, dissents, undecided=0, is_hermitian=False)
    assert tally.is_confirmed(are_moves_ruled_out) == is_confirmed
    assert (tally.starts_wanted(are_moves_ruled_out) == 0) == is_confirmed


def test_near_a_point_starts_that_agree_are_not_enough():
    tally = Tally(5, 5, 5, 0, undecided=0, is_hermitian=False, is_near_a_point=True)
    assert not tally.is_confirmed(are_moves_ruled_out=False)
    assert tally.is_confirmed(are_moves_ruled_out=True)


@pytest.mark.parametrize("scale", [1, 1e-9])
def test_a_distance_within_the_residuals_is_no_gap(scale):
    def widest(residual):
        return max(gap.width for gap in gaps.gaps_between([gaps.neighbour(scale, residual, None)], 1.0, tol=1e-15))

    assert (widest(scale / 10), widest(scale)) == (scale, 1e-15)


def test_a_rival_is_not_behind_within_either_error():
    assert order.is_behind(0.1, 0.01, 0.01, 1e-8)
    assert not order.is_behind(0.1, 0.05, 0.01, 1e-8)
    assert not order.is_behind(0.1, 0.01, 0.2, 1e-8)


def test_the_forecast_learns_the_errors_of_modes_and_covers_the_rest(rng):
    errors, moves = 0.3 + 0.1 * rng.normal(size=12), np.array([rng.permutation(12) < 2 for _ in range(60)], float)
    misses = moves @ errors + 0.002j * rng.normal(size=60)
    for known, size in (3, 1.5), (30, 0.3):
        expected, allowances = forecast.forecast(moves[:known], misses[:known], moves[known:])
        assert np.mean(np.abs((expected - misses[known:]).real) <= allowances.real) > 0.9
        assert np.median(allowances.real) < size
        assert allowances.imag.max() < 0.1


def test_a_long_record_of_one_sided_misses_limits_what_a_move_can_gain():
    followed = np.eye(forecast.LONG_RECORD)
    misses = np.r_[-0.1, 3.0, np.full(len(followed) - 2, 0.01)] + 0j
    assert forecast.most_gained(followed, misses, followed) == pytest.approx(0.1 * forecast.MARGIN)
    assert forecast.most_gained(followed, -misses, followed) == pytest.approx(3 * forecast.MARGIN)
    assert np.isinf(forecast.most_gained(followed[1:], misses[1:], followed)).all()


def test_a_tie_within_tol_replaces_a_level_that_just_misses_it():
    assert order.overtakes(1e-9, (0.9e-8, 1.3e-8), stalled=(False, True), tol=1e-8, width=1e-5)
    assert not order.overtakes(1e-9, (0.1e-8, 0.9e-8), stalled=(False, True), tol=1e-8, width=1e-5)
    assert not order.overtakes(1e-6, (0.9e-8, 1.3e-8), stalled=(False, True), tol=1e-8, width=1e-5)


def test_two_levels_never_overtake_each_other():
    figures = list(itertools.product([1e-9, 5e-9, 3e-8, 2e-7, 1e-3], [False, True]))
    for ((a, a_stalled), (b, b_stalled)), lead in itertools.product(
        itertools.product(figures, repeat=2), [0, 4e-9, 9e-8, 1e-6, 5e-4]
    ):
        forth = order.overtakes(lead, (a, b), (a_stalled, b_stalled), tol=1e-8, width=1e-5)
        assert not (forth and order.overtakes(-lead, (b, a), (b_stalled, a_stalled), tol=1e-8, width=1e-5))


@pytest.mark.parametrize(("spread", "is_tie"), [(0.5, True), (3e-5, False)])
def test_in_a_narrow_band_an_unresolved_rival_is_no_tie(spread, is_tie):
    width = order.tie_width(1.0, spread)
    assert order.ties(-2e-6, 6e-5, 1e-9, width, is_best_to_be_had=True) == is_tie
    assert order.overtakes(2e-6, (5e-10, 1.0), (False, False), 1e-9, width) == is_tie
