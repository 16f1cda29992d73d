"""SciPy's BLAS, callable from cached numba code on row-major pieces of flat buffers."""

from typing import Any

import numpy as np
from llvmlite import binding
from numba import njit, types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

PLAIN, ADJOINT = ord("N"), ord("C")

kernel: Any = njit(cache=True, nogil=True)
_intrinsic: Any = intrinsic


def _routine(name: str, arguments: int) -> Any:
    # A named symbol, unlike a ctypes pointer, is resolved on load and so survives in numba's cache.
    binding.add_symbol(f"nhtn_{name}", get_cython_function_address("scipy.linalg.cython_blas", name))
    return types.ExternalFunction(f"nhtn_{name}", types.void(*[types.intp] * arguments))


_dgemm, _zgemm = _routine("dgemm", 13), _routine("zgemm", 13)
_daxpy, _zaxpy = _routine("daxpy", 6), _routine("zaxpy", 6)


@_intrinsic
def _reference(_: Any, value: Any) -> Any:
    """The address of a stack copy of `value`: Fortran takes every argument by reference."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ptrtoint(cgutils.alloca_once_value(builder, arguments[0]), cgutils.intp_t)

    return types.intp(value), emit


@_intrinsic
def address(_: Any, array: Any, offset: Any) -> Any:
    """Where `array[offset]` lies. The caller keeps the array alive."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        return builder.ptrtoint(builder.gep(data, [arguments[1]]), cgutils.intp_t)

    return types.intp(array, types.intp), emit


@_intrinsic
def claim(_: Any, counter: Any) -> Any:
    """Add one to `counter[0]` and return what it was, in one step that no other thread can split."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        return builder.atomic_rmw("add", data, context.get_constant(types.int64, 1), "monotonic")

    return types.int64(counter), emit


@njit("void(b1, i8, i8, i8, i8, i8, c16, i8, i8, i8, i8, f8, i8, i8)", cache=True, nogil=True)
def gemm(
    real: bool, op_a: int, op_b: int, m: int, n: int, k: int,
    alpha: complex, a: int, lda: int, b: int, ldb: int, beta: float, c: int, ldc: int,
) -> None:  # fmt: skip
    """C (m × n) = alpha · op(A) op(B) + beta · C. Real routines read the real half of alpha."""
    arguments = (
        _reference(np.uint8(op_b)), _reference(np.uint8(op_a)),
        _reference(np.int32(n)), _reference(np.int32(m)), _reference(np.int32(k)), _reference(alpha),
        b, _reference(np.int32(ldb)), a, _reference(np.int32(lda)),
        _reference(complex(beta)), c, _reference(np.int32(ldc)),
    )  # fmt: skip
    if real:
        _dgemm(*arguments)
    else:
        _zgemm(*arguments)


@njit("void(b1, i8, c16, i8, i8)", cache=True, nogil=True)
def axpy(real: bool, n: int, alpha: complex, x: int, y: int) -> None:
    """y += alpha · x on contiguous entries."""
    step = _reference(np.int32(1))
    if real:
        _daxpy(_reference(np.int32(n)), _reference(alpha), x, step, y, step)
    else:
        _zaxpy(_reference(np.int32(n)), _reference(alpha), x, step, y, step)
