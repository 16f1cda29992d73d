"""The operations of `ops` in NumPy: the version to read, the tests' oracle for the kernels, and their fallback."""

from typing import Any

from .contractions import apply, diagonal, expanded, extend, half_apply, merged, mirrored, norm_outside
from .factorizations import qr, split, triangle
from .weighted import carried, split_in_norms, weigh_rows

# These are the errors that make `ops` change to another back end.
UNAVAILABLE = ()


def fast_path(name: str, *arguments: Any) -> None:
    """Return None, since this back end has no fast paths."""


__all__ = [
    "apply", "carried", "diagonal", "expanded", "extend", "fast_path", "half_apply", "merged", "mirrored",
    "norm_outside", "qr", "split", "split_in_norms", "triangle", "weigh_rows",
]  # fmt: skip
