import subprocess
import sys

import pytest

# Permissions do not bind root, so numba's own test of a folder is what fails here.
READ_ONLY = """
import errno, numba.core.caching
def refuse(locator):
    raise OSError(errno.EROFS, "Read-only file system")
numba.core.caching._CacheLocator.ensure_cache_path = refuse
"""
# As under a full quota, files can be made but not filled.
FULL = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (64, 64))"
SCRIPT = """
import os, warnings
warnings.simplefilter("always", UserWarning)
from nhtn.blocks import BlockArray, Leg, ops
print(ops.mirrored(BlockArray.zeros([Leg([0, 0])] * 3)).shape[0], "QUIMB_NUMBA_CACHE" in os.environ)
"""


@pytest.mark.parametrize("obstacle", [READ_ONLY, FULL], ids=["read-only", "full"])
def test_without_a_writable_cache_kernels_run_and_the_cost_is_said_once(obstacle, monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.delenv("QUIMB_NUMBA_CACHE", raising=False)
    run = subprocess.run([sys.executable, "-B", "-c", obstacle + SCRIPT], capture_output=True, text=True)
    assert run.stdout == "2 False\n", run.stderr
    assert run.stderr.count("every process compiles") == 1
