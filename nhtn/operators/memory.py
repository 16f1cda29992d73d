"""The memory that this process may still take: the least that the machine, `ulimit`, cgroups, SLURM and Dask allow."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import psutil

from .. import cgroups

SMALLER_SITES = "use smaller sites, such as bosons with a lower n_max: a density matrix squares their number of states"
SMALLER_STATES = f"lower max_bond, or {SMALLER_SITES}"


class TooLargeError(MemoryError, ValueError):
    """The request cannot fit in memory."""


def available() -> float:
    """Return the number of bytes that this process may still allocate."""
    limits = *_under_ulimit(), *cgroups.memory_left(), *_under_slurm(), *_under_dask()
    return max(min(psutil.virtual_memory().available, *limits, 2**62), 0)


def _under_ulimit() -> Iterator[float]:
    with suppress(ImportError):
        import resource

        used = psutil.Process().memory_info()
        for kind, size in (resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, getattr(used, "data", 0)):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                yield limit - size


def _under_dask() -> Iterator[float]:
    """Yield the bytes left on a Dask worker, whose nanny kills it shortly before its limit."""
    if distributed := sys.modules.get("distributed"):
        with suppress(AttributeError, ValueError):
            manager = distributed.get_worker().memory_manager
            if manager.memory_limit:
                share = sys.modules["dask"].config.get("distributed.worker.memory.terminate") or 1
                yield share * manager.memory_limit - psutil.Process().memory_info().rss


def _under_slurm() -> Iterator[float]:
    """Yield the bytes left under the SLURM limit, which some clusters enforce by polling and not through a cgroup."""
    with suppress(ValueError):
        per_cpu = float(os.environ.get("SLURM_MEM_PER_CPU", 0)) * float(os.environ.get("SLURM_CPUS_ON_NODE", 1))
        if megabytes := float(os.environ.get("SLURM_MEM_PER_NODE", 0)) or per_cpu:
            yield megabytes * 2**20 - psutil.Process().memory_info().rss


def fits_in_memory(size: float, what: str, advice: str) -> None:
    """Raise `TooLargeError`, with `what` and `advice` in its message, if `size` bytes do not fit in memory."""
    if size > 2**24 and size > (free := available()):
        needed = f"about {size / 2**30:.3g} GiB" if size < 1e300 else "an astronomical amount"
        raise TooLargeError(f"{what} needs {needed} of memory, and {free / 2**30:.3g} GiB are available; {advice}")


@contextmanager
def naming_shortage(what: str, advice: str = SMALLER_STATES) -> Iterator[None]:
    """Turn a failed allocation into a `TooLargeError`, since no estimate can foresee them all."""
    try:
        yield
    except TooLargeError:
        raise
    except MemoryError as error:
        raise TooLargeError(f"{what} ran out of memory; {advice}") from error
