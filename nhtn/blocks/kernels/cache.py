"""Where compiled kernels are kept: in the user's cache folder, unless NUMBA_CACHE_DIR names another.

numba would keep them in the package. pip leaves those behind when it uninstalls, and Python then takes the
folder that is left for the package, in place of an editable install.
"""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

from numba import config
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


@contextmanager
def outside_the_package() -> Iterator[None]:
    """Cache the functions that are decorated meanwhile in `_folder`. If there is none, raise as numba does."""
    if not (folder := _folder()):
        raise RuntimeError("no cache folder can be written to")
    settings = vars(config)
    before, settings["CACHE_DIR"] = settings["CACHE_DIR"], folder
    try:
        yield
    finally:
        settings["CACHE_DIR"] = before
