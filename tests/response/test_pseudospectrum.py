import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose
from references import EVERY_SITE, has_charge

import nhtn
from nhtn import models, pseudospectrum


def least(H, charge, points):
    inside = np.flatnonzero(has_charge(H.chain.sites, charge)) if charge else slice(None)
    matrix = H.to_sparse()[inside][:, inside].toarray()
    return np.reshape(
        [scipy.linalg.svdvals(matrix - z * np.eye(len(matrix)))[-1] for z in np.ravel(points)], np.shape(points)
    )


@pytest.mark.parametrize("method", ["mps", "exact"])
@pytest.mark.parametrize("name", ["fermion", "spinful", "custom"])
def test_against_all_singular_values(name, method):
    H, charge = EVERY_SITE[name]
    points = nhtn.ground_state(H, charge=charge).energy + np.array([[-3, -0.1j], [1e-3, 0]])
    curve, wanted = pseudospectrum(H, points, charge, method=method), least(H, charge, points)
    assert (curve.method, curve.converged) == (method, True)
    assert (np.abs(curve.values - wanted) <= 10 * curve.error).all()
    assert_allclose(curve.values, wanted, atol=3e-6)


def test_no_gauge_hides_a_skin_effect():
    """The spectrum is real, and yet a point well off the axis is all but an eigenvalue."""
    H = models.hatano_nelson(30, 1)
    (value,) = pseudospectrum(H, 1j, 1, 1e-12).values
    assert value == pytest.approx(
        scipy.linalg.svdvals(-np.e * np.eye(30, k=-1) - np.eye(30, k=1) / np.e - 1j * np.eye(30))[-1], abs=1e-13
    )
    assert value < 1e-6


def test_an_exact_eigenvalue_and_a_sector_too_large_for_quick_factors():
    assert pseudospectrum(sum(nhtn.Chain(nhtn.Spin(), 7).op("sz")), 0.5).values[0] < 1e-13
    H = models.xxz(15, 1)
    edge = nhtn.exact.eigenpairs(H, charge=1).energies[0]
    assert pseudospectrum(H, edge - 0.3 + 0.4j, 1).values[0] == pytest.approx(0.5, abs=1e-8)


def test_sweeps_that_give_only_a_bound_say_so():
    H, points = models.hatano_nelson(10, 0.5, V=1), [-4]
    with pytest.warns(nhtn.ConvergenceWarning, match="raise max_bond=4"):
        curve = pseudospectrum(H, points, 5, method="mps", max_bond=4)
    assert curve.values - curve.error <= least(H, 5, points) <= curve.values


def test_long_range_couplings_near_an_eigenvalue():
    """The search starts on a truncated companion, whose lowest level may be negative."""
    chain = nhtn.Chain(nhtn.Spin(), 10)
    n = [z + 0.5 for z in chain.op("sz")]
    H = sum(chain.op("sx")) - (2.5 + 0.1j) * sum(n)
    H += sum(8 / (j - i) ** 6 * n[i] * n[j] for i in range(10) for j in range(i + 1, 10))
    points = [nhtn.ground_state(H).energy + 0.02j]
    curve = pseudospectrum(H, points, method="mps")
    assert curve.converged
    assert_allclose(curve.values, least(H, None, points), atol=1e-6)
