"""The operations of `ops` as calls of the numba `kernels`. Nothing else imports those."""

from typing import Any

from ..kernels.compiling import CompilationError
from .contractions import expanded, extend, half_apply, merged, mirrored, norm_outside
from .factorizations import qr, split, triangle
from .local_solves import apply, corrections, davidson, diagonal, exponential
from .squares import squared_norm
from .weighted import carried, split_in_norms, weigh_rows

# These are the errors that make `ops` change to another back end.
UNAVAILABLE = CompilationError
_FAST_PATHS: dict[str, Any] = {x.__name__: x for x in (corrections, davidson, exponential, squared_norm)}


def fast_path(name: str, *arguments: Any) -> Any:
    return _FAST_PATHS[name](*arguments)


__all__ = [
    "apply", "carried", "diagonal", "expanded", "extend", "fast_path", "half_apply", "merged", "mirrored",
    "norm_outside", "qr", "split", "split_in_norms", "triangle", "weigh_rows",
]  # fmt: skip
