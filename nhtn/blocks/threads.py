"""Sharing work between cores.

Blocks are too small for BLAS's own threads, and NumPy and SciPy each bring a pool that spins against the
other's. Inside `single_threaded_blas` BLAS runs on one thread, and large kernels get a team of up to as many
threads as the caller had given BLAS.

A limit holds for the process (OpenBLAS with its own pool) or for one thread (MKL, OpenBLAS with OpenMP), and
threadpoolctl may let only the thread that set it undo it. So each thread lowers what it finds above one, and
restores just that. A BLAS that takes no limit, such as Accelerate, keeps its threads, and kernels work alone.
"""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

# Less work than this per thread, in multiply-adds, does not pay for waking it.
_GRAIN = 4e6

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
    """Return how many threads a job of this many multiply-adds deserves."""
    return 1 if work < 2 * _GRAIN else min(_lease.cores, int(work / _GRAIN))


def start_helper(job: Callable[[], None]) -> None:
    """Run `job` on one of the threads that `workers` has counted, with BLAS on one thread there too."""

    def limited() -> None:
        with _borrowed():
            job()

    assert _lease.pool
    _lease.pool.submit(limited)
