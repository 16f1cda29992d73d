"""Clusters on loopback whose workers come and go."""

import logging
import threading

import distributed
import numpy as np
import psutil
import pytest
from numpy.testing import assert_array_equal

import nhtn
from nhtn.runs import cluster as running
from nhtn.scanning import driver

# The workers are threads of this process.
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}


@pytest.fixture
def client(monkeypatch):
    monkeypatch.setattr(running, "_PATIENCE_SECONDS", 0.1)
    monkeypatch.setattr(running, "_POLL_SECONDS", 0.02)
    with (
        distributed.LocalCluster(
            n_workers=0, threads_per_worker=1, processes=False, protocol="tcp", **LOOPBACK
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as connection,
    ):
        yield connection


def scan_and_lose_the_worker(client, monkeypatch, store=None, then=lambda: None):
    """After the first point. The others do not end on that worker."""
    client.cluster.scale(1)
    client.wait_for_workers(1, timeout=60)
    (worker,), compute = client.cluster.workers.values(), driver.compute
    worker.lease = lease = threading.Semaphore(1)

    def point(x):
        if held := getattr(distributed.get_worker(), "lease", None):
            held.acquire()
        return {"y": x}

    def losing(*arguments):
        outcomes = compute(*arguments)
        yield next(outcomes)
        client.sync(worker.close, executor_wait=False)
        then()
        yield from outcomes

    monkeypatch.setattr(driver, "compute", losing)
    try:
        return nhtn.scan(point, {"x": range(4)}, store, client)
    finally:
        lease.release(4)


def test_losing_every_worker_ends_the_scan_and_keeps_what_is_done(client, monkeypatch, tmp_path):
    with pytest.warns(nhtn.ConvergenceWarning, match="3 of 4 points failed.*lost all its workers"):
        data = scan_and_lose_the_worker(client, monkeypatch, tmp_path)
    assert_array_equal(data.y, np.where(data.converged, data.x, np.nan))
    assert data.converged.sum() == len(list(tmp_path.glob("point-*.h5"))) == 1


@pytest.mark.parametrize("why", ["adaptive", "queued"])
def test_a_cluster_that_expects_more_workers_is_waited_for(client, monkeypatch, why):
    cluster = client.cluster
    late = threading.Timer(0.7, cluster.scale, [2])

    def expect_more():
        if why == "adaptive":
            cluster.adapt(minimum=1, maximum=2, interval="1 hour")
        else:
            monkeypatch.setattr(type(cluster), "plan", {0, 1})
        late.start()

    assert scan_and_lose_the_worker(client, monkeypatch, then=expect_more).y.values.tolist() == [0, 1, 2, 3]


def test_the_first_worker_is_waited_for_in_silence_with_a_line_per_point(client, caplog, capsys):
    threading.Timer(0.7, client.cluster.scale, [1]).start()
    with caplog.at_level(logging.INFO, "nhtn"):
        assert nhtn.scan(lambda x: {"y": x}, {"x": [1, 2]}, client=client).y.values.tolist() == [1, 2]
    lines = [line for name, _, line in caplog.record_tuples if name == "nhtn"]
    assert [line[:18] for line in lines[-2:]] == ["scan, point 1 of 2", "scan, point 2 of 2"]
    assert "\r" not in capsys.readouterr().err
    nhtn.scan(lambda x: {}, {"x": [1]}, client=client, progress=True)
    assert "\r" in capsys.readouterr().err


@pytest.mark.parametrize("what", ["cluster", "client"])
def test_a_cluster_that_closes_ends_the_scan_and_keeps_what_is_done(client, monkeypatch, what):
    with pytest.warns(nhtn.ConvergenceWarning, match="3 of 4 points failed.*closed"):
        data = scan_and_lose_the_worker(
            client, monkeypatch, then=(client.cluster if what == "cluster" else client).close
        )
    assert_array_equal(data.y, np.where(data.converged, data.x, np.nan))


def test_the_memory_limit_of_a_worker_counts(client):
    client.cluster.scale(1)
    client.wait_for_workers(1, timeout=60)
    (worker,) = client.cluster.workers.values()
    worker.memory_manager.memory_pause_fraction = False
    worker.memory_manager.memory_limit = psutil.Process().memory_info().rss
    with pytest.warns(nhtn.ConvergenceWarning, match="0 GiB are available"):
        nhtn.scan(lambda n: {"y": nhtn.models.xxz(n, 1).to_dense().trace()}, {"n": [11]}, client=client)
