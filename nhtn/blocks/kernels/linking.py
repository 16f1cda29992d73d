"""Calls from one kernel to another.

numba copies the code of every function that a kernel calls into it, and optimises that again. Here a kernel calls
another by name, as it calls BLAS, and loads it along with itself from the cache.
"""

import hashlib
import importlib
from collections.abc import Sequence
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

from llvmlite import binding
from numba.core import cgutils

# These hold the Python functions behind the kernels that are called by name, and behind those that never raise.
BY_NAME: set[Any] = set()
SAFE: set[Any] = set()

# This maps each library that is being compiled to the kernels that it calls.
_callees: WeakKeyDictionary[Any, set[tuple[Any, ...]]] = WeakKeyDictionary()


def _link(module: str, name: str, arguments: tuple[Any, ...]) -> str:
    """Load or compile a kernel for these types, and return the symbol that now stands for it."""
    dispatcher = getattr(importlib.import_module(module), name)
    if arguments not in dispatcher.overloads:
        dispatcher.compile(arguments)
    compiled = dispatcher.overloads[arguments]
    symbol = f"nhtn_{name}_{hashlib.sha256(f'{module}{arguments}'.encode()).hexdigest()[:16]}"
    binding.add_symbol(symbol, compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))
    return symbol


def call(context: Any, builder: Any, function: Any, signature: Any, arguments: Sequence[Any]) -> Any:
    """Write a call of the compiled `function`."""
    source, convention, kinds = function.dispatcher.py_func, context.call_conv, (signature.return_type, signature.args)
    if source not in BY_NAME:
        return context.get_function(function, signature)(builder, arguments)
    key = source.__module__, source.__name__, signature.args
    _callees.setdefault(context.active_code_library, set()).add(key)
    callee = cgutils.get_or_insert_function(builder.module, convention.get_function_type(*kinds), _link(*key))
    status, result = convention.call_function(builder, callee, *kinds, arguments)
    if source not in SAFE:
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
    return result


def loaders(library: Any) -> list[Any]:
    """Return the functions that must be called before this library is loaded from the cache."""
    return [partial(_link, *key) for key in _callees.pop(library, ())]
