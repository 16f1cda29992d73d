"""Sharing work between cores.

Blocks are too small for BLAS's own threads, and NumPy and SciPy each bring a pool that spins against the
other's. Inside `single_threaded_blas` BLAS runs on one thread, and large kernels get a team of up to as many
threads as the caller had given BLAS, and as a quota of processor time allows.

A limit holds for the process (OpenBLAS with its own pool) or for one thread (MKL, OpenBLAS with OpenMP), and
threadpoolctl may let only the thread that set it undo it. So each thread lowers what it finds above one, and
restores just that. A BLAS that takes no limit, such as Accelerate, keeps its threads, and kernels work alone.
"""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from functools import cache

from threadpoolctl import ThreadpoolController

from .. import cgroups

# Less work than this per thread, in multiply-adds, does not pay for waking it.
_GRAIN = 4e6

_LOCK = threading.Lock()


class _Region(threading.local):
    """A `_Region` holds the cores that this thread's `single_threaded_blas` has taken from BLAS, and their pool."""

    cores = 1
    pool: ThreadPoolExecutor | None = None


_region = _Region()


# Helpers spin while they wait, and would use up a quota that the solve needs.
_quota = cache(cgroups.cores)


@cache
def _libraries() -> list[ThreadpoolController]:
    """Return a controller for each BLAS library that is loaded."""
    blas = ThreadpoolController().select(user_api="blas")
    return [blas.select(filepath=library.filepath) for library in blas.lib_controllers]


@contextmanager
def _borrowed() -> Iterator[int]:
    """Limit BLAS to one thread meanwhile. Yield the least number that a library had, or 1 if one took no limit."""
    limits, counts = ExitStack(), []
    try:
        with _LOCK:
            for controller in _libraries():
                library, count = controller.lib_controllers[0], 1
                if (before := library.num_threads or 1) > 1:
                    limit = controller.limit(limits=1)
                    # The limit is ignored while another thread holds a limit of its own.
                    if library.num_threads == 1:
                        limits.enter_context(limit)
                        count = before
                counts.append(count)
        yield int(min(min(counts, default=1), _quota()))
    finally:
        with _LOCK:
            limits.close()


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Run BLAS on one thread meanwhile. The caller's settings are back when its outermost such region ends."""
    if _region.pool:
        yield
        return
    with _borrowed() as cores, ThreadPoolExecutor(max(cores - 1, 1)) as pool:
        try:
            _region.cores, _region.pool = cores, pool
            yield
        finally:
            _region.cores, _region.pool = 1, None


@contextmanager
def without_helpers() -> Iterator[None]:
    """Keep the kernels to one thread too, so that their sums come out the same on any number of cores."""
    with single_threaded_blas():
        cores, _region.cores = _region.cores, 1
        try:
            yield
        finally:
            _region.cores = cores


def workers(work: float) -> int:
    """Return how many threads a job of this many multiply-adds deserves."""
    return 1 if work < 2 * _GRAIN else min(_region.cores, int(work / _GRAIN))


def start_helper(job: Callable[[], None]) -> None:
    """Run `job` on one of the threads that `workers` has counted, with BLAS on one thread there too."""

    def limited() -> None:
        with _borrowed():
            job()

    assert _region.pool
    # No pool takes a job once the main thread has ended. A kernel waits for no helper, and then works alone.
    with suppress(RuntimeError):
        _region.pool.submit(limited)
