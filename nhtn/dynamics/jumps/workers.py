"""Where trajectories run: in this process, on the local cores, or on a Dask cluster."""

from __future__ import annotations

import importlib.util
import math
import multiprocessing
import os
import time
import uuid
from collections.abc import Generator, Sequence
from contextlib import closing, nullcontext
from typing import Any

import numpy as np

from ... import cgroups
from ...blocks import devices
from ...blocks.threads import single_threaded_blas
from ...extras import require
from ...runs.cluster import Index, compute, local_client
from ...runs.shortfall import shortfalls
from .problem import Unravelling
from .sampling import Record, Sampler

# Local workers take several seconds to start, so they pay only if the rest would take this long in one process.
_WORTH_WORKERS = 20.0
# A worker gets trajectories for about this many seconds at a time.
_BATCH_SECONDS = 1.0

# A worker keeps the sampler of the latest job, so that it builds the operators once.
_latest: dict[str, Sampler] = {}


class Job:
    """A `Job` holds the `arguments` of an `Unravelling`, in the form that is sent to workers."""

    def __init__(self, arguments: tuple[Any, ...], entropy: int, device: str) -> None:
        self._arguments, self._entropy, self._device, self._token = arguments, entropy, device, uuid.uuid4().hex

    def __call__(self, numbers: list[int]) -> dict[str, np.ndarray]:
        if not (sampler := _latest.get(self._token)):
            with single_threaded_blas():
                sampler = Sampler(Unravelling(*self._arguments), self._entropy)
            _latest.clear()
            _latest[self._token] = sampler
        with devices.using(devices.checked(self._device)):
            return {f"{k} {name}": x for k in numbers for name, x in sampler.record(k).items()}


def _has_local_cores() -> bool:
    """Return whether this process may start workers. Those of a scan or a cluster have their own cores already."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    is_worker = shortfalls.get() is not None or multiprocessing.current_process().daemon
    return min(cores, cgroups.cores()) > 1 and not is_worker and importlib.util.find_spec("distributed") is not None


def pickled(job: Job) -> bytes:
    try:
        return require("cloudpickle", "scan").dumps(job)
    except ImportError:
        raise
    except Exception as error:
        raise TypeError(
            f"the coefficients or the functions in observe cannot be sent to the workers: {error}"
        ) from error


def records(
    sampler: Sampler, job: Job, numbers: Sequence[int], client: Any
) -> Generator[tuple[int, Record], None, None]:
    """Yield each trajectory as it ends. The first ones run here, and their time tells how to share out the rest."""
    left, seconds, may_spread = list(numbers), list[float](), client is not None or _has_local_cores()
    while left:
        # The very first may have had to wait for the compiler.
        each = float(np.mean(seconds[1:] or seconds or [0.0]))
        if (
            may_spread
            and (len(seconds) > 1 or each > _WORTH_WORKERS)
            and (client is not None or each * len(left) > _WORTH_WORKERS)
        ):
            try:
                function = pickled(job)
                break
            except TypeError:
                may_spread = False
        began = time.perf_counter()
        record = sampler.record(k := left.pop(0))
        seconds.append(time.perf_counter() - began)
        yield k, record
    if left:
        yield from _on_workers(function, left, math.ceil(_BATCH_SECONDS / each), client)


def _on_workers(
    function: bytes, numbers: list[int], size: int, client: Any
) -> Generator[tuple[int, Record], None, None]:
    dumps = require("cloudpickle", "scan").dumps
    batches: dict[Index, list[int]] = {(i,): numbers[i : i + size] for i in range(0, len(numbers), size)}
    points = {index: dumps({"numbers": batch}) for index, batch in batches.items()}
    with (
        local_client(len(points)) if client is None else nullcontext(client) as workers,
        closing(compute(workers, function, points)) as finished,
    ):
        for index, outcome in finished:
            if outcome.failure:
                raise RuntimeError(
                    f"trajectory {batches[index][0]}, or one of those sent with it, failed: {outcome.failure}"
                )
            for k in batches[index]:
                yield k, {name.split()[1]: x for name, x in outcome.values.items() if name.split()[0] == str(k)}
