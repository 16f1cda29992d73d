import math

import pytest

from nhtn import cgroups
from nhtn.operators import memory


@pytest.fixture
def job(tmp_path, monkeypatch):
    """Writes the files of a group above this process's own."""

    def write(mounted, files):
        (tmp_path / "own").write_text(f"3:pids:/elsewhere\n0:{mounted}:/job/step\n")
        (tmp_path / mounted / "job" / "step").mkdir(parents=True)
        for name, text in files.items():
            (tmp_path / mounted / "job" / name).write_text(f"{text}\n")

    monkeypatch.setattr(cgroups, "_MEMBERSHIP", tmp_path / "own")
    monkeypatch.setattr(cgroups, "_ROOT", tmp_path)
    return write


VERSION_1 = {"memory.usage_in_bytes": 70, "memory.stat": "cache 50\ntotal_active_file 4\ntotal_inactive_file 6"}
VERSION_2 = {"memory.current": 70, "memory.stat": "anon 5\nactive_file 4\ninactive_file 6"}


@pytest.mark.parametrize(
    ("mounted", "files"),
    [
        ("memory", VERSION_1 | {"memory.limit_in_bytes": 90}),
        ("cpu,memory", VERSION_1 | {"memory.limit_in_bytes": 90}),
        ("", VERSION_2 | {"memory.max": 90, "memory.high": "max"}),
        ("", VERSION_2 | {"memory.max": 200, "memory.high": 90}),
    ],
)
def test_a_limit_on_memory_counts_without_the_cache(mounted, files, job):
    job(mounted, files)
    assert memory.available() == 30


@pytest.mark.parametrize(
    ("mounted", "files", "cores"),
    [
        ("", {"cpu.max": "250000 100000"}, 2),
        ("", {"cpu.max": "max 100000"}, math.inf),
        ("cpu,cpuacct", {"cpu.cfs_quota_us": 50000, "cpu.cfs_period_us": 100000}, 1),
        ("cpu", {"cpu.cfs_quota_us": -1, "cpu.cfs_period_us": 100000}, math.inf),
    ],
)
def test_a_quota_of_processor_time_gives_whole_cores(mounted, files, cores, job):
    job(mounted, files)
    assert cgroups.cores() == cores
