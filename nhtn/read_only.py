"""The import of quimb where numba has no writable cache. Left to itself, quimb raises there."""

import importlib
import importlib.util
import os
from types import FunctionType

from numba import njit

_SWITCH = "QUIMB_NUMBA_CACHE"


def _can_cache(source: str) -> bool:
    """Return whether numba finds a cache folder for the functions of the file `source`. Nothing is compiled."""
    try:
        njit(cache=True)(FunctionType((lambda: None).__code__.replace(co_filename=source), globals()))
    except RuntimeError:
        return False
    return True


_spec = importlib.util.find_spec("quimb")
if _spec and _spec.origin and _SWITCH not in os.environ and not _can_cache(_spec.origin):
    os.environ[_SWITCH] = "off"
    try:
        importlib.import_module("quimb")
    finally:
        del os.environ[_SWITCH]
