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
from numba import njit, types
from numba.core import cgutils, event
from numba.core.typing.templates import ConcreteTemplate, infer_global
from numba.extending import lower_builtin

# numba looks only at a kernel's own file, though its machine code holds that of every kernel that it calls.
# So the name under which it is cached depends on all of them.
FINGERPRINT = hashlib.sha256(b"".join(map(Path.read_bytes, sorted(Path(__file__).parent.glob("*.py"))))).hexdigest()[:8]
_OPTIONS: dict[str, Any] = {"nogil": True, "no_cfunc_wrapper": True, "error_model": "numpy"}
# Nothing else holds the machine code that is called by name.
_LINKED: list[Any] = []


def kernel(function: Callable[..., Any], signature: str | None = None, **options: Any) -> Any:
    """Compile on first use, or at once if there is a `signature`."""
    function.__qualname__ += f"_{FINGERPRINT}"
    options = _OPTIONS | options
    try:
        return njit(signature, cache=True, **options)(function)
    except RuntimeError:
        _warn_of_no_cache()
        return njit(signature, **options)(function)


def inner(function: Callable[..., Any], signature: str | None = None) -> Any:
    """A kernel that only other kernels call, which compiles faster."""
    return kernel(function, signature, no_cpython_wrapper=True)


def linked(signature: str, allocates: bool = False) -> Callable[[Callable[..., Any]], Any]:
    """An inner kernel that is compiled once and called by name, as BLAS is, so that no caller compiles it again.

    It takes data by its address, and so serves real and complex alike. Only one that `allocates` can raise.
    """

    def link(function: Callable[..., Any]) -> Any:
        (compiled,) = inner(function, signature).overloads.values()
        _LINKED.append(compiled)
        name, types_of = f"nhtn_{function.__module__}.{function.__qualname__}", compiled.signature
        binding.add_symbol(name, compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))

        def call(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            convention, kinds = context.call_conv, (types_of.return_type, types_of.args)
            callee = cgutils.get_or_insert_function(builder.module, convention.get_function_type(*kinds), name)
            status, result = convention.call_function(builder, callee, *kinds, arguments)
            if allocates:
                with cgutils.if_unlikely(builder, status.is_error):
                    convention.return_status_propagate(builder, status)
            return result

        template = type(name, (ConcreteTemplate,), {"key": function, "cases": [types_of]})
        infer_global(function, types.Function(template))
        lower_builtin(function, *types_of.args)(call)
        return function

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
