"""Sharing work between cores.

Blocks are too small for BLAS's own threads, and NumPy and SciPy each bring a pool that spins against the
other's. Inside `single_threaded_blas` BLAS runs on one thread, and large jobs are spread over as many Python
threads as the caller had given BLAS.

A limit holds for the process (OpenBLAS with its own pool) or for one thread (MKL, OpenBLAS with OpenMP), and
threadpoolctl may let only the thread that set it undo it. So each thread lowers what it finds above one, and
restores just that. A BLAS that takes no limit, such as Accelerate, keeps its threads, and nothing is spread.
"""

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

T = TypeVar("T")
R = TypeVar("R")

# Less work than this per thread, in multiply-adds, does not pay for waking it.
_GRAIN = 1.5e7

_LOCK = threading.Lock()


class _Lease(threading.local):
    """What this thread's open region has borrowed from BLAS."""

    cores = 1
    pool: ThreadPoolExecutor | None = None


_lease = _Lease()


@cache
def _libraries() -> list[ThreadpoolController]:
    """A controller for each."""
    blas = ThreadpoolController().select(user_api="blas")
    return [blas.select(filepath=library.filepath) for library in blas.lib_controllers]


@contextmanager
def _borrowed() -> Iterator[int]:
    """The number of threads that every library has given up."""
    limits, counts = ExitStack(), []
    try:
        with _LOCK:
            for controller in _libraries():
                library, count = controller.lib_controllers[0], 1
                if (before := library.num_threads or 1) > 1:
                    limit = controller.limit(limits=1)
                    # It is ignored while another thread holds a limit of its own.
                    if library.num_threads == 1:
                        limits.enter_context(limit)
                        count = before
                counts.append(count)
        yield min(counts, default=1)
    finally:
        with _LOCK:
            limits.close()


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """The caller's settings are back when its outermost such region ends."""
    if _lease.pool:
        yield
        return
    with _borrowed() as cores, ThreadPoolExecutor(max(cores - 1, 1)) as pool:
        try:
            _lease.cores, _lease.pool = cores, pool
            yield
        finally:
            _lease.cores, _lease.pool = 1, None


def workers(work: float) -> int:
    """How many threads a job of this many multiply-adds deserves."""
    return max(1, min(_lease.cores, int(work / _GRAIN)))


def most_for_one() -> float:
    """The largest job that is left to one thread."""
    return 2 * _GRAIN if _lease.cores > 1 else math.inf


def deal(costs: Sequence[int], count: int) -> list[list[int]]:
    """The numbers of the jobs in each of `count` shares of about equal cost."""
    shares: list[list[int]] = [[] for _ in range(count)]
    loads = [0] * count
    for job in sorted(range(len(costs)), key=costs.__getitem__, reverse=True):
        lightest = loads.index(min(loads))
        shares[lightest].append(job)
        loads[lightest] += costs[job]
    return shares


def spread(function: Callable[[T], R], shares: Sequence[T]) -> list[R]:
    """Apply `function` to each share at once; the calling thread takes the first."""
    if len(shares) == 1:
        return [function(shares[0])]

    def limited(share: T) -> R:
        with _borrowed():
            return function(share)

    assert _lease.pool, "work is spread only inside single_threaded_blas"
    futures = [_lease.pool.submit(limited, share) for share in shares[1:]]
    return [function(shares[0]), *(future.result() for future in futures)]
