"""How kernels are compiled and cached."""

import gc
import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba import njit
from numba.core import event

from . import linking, pipeline
from .cache import KernelCache, warn_of_no_cache

# numba looks only at a kernel's own file, though its machine code holds that of every kernel that it calls.
# So the name under which it is cached depends on all of them.
FINGERPRINT = hashlib.sha256(b"".join(map(Path.read_bytes, sorted(Path(__file__).parent.glob("*.py"))))).hexdigest()[:8]
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
    "pipeline_class": pipeline.Compiler,
}
_NOTICE = (
    "nhtn is compiling kernels that it has not needed before. A first solve takes about half a minute longer for that, "
    "and the first of each other kind a few seconds."
)


class CompilationError(Exception):
    """A kernel did not compile. The cause is what numba raised."""


def _compiled(function: Callable[..., Any], signature: str | None = None, **options: Any) -> Any:
    function.__qualname__ += f"_{FINGERPRINT}"
    dispatcher: Any = njit(**_OPTIONS, **options)(function)
    try:
        dispatcher._cache = KernelCache(function)
    except RuntimeError:
        warn_of_no_cache()
    if signature:
        dispatcher.compile(signature)
        dispatcher.disable_compile()
    return dispatcher


def kernel(function: Callable[..., Any], signature: str | None = None, **options: Any) -> Any:
    """Make a kernel that Python can call. It compiles on first use, or at once if there is a `signature`."""
    linking.BY_NAME.add(function)
    return _compiled(function, signature, **options)


def inner(function: Callable[..., Any], signature: str | None = None, **options: Any) -> Any:
    """Make a kernel that only other kernels call, which compiles faster."""
    return kernel(function, signature, no_cpython_wrapper=True, **options)


def borrowing(function: Callable[..., Any]) -> Any:
    """Make an `inner` kernel that creates and returns no array, so that it need not count references to any."""
    return inner(function, _nrt=False)


def inlined(function: Callable[..., Any]) -> Any:
    """Make a kernel of a few lines that is compiled into each caller. It must call no other kernel."""
    return _compiled(function, no_cpython_wrapper=True, forceinline=True)


def typed(signature: str) -> Callable[[Callable[..., Any]], Any]:
    """Make an `inner` kernel of one `signature`. It takes addresses, and so serves real and complex data alike."""
    return lambda function: inner(function, signature)


def hot(signature: str) -> Callable[[Callable[..., Any]], Any]:
    """Make a `typed` kernel that cannot allocate, and whose callers do not ask whether it has raised."""

    def compiled(function: Callable[..., Any]) -> Any:
        linking.SAFE.add(function)
        return inner(function, signature, _nrt=False)

    return compiled


def reordering(function: Callable[..., Any]) -> Any:
    """Make a kernel whose sums may be taken in any order, and so with vector instructions."""
    return kernel(function, fastmath={"reassoc", "contract"})


class _Compilations(event.Listener):
    """A `_Compilations` listens for numba compiling one of our kernels.

    It says once in a process that the wait is for the compiler, pauses the garbage collector, which would lengthen
    that wait, and turns any failure into a `CompilationError`.
    """

    def __init__(self) -> None:
        self._has_spoken = False
        # Each compilation under way notes whether the collector was on, and which exception the caller was handling.
        self._open: list[tuple[bool, BaseException | None]] = []

    def on_start(self, happening: Any) -> None:
        if _is_ours(happening):
            if not self._has_spoken:
                print(_NOTICE, file=sys.stderr, flush=True)
            self._has_spoken = True
            self._open.append((gc.isenabled(), sys.exception()))
            gc.disable()

    def on_end(self, happening: Any) -> None:
        if not _is_ours(happening):
            return
        was_collecting, handled = self._open.pop()
        if was_collecting:
            gc.enable()
        # numba may recover from the failure of a kernel that another one calls, by trying other types.
        if not self._open and isinstance(error := sys.exception(), Exception) and error is not handled:
            raise CompilationError(happening.data["dispatcher"].py_func.__name__) from error


def _is_ours(happening: Any) -> bool:
    return happening.data["dispatcher"].py_func.__qualname__.endswith(FINGERPRINT)


event.register("numba:compile", _Compilations())
