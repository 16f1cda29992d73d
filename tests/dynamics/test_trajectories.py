import driven_models
import numpy as np
import pytest
import scipy.stats
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose
from references import SITES, random_lindbladian

import nhtn
from nhtn import Lindbladian, evolve, product_state, trajectories

each_method = pytest.mark.parametrize("method", ["mps", "exact"])
(DOWN,) = nhtn.Chain(nhtn.Spin(), 1).op("sm")
UP, ATOM = product_state(DOWN.chain, [0]), Lindbladian(DOWN + DOWN.dag(), [DOWN])


def small(kind, seed, is_driven=False):
    L = random_lindbladian(kind, seed, length=3 if kind != "spinful" else 2)
    a, z = L.chain.op(SITES[kind][2][0]), L.chain.op(SITES[kind][3])
    if is_driven:
        jumps = [[a[0], lambda t: 2 * (t > 0.3)], [a[1].dag(), [a[2].dag(), lambda t: np.exp(3j * t)]]]
        L = Lindbladian([L.H, [z[0] * z[1], lambda t: 3 * np.sin(4 * t)]], [*L.jumps[:2], 0, *jumps])
    return L, product_state(L.chain, [1] + [0] * (len(L.chain) - 1)), [0.4, 1], {"z": z, "hop": a[0].dag() * a[1]}


@pytest.mark.parametrize("case", [("fermion", 0), ("spin", 2), ("boson", 1), ("fermion", 0, True)])
def test_the_mean_is_the_solution_of_the_master_equation(case):
    problem = small(*case)
    run, wanted = trajectories(*problem, count=150 if case[2:] else 400), evolve(*problem)
    for name in "z", "hop":
        assert (np.abs(run[name] - wanted[name]) <= 4.5 * run.standard_error[name]).all()
    assert run.standard_error["z"].max() < 0.05


@pytest.mark.parametrize(
    "case", [("fermion", 0), ("fermion", 1), ("spin", 2), ("spinful", 0), ("clock", 0), ("fermion", 0, True)]
)
def test_sweeps_make_the_same_jumps_as_the_matrix(case):
    swept, exact = (trajectories(*small(*case), count=3, tol=1e-6, method=method) for method in ("mps", "exact"))
    assert (swept.method, exact.method) == ("mps", "exact")
    for ours, theirs in zip(swept.jumps, exact.jumps, strict=True):
        assert_allclose(np.reshape(ours, (-1, 2)), np.reshape(theirs, (-1, 2)), atol=1e-5)
    assert_allclose(swept.samples["hop"], exact.samples["hop"], atol=1e-5)
    assert any(swept.jumps)


@each_method
def test_waiting_times_have_no_bias_however_many_fall_in_a_step(method):
    """Dephasing makes a Poisson process, and a decaying atom an exponential time, also under a rate that grows."""
    sz = DOWN.chain.op("sz")[0]
    (jumps,) = trajectories(Lindbladian(sz, [0, 40 * sz]), UP, [1], count=1, tol=1e-2, method=method).jumps
    times, indices = np.transpose(jumps)
    assert set(indices) == {1}
    assert scipy.stats.kstest(400 * np.diff(times), "expon").pvalue > 1e-3
    run = trajectories(Lindbladian(sz, [[DOWN, lambda t: 2 * t]]), UP, [3], count=40, tol=1e-2, method=method)
    assert scipy.stats.kstest([4 / 3 * time**3 for ((time, _),) in run.jumps], "expon").pvalue > 1e-3


def test_standard_errors_cover_the_truth_as_often_as_they_should():
    observe = {"z": DOWN.chain.op("sz")[0]}
    truth = evolve(ATOM, UP, [1.5], observe)["z"][0]
    runs = [trajectories(ATOM, UP, [1.5], observe, count=30, seed=seed) for seed in range(100)]
    scores = np.abs([(run["z"][0] - truth) / run.standard_error["z"][0] for run in runs])
    # Of a hundred, 67 ± 5 should lie within one standard error, and 95 ± 2 within two.
    assert 52 <= np.sum(scores < 1) <= 82
    assert np.sum(scores < 2) >= 87


def test_a_full_bond_is_named_and_its_error_is_apart_from_the_noise():
    L, start, n = driven_models.monitored(0)
    with pytest.warns(nhtn.ConvergenceWarning, match="raise max_bond=4"):
        run = trajectories(L, start, [0.05, 2], {"n": n}, count=2, method="mps", max_bond=4)
    assert run.error[0] < 1e-4 < 1e-3 < run.error[1]


@each_method
def test_a_trajectory_depends_only_on_the_seed_and_its_number(method, tmp_path):
    L, start, times, observe = small("fermion", 0)
    observe, path = observe | {"S": lambda psi: psi.entropy(1)}, tmp_path / "run.h5"

    def call(count, **options):
        return trajectories(L, start, times, **{"observe": observe, "count": count, "method": method} | options)

    def kill(record):
        if record.sweep == 2:
            raise KeyboardInterrupt

    whole = call(5)
    with pytest.raises(KeyboardInterrupt):
        call(4, checkpoint=path, callback=kill)
    assert (nhtn.load(path).jumps, nhtn.load(path).verdict) == (whole.jumps[:2], "Only 2 of 4 trajectories have ended.")
    assert call(1, checkpoint=path).jumps == whole.jumps[:1]
    more = call(5, checkpoint=path)
    assert (len(more.history), more.jumps) == (5, whole.jumps)
    more.save(tmp_path / "done.h5")
    assert repr(loaded := nhtn.load(tmp_path / "done.h5")) == repr(more)
    assert all(np.array_equal(loaded.samples[name], whole.samples[name]) for name in observe)
    assert call(2, seed=1).jumps != whole.jumps[:2] != call(2, seed=None).jumps
    for words, change in {
        "seed": {"seed": 1},
        "observe": {"observe": observe | {"S": lambda psi: 2 * psi.entropy(1)}},
    }.items():
        with pytest.raises(ValueError, match=f"{words} differs"):
            call(6, checkpoint=path, **change)
    with pytest.raises(ValueError, match="the start differs"):
        trajectories(L, product_state(L.chain, [0, 1, 0]), times, observe, method=method, checkpoint=path)
    with pytest.raises(ValueError, match="a jump differs"):
        trajectories(Lindbladian(L.H, L.jumps[::-1]), start, times, observe, method=method, checkpoint=path)


def test_a_cluster_and_local_workers_give_the_same_numbers(monkeypatch):
    problem = small("fermion", 0, is_driven=True)
    here = trajectories(*problem, count=5, tol=1e-3, method="mps")
    options = {
        "processes": False,
        "n_workers": 2,
        "threads_per_worker": 1,
        "dashboard_address": None,
        "protocol": "inproc",
    }
    with LocalCluster(**options) as cluster, Client(cluster, set_as_default=False) as client:
        there = trajectories(*problem, count=5, tol=1e-3, client=client, method="mps")
    monkeypatch.setattr("nhtn.dynamics.jumps.workers._WORTH_WORKERS", 0.0)
    for run in there, trajectories(*problem, count=5, tol=1e-3, method="mps"):
        assert run.jumps == here.jumps
        assert np.array_equal(run.samples["hop"], here.samples["hop"])


@each_method
def test_without_jumps_or_from_a_dark_state_nothing_jumps(method):
    H = nhtn.models.hatano_nelson(4, 0, 1)
    n = {"n": H.chain.op("n")}
    for L, filling in (Lindbladian(H, []), [1, 0, 1, 0]), (Lindbladian(H, H.chain.op("c")), [0] * 4):
        run = trajectories(L, start := product_state(H.chain, filling), [0, 2], n, count=1, method=method)
        assert (run.jumps, np.isinf(run.standard_error["n"]).all()) == ([[]], True)
        assert_allclose(run["n"], evolve(H, start, [0, 2], n)["n"], atol=1e-4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: trajectories(ATOM.H, UP, [1]), "must be an nhtn.Lindbladian"),
        (lambda: trajectories(ATOM, nhtn.steady_state(ATOM), [1]), "pure state"),
        (lambda: trajectories(ATOM, UP, [1], count=0), "count must be at least 1"),
        (lambda: trajectories(ATOM, UP, [1], client="local"), "client must be"),
        (lambda: trajectories(ATOM, UP, [1], [DOWN]), "observe must be a dict"),
        (
            lambda: trajectories(Lindbladian(ATOM.H, [[DOWN, lambda t: 1 / (t < 0.5)]]), UP, [1]),
            "jump 0 failed at t = 0.5",
        ),
    ],
)
def test_bad_input_is_refused_by_name(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
