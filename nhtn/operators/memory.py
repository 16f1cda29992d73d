"""The memory that this process may still take: the least that the machine, `ulimit`, its cgroup and SLURM allow."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

_MEMBERSHIP, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# For cgroups v2 and v1, this maps the controller's folder to the names of its limit, its usage, and the cache in that.
_CGROUP_FILES = {
    "": ("memory.max", "memory.current", "inactive_file"),
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
}


class TooLargeError(MemoryError, ValueError):
    """The request cannot fit in memory."""


def available() -> float:
    """Return the number of bytes that this process may still allocate."""
    return max(min(psutil.virtual_memory().available, *_under_ulimit(), *_under_cgroups(), *_under_slurm(), 2**62), 0)


def _under_ulimit() -> Iterator[float]:
    with suppress(ImportError):
        import resource

        used = psutil.Process().memory_info()
        for kind, size in (resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, getattr(used, "data", 0)):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                yield limit - size


def _under_cgroups() -> Iterator[float]:
    """Yield the bytes left under each cgroup limit, which may be set on the process's own group or any above it."""
    with suppress(OSError):
        for _, controller, group in (line.split(":", 2) for line in _MEMBERSHIP.read_text().splitlines()):
            for folder in (Path(group), *Path(group).parents) if controller in _CGROUP_FILES else ():
                here, (limit, usage, cache) = _CGROUPS / controller / folder.relative_to("/"), _CGROUP_FILES[controller]
                with suppress(OSError, ValueError):
                    figures = dict(line.split() for line in (here / "memory.stat").read_text().splitlines())
                    yield int((here / limit).read_text()) - int((here / usage).read_text()) + int(figures.get(cache, 0))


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
