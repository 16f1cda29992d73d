"""Running points on a Dask cluster."""

import logging
import os
import sys
from collections.abc import Generator, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from ..extras import require
from .grid import Index
from .point import Outcome, evaluate

_WORKER_VARIABLES = {
    **dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"], 1),
    # Dask has glibc give freed memory back at once, and sweeps would then fault it in again at every bond.
    "MALLOC_TRIM_THRESHOLD_": 2**27,
    "MALLOC_MMAP_THRESHOLD_": 2**25,
}
_DASK_SETTINGS = {
    **{f"distributed.nanny.pre-spawn-environ.{name}": value for name, value in _WORKER_VARIABLES.items()},
    # These feed a dashboard that is not there, and each time they wake they take the interpreter from the point.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.tick.interval": "500ms",
}


@contextmanager
def local_client(jobs: int) -> Iterator[Any]:
    """One single-threaded process per core, reachable from this machine only."""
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
    """Dask sets its workers' variables in this process, and spawning them would run the caller's script again."""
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


def compute(
    client: Any, function: bytes, points: Mapping[Index, bytes]
) -> Generator[tuple[Index, Outcome], None, None]:
    """Each outcome as it ends. Points that were on a worker when it died get one more try, alone."""
    distributed = require("distributed", "scan")
    suspects: list[Index] = []

    def batch(indices: list[Index], last_try: bool) -> Iterator[tuple[Index, Outcome]]:
        futures = {client.submit(evaluate, function, points[index], pure=False): index for index in indices}
        try:
            for future in distributed.as_completed(list(futures), loop=client.loop):
                index = futures.pop(future)
                try:
                    outcome = future.result()
                except distributed.KilledWorker:
                    if not last_try:
                        suspects.append(index)
                        continue
                    outcome = Outcome(failure="KilledWorker: its worker died on every try, by a crash or out of memory")
                yield index, outcome
        finally:
            if futures and client.status == "running":
                client.cancel(list(futures))

    yield from batch(list(points), last_try=False)
    for index in suspects:
        yield from batch([index], last_try=True)
