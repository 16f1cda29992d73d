"""Evolutions whose MPO is truncated. Few particles keep the sector small enough for its matrix."""

import math

import numpy as np
import pytest

import nhtn
from nhtn import ConvergenceWarning, evolve, product_state
from nhtn.dynamics import generator

LENGTH = 26
CHAIN = nhtn.Chain(nhtn.Fermion(), LENGTH)
c, n = CHAIN.op("c"), CHAIN.op("n")
PAIRS = [(i, j) for j in range(LENGTH) for i in range(j)]
RIGHTWARD = sum(np.exp(0.3j) * c[j].dag() * c[i] / (j - i) ** 2 for i, j in PAIRS)
HOPS = RIGHTWARD + RIGHTWARD.dag()
START = product_state(CHAIN, [int(i == 9) for i in range(LENGTH)])


@pytest.fixture
def left_out(monkeypatch):
    """Records what each step leaves out, so that a test can tell that its MPO was truncated."""
    found, original = [], generator.TimeGenerator.left_out
    monkeypatch.setattr(generator.TimeGenerator, "left_out", lambda *x: found.append(original(*x)) or found[-1])
    return found


def mistakes(H, times, tol):
    run, exact = (evolve(H, START, times, {"n": n}, tol, charge=1, method=method) for method in ("mps", "exact"))
    return run, np.abs(run["n"] - exact["n"]).max(axis=1)


def test_an_ising_power_law_keeps_small_bonds():
    chain, time = nhtn.Chain(nhtn.Spin(), 60), 0.02
    sz, sx = chain.op("sz"), chain.op("sx")
    H = sum(sx[i] * sx[j] / (j - i) ** 1.5 for j in range(60) for i in range(j))
    run = evolve(H, product_state(chain, [0] * 60), [time], {"z": sz[20]}, 1e-4)
    exact = math.prod(math.cos(time / 2 / abs(j - 20) ** 1.5) for j in range(60) if j != 20) / 2
    assert run.converged and abs(run["z"][0] - exact) < run.error[0]
    # The whole MPO has a bond of 32, and its subspace expansion adds at least one state for each index.
    assert run.state.max_bond() < 16


GENERATORS = {
    "skin": HOPS + 0.5 * RIGHTWARD - 0.3j * n[12],
    "driven": [sum(n[::2]), [HOPS, lambda t: 5 * np.sin(t)]],
    "open": nhtn.Lindbladian(HOPS, n[8:11]),
}


@pytest.mark.parametrize("name", GENERATORS)
def test_against_the_matrix(name, left_out):
    run, wrong = mistakes(GENERATORS[name], [0.2, 0.6], 1e-3)
    assert run.converged and (wrong < run.error).all() and min(left_out) > 0


def test_a_resumed_run_keeps_the_error_of_what_it_left_out(tmp_path):
    evolve(HOPS, START, [0.1], tol=1e-3, method="mps", checkpoint=tmp_path / "run.h5")
    resumed, whole = (
        evolve(HOPS, START, [0.1, 0.2], tol=1e-3, method="mps", checkpoint=x) for x in (tmp_path / "run.h5", None)
    )
    assert resumed.error == pytest.approx(whole.error, rel=1e-9) and resumed.error[0] > 1.001e-4


def test_the_error_counts_what_is_left_out(monkeypatch):
    monkeypatch.setattr(generator.TimeGenerator, "_approximations", lambda self, *_: (self._parts[0].rough,))
    with pytest.warns(ConvergenceWarning):
        run, wrong = mistakes(HOPS, [0.5], 1e-6)
    assert 1e-6 < wrong[0] < run.error[0]


def test_a_term_that_is_zero_on_almost_all_states_is_kept():
    """In the mean over all states, this hop is 1e-12 of the others. The particle moves by it at once."""
    chain = nhtn.Chain(nhtn.Spin(), 80)
    up, down, sz = chain.op("sp"), chain.op("sm"), chain.op("sz")
    hop = math.prod((0.5 - z for z in sz[2:]), start=down[0] * up[1])
    H = hop + hop.dag() + sum(sz[i] * sz[j] / (j - i) ** 2 for j in range(80) for i in range(j))
    run = evolve(H, product_state(chain, [0] + [1] * 79), [0.1], {"z": sz[1]}, 1e-3, method="mps")
    assert run.converged and run["z"][0] == pytest.approx(math.sin(0.1) ** 2 - 0.5, abs=1e-3)


def test_trajectories_make_the_jumps_of_the_matrix(left_out):
    L = nhtn.Lindbladian(HOPS, [2 * x for x in n[8:11]])
    ours, exact = (nhtn.trajectories(L, START, [0.4], {"n": n}, 2, tol=1e-3, method=x) for x in ("mps", "exact"))
    assert np.abs(ours["n"] - exact["n"]).max() < 1e-3 and max(left_out) > 0


def test_a_correlation_against_the_matrix(left_out):
    vacuum = nhtn.ground_state(HOPS, charge=0, method="exact")
    ours, exact = (nhtn.correlation(vacuum, c, c[9].dag(), [0.5], tol=1e-3, method=x) for x in ("mps", "exact"))
    assert (np.abs(ours.values - exact.values) <= ours.error).all() and max(left_out) > 0
