"""Verdicts in situations that real runs reach only by chance, set up from the figures of such runs."""

from nhtn.eigen.verdict import errors


def test_a_plateau_between_two_levels_is_not_taken_for_one():
    """A PT chain of 26 sites came to rest like this, 0.02 from each of two levels."""
    pair = errors.PairFigures(0j, 1e-3, overlap=1e-2, drift=5e-5, is_stationary=True, length=26, offset_rounding=0)
    on_the_plateau, with_a_clear_gap = (
        errors.value_error(pair, errors.resolved_gaps([errors.Gap(0, width)], pair.residual)) for width in (3.4e-3, 0.3)
    )
    assert on_the_plateau > 0.02
    assert with_a_clear_gap < 1e-3
