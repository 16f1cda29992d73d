"""The computation of independent points on a Dask cluster: those of a scan, or batches of trajectories."""

import logging
import os
import sys
import time
from asyncio import CancelledError
from collections.abc import Generator, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from ..extras import require
from .point import Outcome, evaluate
from .progress import log

Index = tuple[int, ...]
_WORKER_VARIABLES = {
    **dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"], 1),
    # Dask has glibc give freed memory back at once, and sweeps would then fault it in again at every bond.
    "MALLOC_TRIM_THRESHOLD_": 2**27,
    "MALLOC_MMAP_THRESHOLD_": 2**25,
}
_DASK_SETTINGS = {
    **{f"distributed.nanny.pre-spawn-environ.{name}": value for name, value in _WORKER_VARIABLES.items()},
    # These feed a dashboard that is not there, and each time they wake they take the GIL from the computation.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.tick.interval": "500ms",
}
# A cluster may take this long to replace its last worker, and is polled this often.
_PATIENCE_SECONDS, _POLL_SECONDS = 60.0, 1.0
_NO_WORKERS = Outcome(failure="the cluster closed or lost all its workers before this point was computed")


def check_client(client: Any) -> None:
    if client is not None and not hasattr(client, "scheduler_info"):
        raise TypeError(f"client must be a dask.distributed.Client, not {type(client).__name__}")


@contextmanager
def local_client(jobs: int) -> Iterator[Any]:
    """Yield a client with one single-threaded process per core, up to `jobs`, reachable from this machine only."""
    distributed = require("distributed", "scan")
    options = {
        "n_workers": min(jobs, require("dask.system", "scan").CPU_COUNT),
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False, "allowed_failures": 0},
        # A worker's share of the memory is no limit for a point that needs more.
        "memory_limit": None,
        "silence_logs": logging.CRITICAL,
    }
    with (
        _workers_environment(),
        distributed.LocalCluster(**options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@contextmanager
def _workers_environment() -> Iterator[None]:
    """Set up this process for spawning workers, and restore it afterwards.

    Dask sets its workers' environment variables in this process, and spawning them would run the caller's script again.
    """
    environment, main = dict(os.environ), vars(sys.modules["__main__"])
    identity: dict[str, Any] = {name: main[name] for name in ("__file__", "__spec__") if name in main}
    try:
        main.update(dict.fromkeys(identity))
        with require("dask", "scan").config.set(_DASK_SETTINGS):
            yield
    finally:
        main.update(identity)
        for name in os.environ.keys() - environment.keys():
            del os.environ[name]
        os.environ.update(environment)


class _WorkerMonitor:
    """A `_WorkerMonitor` tells a cluster that has lost its workers from one that is waiting for some."""

    def __init__(self, client: Any) -> None:
        self._client, self._names = client, set[Any]()
        self._last_alive: float | None = None
        self._due, self.has_lost_workers = 0.0, False
        self.poll()
        if self._last_alive is None:
            log.info("scan is waiting for the cluster's first worker")

    def mark_alive(self) -> None:
        self._last_alive = time.monotonic()

    def poll(self) -> None:
        if (now := time.monotonic()) < self._due:
            return
        self._due = now + _POLL_SECONDS
        self._names |= getattr(self._client.cluster, "observed", set())
        if self.is_closed():
            self.has_lost_workers = True
        elif self._has_workers() or (self._last_alive is not None and self._expects_more()):
            self.mark_alive()
        elif self._last_alive is not None:
            self.has_lost_workers = now - self._last_alive > _PATIENCE_SECONDS

    def is_closed(self) -> bool:
        cluster = getattr(getattr(self._client.cluster, "status", None), "name", "")
        return bool({self._client.status, cluster} & {"closing", "closed"})

    def _has_workers(self) -> bool:
        try:
            return bool(self._client.nthreads())
        # Dask raises all kinds of errors while a connection closes.
        except (Exception, CancelledError):
            return False

    def _expects_more(self) -> bool:
        """Return whether the cluster is adaptive, or has jobs yet to start. A client of an address cannot tell."""
        cluster = self._client.cluster
        is_adaptive = getattr(getattr(cluster, "_adaptive", None), "periodic_callback", None) is not None
        return is_adaptive or len(getattr(cluster, "plan", ())) > len(self._names)


def compute(
    client: Any, function: bytes, points: Mapping[Index, bytes]
) -> Generator[tuple[Index, Outcome], None, None]:
    """Yield each point's index and outcome as it ends. Points whose worker died get one more try, alone."""
    distributed, monitor = require("distributed", "scan"), _WorkerMonitor(client)
    suspects: list[Index] = []

    def batch(indices: list[Index], last_try: bool) -> Iterator[tuple[Index, Outcome]]:
        if monitor.has_lost_workers or monitor.is_closed():
            yield from ((index, _NO_WORKERS) for index in indices)
            return
        futures = {client.submit(evaluate, function, points[index], pure=False): index for index in indices}
        # Results are fetched in the background, since asking for one that died with the last worker would block.
        ended = distributed.as_completed(list(futures), loop=client.loop, with_results=True, raise_errors=False)
        try:
            while futures and not monitor.has_lost_workers:
                if not ended.has_ready():
                    time.sleep(0.01)
                    monitor.poll()
                    continue
                future, fetched = next(ended)
                index = futures.pop(future)
                monitor.mark_alive()
                try:
                    outcome = fetched if isinstance(fetched, Outcome) else future.result()
                except distributed.KilledWorker:
                    if not last_try:
                        suspects.append(index)
                        continue
                    outcome = Outcome(failure="KilledWorker: its worker died on every try, by a crash or out of memory")
                except (Exception, CancelledError) as error:
                    # `evaluate` catches all that a point raises, so this is the cluster's own failure.
                    outcome = Outcome(failure=f"{_NO_WORKERS.failure}: {error!r}")
                yield index, outcome
            yield from ((index, _NO_WORKERS) for index in futures.values())
        finally:
            if futures and client.status == "running" and not monitor.is_closed():
                client.cancel(list(futures))

    yield from batch(list(points), last_try=False)
    for index in suspects:
        yield from batch([index], last_try=True)
