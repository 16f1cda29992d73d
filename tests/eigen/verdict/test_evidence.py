import numpy as np
import pytest

from nhtn.eigen.verdict import forecast, gaps, order


@pytest.mark.parametrize("scale", [1, 1e-9])
def test_a_distance_within_the_residuals_is_no_gap(scale):
    def widest(residual):
        return max(gap.width for gap in gaps.gaps_between([gaps.neighbour(scale, residual, None)], 1.0, tol=1e-15))

    assert (widest(scale / 10), widest(scale)) == (scale, 1e-15)


def test_a_competitor_is_not_behind_within_either_error():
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
