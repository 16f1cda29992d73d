import queue
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from types import SimpleNamespace
from unittest.mock import patch

import pytest
import threadpoolctl

from nhtn.blocks import threads
from nhtn.blocks.compiled.calling import with_helpers


def counts(_=None):
    return {library["num_threads"] for library in threadpoolctl.threadpool_info() if library["user_api"] == "blas"}


@pytest.fixture
def two_threads():
    """As from the environment: no thread holds this limit."""
    if not (before := counts()):
        pytest.skip("this BLAS takes no limit")
    with ThreadPoolExecutor(1) as thread:
        thread.submit(threadpoolctl.threadpool_limits, 2, "blas").result()
    yield
    with ThreadPoolExecutor(1) as thread:
        thread.submit(threadpoolctl.threadpool_limits, min(before), "blas").result()


def seen_by_a_team(look):
    """By a kernel, and by its helper."""
    seen = queue.SimpleQueue()
    with (
        patch("nhtn.blocks.kernels.team.serve", lambda _: seen.put(look())),
        patch.object(threads, "workers", lambda _: 2),
    ):
        return with_helpers(lambda _: [look(), seen.get(timeout=60)], 2 * threads._GRAIN)


def overlap(look, order):
    """What two threads see in overlapping regions, and after they have left them in `order`."""
    with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
        regions = [(first, ExitStack()), (second, ExitStack())]
        for thread, region in regions:
            thread.submit(region.enter_context, threads.single_threaded_blas()).result()
        inside = [thread.submit(seen_by_a_team, look).result() for thread, _ in regions]
        for thread, region in regions[::order]:
            thread.submit(region.close).result()
        return inside, [thread.submit(look).result() for thread, _ in regions]


@pytest.mark.parametrize("order", [1, -1])
def test_regions_that_overlap_in_two_threads(two_threads, order):
    assert overlap(counts, order) == ([[{1}, {1}]] * 2, [{2}, {2}])


def test_a_limit_that_another_thread_holds_and_ends_is_not_brought_back(two_threads):
    with ThreadPoolExecutor(1) as thread:
        region = ExitStack()
        with threadpoolctl.threadpool_limits(1):
            thread.submit(region.enter_context, threads.single_threaded_blas()).result()
        thread.submit(region.close).result()
    assert counts() == {2}


class PerThreadBlas(threading.local):
    """Like MKL."""

    num_threads = 3

    def limit(self, limits):
        limiter = ExitStack()
        limiter.callback(setattr, self, "num_threads", self.num_threads)
        self.num_threads = limits
        return limiter


@pytest.mark.parametrize("order", [1, -1])
def test_limits_that_hold_for_one_thread(monkeypatch, order):
    blas = PerThreadBlas()
    monkeypatch.setattr(threads, "_libraries", lambda: [SimpleNamespace(lib_controllers=[blas], limit=blas.limit)])
    assert overlap(lambda _=None: blas.num_threads, order) == ([[1, 1]] * 2, [3, 3])
    with pytest.raises(KeyError), threads.single_threaded_blas():
        with threads.single_threaded_blas():
            assert threads.workers(1e9) == 3
        assert (threads.workers(1e9), blas.num_threads) == (3, 1)
        raise KeyError
    assert (threads.workers(1e9), blas.num_threads) == (1, 3)


@pytest.mark.parametrize("found", [[], [SimpleNamespace(lib_controllers=[SimpleNamespace(num_threads=None)])]])
def test_a_blas_without_limits_gets_no_threads_beside_its_own(monkeypatch, found):
    monkeypatch.setattr(threads, "_libraries", lambda: found)
    with threads.single_threaded_blas():
        assert threads.workers(1e12) == 1


def test_a_solve_in_a_thread_outlives_the_main_one():
    script = """
import contextlib, threading, nhtn
from nhtn.blocks import threads
threads._GRAIN, threads._borrowed = 1e-9, lambda: contextlib.nullcontext(2)
def solve():
    threading.main_thread().join()
    print(nhtn.ground_state(nhtn.models.xxz(8, 1), charge=0, method="mps", progress=True).energy.real)
threading.Thread(target=solve).start()
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert run.stdout.startswith("-3.374932"), run.stderr


def test_a_quota_of_one_core_leaves_no_helpers(monkeypatch):
    monkeypatch.setattr(threads, "_quota", lambda: 1)
    with threadpoolctl.threadpool_limits(2), threads.single_threaded_blas():
        assert threads.workers(1e12) == 1
