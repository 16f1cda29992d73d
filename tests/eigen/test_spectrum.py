import numpy as np
import pytest
import random_models
from numpy.testing import assert_allclose
from references import EVERY_SITE, assert_honest, assert_solved, dense_levels, distance, free_levels, lossy, vector

import nhtn
from nhtn import ConvergenceWarning, models, spectrum


def energies(results):
    return np.array([result.energy for result in results])


@pytest.mark.parametrize("seed", [*range(7), 48, 79])  # The last two have close pairs among their levels.
def test_random_small_models(seed):
    sample, rng = random_models.small(seed), np.random.default_rng(seed)
    found = energies(spectrum(sample.H, 4, charge=sample.charge, theta=sample.theta))
    turn = np.exp(-1j * sample.theta)
    assert_allclose((turn * found).real, (turn * sample.levels[:4]).real, atol=1e-7)
    matches = np.abs(found[:, None] - sample.levels)
    assert matches.min(axis=1).max() < 1e-7
    assert len(set(matches.argmin(axis=1))) == 4
    point = rng.choice(sample.levels) + complex(*rng.normal(size=2))
    (nearest,) = spectrum(sample.H, 1, near=point, charge=sample.charge)
    assert_solved(nearest, sample.levels[np.abs(sample.levels - point).argmin()], 1e-7)


def test_vectors_of_excited_levels():
    H, charge = EVERY_SITE["spinful"]
    exact, right, left = dense_levels(H, charge)
    for i, result in enumerate(spectrum(H, 3, charge=charge, vectors="both")):
        assert_solved(result, exact[i])
        assert max(distance(result.state, right[:, i]), distance(result.left, left[:, i])) < 1e-7


def test_a_lossy_chain():
    H = lossy(30)
    assert_allclose(energies(spectrum(H, 4, charge=15, max_bond=64)), free_levels(H, 15, 4), atol=1e-7)


def test_degenerate_levels_of_a_long_chain():
    H = models.ssh(10, 1.8, 1.3)
    assert_allclose(energies(spectrum(H, 4, charge=10, vectors="none")), free_levels(H, 10, 4), atol=1e-7)


def test_the_whole_sector_with_multiplets_and_pairs():
    results = spectrum(models.xxz(3, 1), 8)
    assert_allclose(energies(results), [-1, -1, 0, 0, 0.5, 0.5, 0.5, 0.5], atol=1e-10)
    assert np.linalg.matrix_rank([vector(result.state) for result in results], tol=1e-3) == 8
    assert not any(result.coalesced for result in results)
    first, second = energies(spectrum(models.yang_lee(6, 1.2, 0.3), 2))
    assert first == pytest.approx(second.conjugate())
    assert abs(first.imag) > 0.1


def test_coalescing_levels_are_reported():
    with pytest.warns(ConvergenceWarning, match="coalesce"):
        results = spectrum(models.yang_lee(1, 1, 1), 2, tol=1e-12)
    for result in results:
        assert result.coalesced
        assert_honest(result, 0)


# Rounding decides whether the balanced frame still splits the two, and so whether they converge.
@pytest.mark.filterwarnings("ignore::nhtn.ConvergenceWarning")
def test_coalescing_levels_are_reported_where_the_gauge_hides_them():
    for result in spectrum(models.ssh(3, 0.5, 1), 2, charge=3):
        assert result.coalesced
        assert "coalesce" in result.verdict
        assert result.energy == pytest.approx(-2, abs=1e-9)
        assert_honest(result, -2)


@pytest.mark.parametrize("seed", [0, 2, 4])
def test_the_gap_of_the_exclusion_process(seed):
    """Starts linger on a plateau of two domain walls, which they leave ever faster."""
    chain, p, q = nhtn.Chain(nhtn.Boson(1), 40), 1.0, 0.4
    b, n = chain.op("b"), chain.op("n")
    jumps = [(rate, i + a, i + 1 - a) for i in range(39) for a, rate in enumerate((p, q))]
    H = sum(rate * (n[i] * (1 - n[j]) - b[j].dag() * b[i]) for rate, i, j in jumps)
    gap = p + q - 2 * np.sqrt(p * q) * np.cos(np.pi / 40)
    results = spectrum(H, 2, charge=20, vectors="none", seed=seed)
    assert_allclose(energies(results), [0, gap], atol=1e-6)
    assert all(result.converged for result in results)


def test_near_a_point_of_a_large_sector():
    H = lossy(14, 0.1, 3)
    level = free_levels(H, 7, 3)[2]
    (result,) = spectrum(H, 1, near=level + 0.02, charge=7)
    assert_solved(result, level)


@pytest.mark.slow
def test_an_interior_state_that_does_not_fit_says_so():
    with pytest.warns(ConvergenceWarning, match="bond is too small"):
        (result,) = spectrum(models.hatano_nelson(20, 0.1, 1), 1, near=4, charge=10, max_bond=12)
    assert not result.converged


def test_bad_requests():
    with pytest.raises(ValueError, match="k=7 is larger than the sector, which has 6"):
        spectrum(models.xxz(4, 1), 7, charge=0)
    with pytest.raises(ValueError, match="not both"):
        spectrum(models.xxz(4, 1), 1, near=0, which="SR")
