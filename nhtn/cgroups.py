"""What Linux's control groups allow this process. A limit may be set on its own group or on any above it."""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_MEMBERSHIP, _ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# Each row names a limit, the usage, and the prefix of the figures of the cache in that. The last is of version 1.
_MEMORY = (
    ("memory.max", "memory.current", ""),
    ("memory.high", "memory.current", ""),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
)


def _folders(controller: str) -> Iterator[Path]:
    """Version 2 names no controller. Version 1 names all that are mounted together, as in "cpu,cpuacct"."""
    with suppress(OSError):
        for _, mounted, group in (line.split(":", 2) for line in _MEMBERSHIP.read_text().splitlines()):
            if not mounted or controller in mounted.split(","):
                yield from (_ROOT / mounted / folder.relative_to("/") for folder in (Path(group), *Path(group).parents))


def memory_left() -> Iterator[int]:
    """Yield the bytes left under each limit. The kernel gives up cached files first, whether active or not."""
    for folder in _folders("memory"):
        for limit, usage, prefix in _MEMORY:
            with suppress(OSError, ValueError):
                left = int((folder / limit).read_text()) - int((folder / usage).read_text())
                figures = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
                yield left + sum(int(figures.get(f"{prefix}{kind}_file", 0)) for kind in ("active", "inactive"))


def cores() -> float:
    """Return how many cores the quotas of processor time keep busy, which is infinite without any."""
    least = math.inf
    for folder in _folders("cpu"):
        for names in ["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]:
            with suppress(OSError, ValueError):
                quota, period = map(int, " ".join((folder / name).read_text() for name in names).split())
                least = min(least, max(quota // period, 1)) if quota > 0 else least
    return least
