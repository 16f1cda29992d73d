"""The import of quimb where numba has no writable cache, or a full one. Left to itself, quimb raises there."""

import importlib
import importlib.util
import os
import tempfile
from types import FunctionType

from numba.core.caching import FunctionCache

_SWITCH = "QUIMB_NUMBA_CACHE"


def _can_cache(source: str) -> bool:
    """Return whether numba has a folder with room for the functions of the file `source`. Nothing is compiled."""
    try:
        probe = FunctionCache(FunctionType((lambda: None).__code__.replace(co_filename=source), globals()))
        # A full quota still allows an empty file, which is all that numba tries.
        with tempfile.TemporaryFile(dir=probe.cache_path) as file:
            file.write(bytes(2**19))
    except (OSError, RuntimeError):
        return False
    return True


_spec = importlib.util.find_spec("quimb")
if _spec and _spec.origin and _SWITCH not in os.environ and not _can_cache(_spec.origin):
    os.environ[_SWITCH] = "off"
    try:
        importlib.import_module("quimb")
    finally:
        del os.environ[_SWITCH]
