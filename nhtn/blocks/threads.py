"""Sharing work between cores.

Blocks are too small for BLAS's own threads, and NumPy and SciPy each bring a pool that spins against the
other's. Inside `single_threaded_blas` BLAS runs on one thread, and large jobs are spread over as many Python
threads as the caller had given BLAS.
"""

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


class _Lease:
    """What the regions that are open, in any thread, have borrowed from BLAS."""

    lock = threading.Lock()
    holders = 0
    cores = 1
    cleanup = ExitStack()
    pool: ThreadPoolExecutor


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """The caller's settings are back when the last such region ends."""
    with _Lease.lock:
        if _Lease.holders == 0:
            _Lease.cores = min((library.num_threads for library in _blas().lib_controllers), default=1)
            _Lease.cleanup.enter_context(_blas().limit(limits=1))
            _Lease.pool = _Lease.cleanup.enter_context(ThreadPoolExecutor(max(_Lease.cores - 1, 1)))
        _Lease.holders += 1
    try:
        yield
    finally:
        with _Lease.lock:
            _Lease.holders -= 1
            if _Lease.holders == 0:
                _Lease.cores = 1
                _Lease.cleanup.close()


def workers(work: float) -> int:
    """How many threads a job of this many multiply-adds deserves."""
    return max(1, min(_Lease.cores, int(work / _GRAIN)))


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
    futures = [_Lease.pool.submit(function, share) for share in shares[1:]]
    return [function(shares[0]), *(future.result() for future in futures)]
