import subprocess
import sys

# Permissions do not bind root, so numba's own test of a folder is what fails here.
SCRIPT = """
import errno, os, warnings, numba.core.caching
def refuse(locator):
    raise OSError(errno.EROFS, "Read-only file system")
numba.core.caching._CacheLocator.ensure_cache_path = refuse
warnings.simplefilter("always", UserWarning)
from nhtn.blocks import BlockArray, Leg, ops
print(ops.mirrored(BlockArray.zeros([Leg([0, 0])] * 3)).shape[0], "QUIMB_NUMBA_CACHE" in os.environ)
"""


def test_without_a_writable_cache_kernels_run_and_the_cost_is_said_once(monkeypatch):
    monkeypatch.delenv("QUIMB_NUMBA_CACHE", raising=False)
    run = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert run.stdout == "2 False\n", run.stderr
    assert run.stderr.count("every process compiles") == 1
