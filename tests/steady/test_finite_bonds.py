import finite_bonds
import numpy as np
import open_models
import pytest

import nhtn
from nhtn import ConvergenceWarning, steady_state

L = open_models.driven_xxz(7, 1.5, 0.1)
OPS = [*(2 * z for z in L.chain.op("sz")), *finite_bonds.spin_currents(L.chain)]


@pytest.fixture(scope="module")
def exact():
    return steady_state(L, method="exact").expect(OPS)


def test_a_bond_that_is_not_exact_converges_with_errors_that_hold(exact):
    rho = steady_state(L, tol=3e-3, method="mps", max_bond=32)
    values, errors = rho.expect(OPS, error=True)
    assert rho.converged and rho.residual > 1e-5
    assert np.all(np.abs(values - exact) <= 3 * errors)
    assert np.abs(values - exact)[:7].max() <= rho.error


def test_a_start_at_the_top_bond_still_gets_an_error(exact):
    first = steady_state(L, tol=3e-3, method="mps", max_bond=32)
    with pytest.warns(ConvergenceWarning, match="raise max_bond"):
        rho = steady_state(L, method="mps", max_bond=32, p0=first)
    assert np.abs(rho.expect(OPS) - exact)[:7].max() <= rho.error < 0.01


def test_the_errors_survive_a_checkpoint_and_a_file(tmp_path):
    options = {"tol": 3e-3, "method": "mps", "max_bond": 32, "checkpoint": tmp_path / "run.h5"}
    whole = steady_state(L, **options | {"checkpoint": None})
    for sweeps in range(3, len(whole.history), 7):
        with pytest.warns(ConvergenceWarning):
            steady_state(L, max_sweeps=sweeps, **options)
    steady_state(L, **options).save(tmp_path / "rho.h5")
    values, errors = nhtn.load(tmp_path / "rho.h5").expect(OPS, error=True)
    assert np.all(np.abs(values - whole.expect(OPS)) <= errors)
    assert errors == pytest.approx(whole.expect(OPS, error=True)[1], rel=0.5)


@pytest.mark.parametrize("method", ["mps", "exact"])
def test_a_value_far_below_tol_shows_whether_it_has_digits(method):
    weak = finite_bonds.driven_bosons(3, 2, drive=0.01)
    n = weak.chain.op("n")
    ops = [[n[0], n[1] * (n[1] - 1)]]
    values, errors = steady_state(weak, tol=1e-4, method=method).expect(ops, error=True)
    assert values.shape == errors.shape == (1, 2)
    assert np.all(np.abs(values - steady_state(weak, tol=1e-10).expect(ops)) <= errors + 1e-12)
    assert errors[0, 0] < values[0, 0]
