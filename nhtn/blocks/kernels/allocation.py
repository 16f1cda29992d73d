"""`np.empty` and `np.zeros` for kernels. numba compiles its own anew for each shape, type and caller's options, which
takes a tenth of the time of the first solve."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable

_ALIGNMENT = 32


def empty(shape: int | tuple[int, ...], dtype: Any) -> np.ndarray:
    return np.empty(shape, dtype)


def zeros(shape: int | tuple[int, ...], dtype: Any) -> np.ndarray:
    return np.zeros(shape, dtype)


def _typer(_: Any) -> Callable[[Any, Any], Any]:
    return lambda shape, dtype: types.Array(dtype.dtype, len(shape) if isinstance(shape, types.BaseTuple) else 1, "C")


def _emit(is_zeroed: bool, context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind, entry = signature.return_type, context.get_data_type(signature.return_type.dtype)
    shape = cgutils.unpack_tuple(builder, arguments[0]) if kind.ndim > 1 else [arguments[0]]
    strides = [cgutils.intp_t(context.get_abi_sizeof(entry))]
    for size in reversed(shape):
        strides.insert(0, builder.mul(strides[0], size))
    memory = context.nrt.meminfo_alloc_aligned(builder, size := strides.pop(0), _ALIGNMENT)
    data, array = context.nrt.meminfo_data(builder, memory), context.make_array(kind)(context, builder)
    if is_zeroed:
        cgutils.memset(builder, data, size, 0)
    fields = {"shape": shape, "strides": strides, "itemsize": strides[-1], "meminfo": memory}
    context.populate_array(array, data=builder.bitcast(data, entry.as_pointer()), **fields)
    return array._getvalue()


for _function in empty, zeros:
    type_callable(_function)(_typer)
    lower_builtin(_function, types.Any, types.Any)(partial(_emit, _function is zeros))
