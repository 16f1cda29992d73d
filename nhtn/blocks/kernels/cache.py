"""Where compiled kernels are kept: in the user's cache folder, unless NUMBA_CACHE_DIR names another.

numba would keep them in the package. pip leaves those behind when it uninstalls, and Python then takes the
folder that is left for the package, in place of an editable install.
"""

import tempfile
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from numba import config
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.misc.appdirs import user_cache_dir


@cache
def _folder() -> str | None:
    """Return NUMBA_CACHE_DIR or else the user's cache folder, whichever is the first that can be written to."""
    for folder in filter(None, [vars(config)["CACHE_DIR"], user_cache_dir("nhtn", appauthor=False)]):
        try:
            Path(folder).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None


class _Files(IndexDataCacheFile):
    """`_Files` stores each signature beside its machine code.

    numba numbers its files without a lock, so that processes which compile at once can leave an index that points to
    the code of another signature. That counts as missing here, and is compiled and written again.
    """

    def save(self, key: Any, data: Any) -> None:
        super().save(key, (key, data))

    def load(self, key: Any) -> Any:
        found, data = super().load(key) or (None, None)
        return data if found == key else None


class KernelCache(FunctionCache):
    """A `KernelCache` keeps the code of one kernel in `_folder`. If there is none, it raises as numba does."""

    def __init__(self, function: Callable[..., Any]) -> None:
        if not (folder := _folder()):
            raise RuntimeError("no cache folder can be written to")
        settings = vars(config)
        before, settings["CACHE_DIR"] = settings["CACHE_DIR"], folder
        try:
            super().__init__(function)
        finally:
            settings["CACHE_DIR"] = before
        self._cache_file = _Files(self.cache_path, self._impl.filename_base, self._impl.locator.get_source_stamp())

    def save_overload(self, signature: Any, data: Any) -> None:
        try:
            super().save_overload(signature, data)
        except OSError:
            warn_of_no_cache()


@cache
def warn_of_no_cache() -> None:
    warnings.warn(
        "nhtn has nowhere to keep its compiled code, so every process compiles for about half a minute. "
        "Set NUMBA_CACHE_DIR to a writable folder with room to avoid that.",
        stacklevel=1,
    )
