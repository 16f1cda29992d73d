"""Thread teams: helper threads that join a kernel in its work.

Waking a thread takes as long as a product of moderate size. So helpers are woken once for a whole kernel, during which
they watch a shared array of integers, the board, for its jobs. A `team` is the address of that board, or ALONE. The
kernel never waits for a helper that has not joined the job at hand, so one that is late, or has no core, only fails to
help.
"""

import ctypes
import sys
from functools import partial
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .compiling import hot, kernel
from .linking import call

ALONE = np.int64(0)
# A board has these fields. SEATS counts the helpers that may still join the JOB, and FINISHED those that are through.
MEMBERS, IS_OVER, JOB, ARGUMENTS, SEATS, FINISHED, FAILED = range(FIELDS := 7)

_intrinsic: Any = intrinsic

# A waiting thread offers its core to others, in case there are more threads than cores.
if sys.platform == "win32":
    _YIELD = ctypes.windll.kernel32.SwitchToThread
else:
    _YIELD = ctypes.CDLL(None).sched_yield
binding.add_symbol("nhtn_give_way", ctypes.cast(_YIELD, ctypes.c_void_p).value)
_give_way = types.ExternalFunction("nhtn_give_way", types.int32())


def _atomic(operation: str) -> Any:
    """Return an intrinsic that does `operation` atomically on a field of a board, and returns the old value."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place = builder.gep(builder.inttoptr(arguments[0], cgutils.intp_t.as_pointer()), [arguments[1]])
        if operation == "load":
            return builder.load_atomic(place, "seq_cst", 8)
        return builder.atomic_rmw(operation, place, arguments[2], "seq_cst")

    if operation == "load":
        return _intrinsic(lambda _, board, field: (types.intp(types.intp, types.intp), emit))
    return _intrinsic(lambda _, board, field, value: (types.intp(types.intp, types.intp, types.intp), emit))


_read, _add, _swap = map(_atomic, ("load", "add", "xchg"))


def _kind_of_job(context: Any) -> ir.FunctionType:
    return context.call_conv.get_function_type(types.none, [types.intp])


@_intrinsic
def _fails(_: Any, job: Any, arguments: Any) -> Any:
    """Run the job at one address on the arguments at the other, and return whether it raised."""

    def emit(context: Any, builder: Any, signature: Any, addresses: Any) -> Any:
        function = builder.inttoptr(addresses[0], _kind_of_job(context).as_pointer())
        result = cgutils.alloca_once(builder, _kind_of_job(context).args[0].pointee)
        error = cgutils.alloca_once(builder, _kind_of_job(context).args[1].pointee)
        return context.call_conv._get_return_status(
            builder, builder.call(function, [result, error, addresses[1]]), builder.load(error)
        ).is_error

    return types.boolean(types.intp, types.intp), emit


@hot("i8(i8)")
def members(team: int) -> int:
    """Return the number of threads in the team, including the caller."""
    return 1 if team == ALONE else _read(team, MEMBERS)


@hot("b1(i8, i8, i8)")
def _lead(team: int, job: int, arguments: int) -> bool:
    """Offer a job to the helpers, run it too, and wait for those that joined. Return whether any member failed."""
    if team == ALONE:
        return _fails(job, arguments)
    seats = _read(team, MEMBERS) - 1
    _swap(team, JOB, job)
    _swap(team, ARGUMENTS, arguments)
    _swap(team, FINISHED, 0)
    _swap(team, SEATS, seats)
    has_failed = _fails(job, arguments)
    joined = seats - max(_swap(team, SEATS, 0), 0)
    while _read(team, FINISHED) < joined:
        _give_way()
    return has_failed or _read(team, FAILED) > 0


@partial(kernel, signature="void(i8)")
def serve(team: int) -> None:
    """Take the team's jobs, on a helper thread, until the board says that the kernel is over."""
    while not _read(team, IS_OVER):
        if _read(team, SEATS) > 0 and _add(team, SEATS, -1) > 0:
            _add(team, FAILED, _fails(_read(team, JOB), _read(team, ARGUMENTS)))
            _add(team, FINISHED, 1)
        else:
            _give_way()


@_intrinsic
def claim(_: Any, counter: Any) -> Any:
    """Return the next number from a counter that `together` has made. No other member gets the same."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place = builder.inttoptr(arguments[0], cgutils.intp_t.as_pointer())
        return builder.atomic_rmw("add", place, cgutils.intp_t(1), "monotonic")

    return types.intp(types.intp), emit


@_intrinsic
def together(typer: Any, team: Any, function: Any, arguments: Any) -> Any:
    """Call `function(counter, *arguments)` on this thread and on each helper that is free, and wait for those.

    The function must `claim` its pieces of work from the counter, for as long as any are left.
    """
    called = typer.resolve_function_type(function, (types.intp, *map(types.unliteral, arguments)), {})
    lead = typer.resolve_value_type(_lead)
    led = typer.resolve_function_type(lead, (types.intp,) * 3, {})

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        counter = builder.ptrtoint(cgutils.alloca_once_value(builder, cgutils.intp_t(0)), cgutils.intp_t)
        given = zip(cgutils.unpack_tuple(builder, values[2]), arguments, called.args[1:])
        packed = cgutils.make_anonymous_struct(builder, [counter, *(context.cast(builder, *x) for x in given)])

        job = ir.Function(builder.module, _kind_of_job(context), builder.module.get_unique_name("job"))
        job.linkage, inside = "internal", ir.IRBuilder(job.append_basic_block())
        unpacked = inside.load(inside.inttoptr(job.args[-1], packed.type.as_pointer()))
        call(context, inside, function, called, cgutils.unpack_tuple(inside, unpacked, len(called.args)))
        context.call_conv.return_native_none(inside)

        addresses = [builder.ptrtoint(x, cgutils.intp_t) for x in (job, cgutils.alloca_once_value(builder, packed))]
        with cgutils.if_unlikely(builder, call(context, builder, lead, led, [values[0], *addresses])):
            # Kernels raise nothing else.
            context.call_conv.return_user_exc(builder, MemoryError, ("a kernel found no memory to work in",))
        return context.get_dummy_value()

    return types.none(types.intp, function, arguments), emit
