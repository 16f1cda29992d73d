import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import distributed
import numpy as np
import pytest
import threadpoolctl
from numpy.testing import assert_allclose

import nhtn
from nhtn import ConvergenceWarning

FIXTURES = Path(__file__).parent / "fixtures"


def wait_until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    """A real scheduler and two workers, on loopback."""
    card, loopback = tmp_path_factory.mktemp("dask") / "scheduler.json", ["--host", "127.0.0.1", "--no-dashboard"]
    common = [*loopback, "--dashboard-address", "127.0.0.1:0", "--scheduler-file", card]
    processes = [
        subprocess.Popen(
            [sys.executable, "-m", "dask", *role, *common], stderr=subprocess.DEVNULL, start_new_session=True
        )
        for role in (["scheduler", "--port", "0"], ["worker", "--nworkers", "2", "--nthreads", "1"])
    ]
    try:
        wait_until(lambda: card.exists() and card.read_text().endswith("}"))
        yield json.loads(card.read_text())["address"]
    finally:
        for process in processes:
            os.killpg(process.pid, signal.SIGKILL)
            process.wait()


@pytest.fixture
def client(address):
    with distributed.Client(address, set_as_default=False) as connection:
        connection.wait_for_workers(2, timeout=90)
        yield connection


def test_a_local_cluster_with_every_kind_of_trouble():
    def point(g, fate):
        if fate == "raise":
            raise RuntimeError("no luck")
        if fate == "die" and g:
            os.kill(os.getpid(), signal.SIGKILL)
        H = nhtn.models.hatano_nelson(6, g)
        result = nhtn.ground_state(H, charge=3, max_bond=2 if fate == "starve" else 8)
        threads = max(library["num_threads"] for library in threadpoolctl.threadpool_info())
        return {"energy": result.energy, "density": result.expect(H.chain.op("n")), "threads": threads}

    environment = dict(os.environ)
    with pytest.warns(ConvergenceWarning, match=r"(?s)3 of 8 points failed.*2 of 8 points did not converge") as caught:
        data = nhtn.scan(point, {"g": np.array([0, 0.2]), "fate": ["live", "raise", "die", "starve"]}, progress=False)
    assert (len(caught), dict(os.environ)) == (1, environment)
    assert_allclose(data.energy.sel(fate="live"), -2 * np.cos(np.pi * np.arange(1, 4) / 7).sum())
    assert_allclose(data.density.sel(g=0, fate="die"), [0.5] * 6)
    assert data.converged.values.tolist() == [[True, False, True, False], [True, False, False, False]]
    assert np.isnan(data.energy.sel(fate="raise")).all()
    assert data.failure.sel(g=0, fate="raise") == "RuntimeError: no luck"
    assert "KilledWorker" in data.failure.sel(g=0.2, fate="die").item()
    assert "max_bond=2" in data.warning.sel(g=0, fate="starve").item()
    assert data.threads.max() == 1


def test_a_finer_grid_computes_only_what_is_missing(client, tmp_path):
    def point(run):
        return lambda x, charge: {"run": run, "profile": np.full(charge[0], x * 1j)}

    nhtn.scan(point(1), {"x": [0.0, 0.3, 0.6], "charge": [(1, 0), (2, 0)]}, tmp_path, client)
    data = nhtn.scan(point(2), {"charge": [(1, 0), (2, 0)], "x": 0.1 * np.arange(7)}, tmp_path, client)
    assert data.run.values.tolist() == [[1, 2, 2, 1, 2, 2, 1]] * 2
    assert_allclose(data.profile[:, 3], [[0.3j, np.nan], [0.3j, 0.3j]])
    with pytest.raises(ValueError, match="different scan"):
        nhtn.scan(lambda y: {}, {"y": [1]}, tmp_path, client)


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_released_store_opens(version, tmp_path):
    store = shutil.copytree(FIXTURES / f"store-v{version}", tmp_path / "store")
    data = nhtn.scan(lambda t, name: {}, {"t": [0.5], "name": ["a"]}, store)
    assert (data.energy.item(), data.profile.values.tolist()) == (1 - 2j, [[[1, 2, 3]]])


def test_only_the_ambiguous_points_of_a_version_1_store_are_computed_again(client, tmp_path):
    store = shutil.copytree(FIXTURES / "store-objects-v1", tmp_path / "store")
    axis = [nhtn.models.hatano_nelson(8, 0.1), np.arange(3.0), {"N": 2}, (1, "a"), None]
    for point in lambda x: {"run": 2}, lambda x: {"run": 3}:
        assert nhtn.scan(point, {"x": axis}, store, client).run.values.tolist() == [2, 2, 1, 1, 1]


def test_values_that_print_alike_get_their_own_points(client, tmp_path):
    clean = nhtn.models.hatano_nelson(8, 0.1)
    for depth in 1, 5:
        axes = {"H": [clean + depth * clean.chain.op("n")[4]], "noise": [depth * 1e-20, 1], "f": [np.abs]}
        data = nhtn.scan(lambda H, noise, f: {"sum": H.to_dense().trace() * noise}, axes, tmp_path, client)
        assert_allclose(data["sum"].values.ravel(), [128 * depth**2 * 1e-20, 128 * depth])
    assert nhtn.scan(lambda f: {"y": f()}, {"f": [lambda: 1, lambda: 2]}, client=client).y.values.tolist() == [1, 2]


CALLER = """
import sys, time, distributed, nhtn
def point(x):
    time.sleep(0.2)
    return {"run": 1, "square": x * x}
nhtn.scan(point, {"x": range(30)}, sys.argv[2], distributed.Client(sys.argv[1]))
"""


def test_a_killed_worker_and_a_killed_caller(address, client, tmp_path):
    def stored():
        return len(list(tmp_path.glob("point-*.h5")))

    worker = next(iter(client.run(os.getpid).values()))
    with subprocess.Popen([sys.executable, "-c", CALLER, address, tmp_path], stderr=subprocess.DEVNULL) as caller:
        try:
            wait_until(lambda: stored() >= 2)
            os.kill(worker, signal.SIGKILL)
            wait_until(lambda: stored() >= 8)
        finally:
            caller.kill()
    kept = stored()
    data = nhtn.scan(lambda x: {"run": 2, "square": x * x}, {"x": range(30)}, tmp_path, client)
    assert int((data.run == 1).sum()) == kept < 30
    assert_allclose(data.square, np.arange(30) ** 2)


def test_a_script_needs_no_main_guard(tmp_path):
    script = tmp_path / "script.py"
    script.write_text("import nhtn\nprint(nhtn.scan(lambda x: {'y': 2 * x}, {'x': [21]}).y.item())\n")
    assert subprocess.run([sys.executable, script], capture_output=True, text=True, check=True).stdout == "42\n"


def test_a_bad_return_value_is_that_points_failure(client):
    with pytest.warns(ConvergenceWarning, match="must return a dict"):
        data = nhtn.scan(lambda x: {"y": x} if x else None, {"x": [0, 1]}, client=client)
    assert_allclose(data.y, [np.nan, 1])


@pytest.mark.parametrize(
    ("grid", "error", "words"),
    [
        ([1, 2], TypeError, "dict of axes"),
        ({"x": 1}, TypeError, "sequence"),
        ({"x": []}, ValueError, "empty"),
        ({"x": [1, 1.0]}, ValueError, "twice"),
        ({"x": [np.nan]}, ValueError, "finite"),
        ({"y": [1]}, TypeError, "cannot be called"),
    ],
)
def test_bad_grids(grid, error, words):
    with pytest.raises(error, match=words):
        nhtn.scan(lambda x: {}, grid)


def test_a_missing_extra_names_its_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ImportError, match=r"pip install.*\[scan\]"):
        nhtn.scan(lambda x: {}, {"x": [1]})
