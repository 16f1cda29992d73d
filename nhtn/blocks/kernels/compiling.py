"""How kernels are compiled and cached."""

import gc
import hashlib
import sys
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from llvmlite import binding
from numba import cfunc, njit, types
from numba.core import event, sigutils

# numba looks only at a kernel's own file, though its machine code holds that of every kernel that it calls.
# So the name under which it is cached depends on all of them.
FINGERPRINT = hashlib.sha256(b"".join(map(Path.read_bytes, sorted(Path(__file__).parent.glob("*.py"))))).hexdigest()[:8]
INNER: Any = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
# Nothing else holds the machine code that is called by name.
_LINKED: list[Any] = []


def _compiled(compiler: Any, function: Callable[..., Any], signature: str | None, **options: Any) -> Any:
    function.__qualname__ += f"_{FINGERPRINT}"
    try:
        return compiler(signature, cache=True, error_model="numpy", **options)(function)
    except RuntimeError:
        _warn_of_no_cache()
        return compiler(signature, error_model="numpy", **options)(function)


def kernel(function: Callable[..., Any], signature: str | None = None, **options: Any) -> Any:
    """Compile on first use, or at once if there is a `signature`."""
    return _compiled(njit, function, signature, **{"nogil": True, "no_cfunc_wrapper": True} | options)


def inner(function: Callable[..., Any], signature: str | None = None) -> Any:
    """A kernel that only other kernels call, which compiles faster."""
    return kernel(function, signature, **INNER)


def step(function: Callable[..., Any]) -> Any:
    """A part of one other kernel, which takes in its code. It is compiled by itself only if Python calls it."""
    return kernel(function, inline="always")


def typed(signature: str) -> Callable[[Callable[..., Any]], Any]:
    """An inner kernel on addresses, which serves real and complex data alike."""
    return lambda function: inner(function, signature)


def linked(signature: str) -> Callable[[Callable[..., Any]], Any]:
    """The same, but called by name, as BLAS is, so that its callers do not compile it again. It takes only
    integers and floats, and must not allocate, since it has no way to raise."""

    def link(function: Callable[..., Any]) -> Any:
        _LINKED.append(compiled := _compiled(cfunc, function, signature))
        binding.add_symbol(name := f"nhtn_{function.__qualname__}", compiled.address)
        arguments, result = sigutils.normalize_signature(signature)
        return types.ExternalFunction(name, result(*arguments))

    return link


def reordering(function: Callable[..., Any]) -> Any:
    """A kernel whose sums may be taken in any order, and so with vector instructions."""
    return kernel(function, fastmath={"reassoc", "contract"})


@cache
def _warn_of_no_cache() -> None:
    warnings.warn(
        "nhtn has nowhere to keep its compiled code, so every process compiles for about half a minute. "
        "Set NUMBA_CACHE_DIR to a writable folder to avoid that.",
        stacklevel=1,
    )


class _Compilations(event.Listener):
    """Says once that the wait is for the compiler. The garbage collector would lengthen it, and rests meanwhile."""

    def __init__(self) -> None:
        self._has_spoken = False
        self._was_collecting: list[bool] = []

    def on_start(self, happening: Any) -> None:
        if _is_ours(happening):
            if not self._has_spoken:
                print(
                    "nhtn is compiling its kernels, once; this takes about half a minute.", file=sys.stderr, flush=True
                )
            self._has_spoken = True
            self._was_collecting.append(gc.isenabled())
            gc.disable()

    def on_end(self, happening: Any) -> None:
        if _is_ours(happening) and self._was_collecting.pop():
            gc.enable()


def _is_ours(happening: Any) -> bool:
    return happening.data["dispatcher"].py_func.__qualname__.endswith(FINGERPRINT)


event.register("numba:compile", _Compilations())
