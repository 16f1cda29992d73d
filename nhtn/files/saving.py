"""Checkpoints that outlast a reader. Windows replaces no file that another program has open."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager


class FileInUseError(PermissionError):
    """A `FileInUseError` says that a new file could not take the place of the old one, which is intact."""


@contextmanager
def retrying_save(save: Callable[[], None] | None) -> Iterator[Callable[[], None]]:
    """Yield a function that calls `save`, but only warns, once, if the file is in use.

    If its last call found the file in use, that call is made again at the end.
    """
    is_behind = has_warned = False

    def attempt() -> None:
        nonlocal is_behind, has_warned
        try:
            if save:
                save()
            is_behind = False
        except FileInUseError as error:
            if not has_warned:
                warnings.warn(f"{error.strerror}. The run goes on, and saves again once it can.", stacklevel=2)
            is_behind = has_warned = True

    yield attempt
    if is_behind:
        attempt()
