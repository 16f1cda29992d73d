"""SciPy's BLAS, callable from cached numba code on row-major pieces of flat buffers."""

from typing import Any

import numpy as np
from llvmlite import binding
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

from .compiling import hot
from .small import small_product

PLAIN, TRANSPOSED, ADJOINT = map(ord, "NTC")
# Up to this many entries in the first factor, a product is faster without BLAS.
_SMALL = 10_000

_intrinsic: Any = intrinsic


def routine(library: str, name: str, arguments: int) -> Any:
    """Return the routine `name` of SciPy's `library` as a function of that many addresses, which kernels can call."""
    # A named symbol, unlike a ctypes pointer, is resolved on load and so survives in numba's cache.
    binding.add_symbol(f"nhtn_{name}", get_cython_function_address(f"scipy.linalg.cython_{library}", name))
    return types.ExternalFunction(f"nhtn_{name}", types.void(*[types.intp] * arguments))


_dgemm, _zgemm = routine("blas", "dgemm", 13), routine("blas", "zgemm", 13)


def _on_stack(builder: Any, value: Any) -> Any:
    return builder.ptrtoint(cgutils.alloca_once_value(builder, value), cgutils.intp_t)


@_intrinsic
def reference(_: Any, value: Any) -> Any:
    """Return the address of a stack copy of `value`, since Fortran takes every argument by reference."""
    return types.intp(value), lambda context, builder, signature, arguments: _on_stack(builder, arguments[0])


@_intrinsic
def integer(_: Any, value: Any) -> Any:
    """Return the address of a stack copy of a Fortran integer.

    On the little-endian machines that numba serves, one copy suits integers of 32 and of 64 bits, and a character too.
    """
    return types.intp(types.int64), lambda context, builder, signature, arguments: _on_stack(builder, arguments[0])


@_intrinsic
def address(_: Any, array: Any, offset: Any) -> Any:
    """Return the address of `array[offset]`. The caller must keep the array alive."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        return builder.ptrtoint(builder.gep(data, [arguments[1]]), cgutils.intp_t)

    return types.intp(array, types.intp), emit


@_intrinsic
def keep_alive(_: Any, array: Any) -> Any:
    """Keep `array` allocated up to here. numba frees it after its last use, even if its address is still in use."""
    return types.none(array), lambda context, builder, signature, arguments: context.get_dummy_value()


@_intrinsic
def doubles_at(_: Any, place: Any, count: Any) -> Any:
    """Return `count` doubles at an address, as an array that does not own them."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, size = context.make_array(signature.return_type)(context, builder), cgutils.intp_t(8)
        data = builder.inttoptr(arguments[0], array.data.type)
        context.populate_array(array, data=data, shape=[arguments[1]], strides=[size], itemsize=size, meminfo=None)
        return array._getvalue()

    return types.float64[::1](types.intp, types.intp), emit


@hot("void(b1, i8, i8, i8, i8, i8, c16, i8, i8, i8, i8, f8, i8, i8)")
def gemm(
    real: bool, op_a: int, op_b: int, m: int, n: int, k: int,
    alpha: complex, a: int, lda: int, b: int, ldb: int, beta: float, c: int, ldc: int,
) -> None:  # fmt: skip
    """Set C (m × n) = alpha · op(A) op(B) + beta · C. Real routines read the real half of alpha."""
    if op_b == PLAIN and m * k <= _SMALL:
        row, step = (lda, 1) if op_a == PLAIN else (1, lda)
        sign = -1.0 if op_a == ADJOINT else 1.0
        small_product(2 - real, m, n, k, a, row, step, b, ldb, c, ldc, sign, alpha.real, alpha.imag, beta)
        return
    # BLAS is column-major and so sees the transposes. The factors swap places, since Cᵀ = op(B)ᵀ op(A)ᵀ.
    arguments = (
        integer(op_b), integer(op_a), integer(n), integer(m), integer(k), reference(alpha),
        b, integer(ldb), a, integer(lda), reference(np.complex128(beta)), c, integer(ldc),
    )  # fmt: skip
    if real:
        _dgemm(*arguments)
    else:
        _zgemm(*arguments)
