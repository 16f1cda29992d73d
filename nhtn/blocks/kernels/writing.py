"""Loops that numba does not vectorise by itself, written out in LLVM's language, which suits any processor."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

DOUBLE, INTEGER = ir.DoubleType(), cgutils.intp_t


class Tiling(NamedTuple):
    """A `Tiling` cuts up a result for one kind of vector register. Each field is a pair, for real and complex data."""

    # A strip of columns has a least width, in doubles, and the lanes and the number of the vectors that cover it.
    # A vector that may be wider than its strip is masked.
    strips: tuple[tuple[tuple[int, int, int], ...], ...]
    # A tile has this many rows. Its sums, two for a complex entry, must fit into the registers beside the factors.
    heights: tuple[tuple[int, ...], ...]


# This suits sixteen registers of four doubles, or thirty-two of two.
NARROW = Tiling(
    (((5, 4, 2), (4, 4, 1), (3, 2, 2), (2, 2, 1), (1, 1, 1)), ((6, 4, 2), (4, 4, 1), (2, 2, 1))), ((4, 2, 1), (3, 2, 1))
)
# This suits AVX-512: thirty-two registers of eight doubles, and masks that cost nothing.
WIDE = Tiling((((9, 8, 2), (1, 8, 1)), ((10, 8, 2), (2, 8, 1))), ((8, 4, 2, 1), (6, 4, 2, 1)))

_intrinsic: Any = intrinsic


class Writer:
    """A `Writer` writes a kernel's LLVM code, for real or for complex numbers. Widths and strides count doubles."""

    def __init__(self, builder: Any, is_complex: bool, tiling: Tiling) -> None:
        self.builder, self.is_complex = builder, is_complex
        self.strips, self.heights = tiling.strips[is_complex], tiling.heights[is_complex]

    @contextmanager
    def _steps(self, position: Any, end: Any, least: int, most: int) -> Iterator[tuple[Any, Any]]:
        """Write a loop that moves `position` on by up to `most`, for as long as `least` are left before `end`."""
        builder = self.builder
        test, body, after = (builder.append_basic_block() for _ in range(3))
        builder.branch(test)
        builder.position_at_end(test)
        left = builder.sub(end, start := builder.load(position))
        builder.cbranch(builder.icmp_signed(">=", left, INTEGER(least)), body, after)
        builder.position_at_end(body)
        step = builder.select(builder.icmp_signed("<", left, INTEGER(most)), left, INTEGER(most))
        yield start, step
        builder.store(builder.add(start, step), position)
        # Unrolling gains nothing here, and would triple the time of compiling.
        builder.branch(test).set_metadata("llvm.loop", _not_unrolled(builder.module))
        builder.position_at_end(after)

    def _at(self, base: Any, kind: Any, row: Any, stride: Any, column: Any) -> Any:
        builder = self.builder
        offset = builder.mul(builder.add(builder.mul(row, stride), column), INTEGER(8))
        return builder.inttoptr(builder.add(base, offset), kind.as_pointer())

    def _mask(self, width: Any, least: int, lanes: int) -> Any:
        if least >= lanes:
            return None
        vector = ir.VectorType(INTEGER, lanes)
        return self.builder.icmp_signed("<", vector(list(range(lanes))), self._spread(width, vector))

    def _load(self, place: Any, mask: Any) -> Any:
        if not mask:
            return self.builder.load(place, align=8)
        vector = ir.VectorType(DOUBLE, mask.type.count)
        return self._masked("load", vector, [place, cgutils.int32_t(8), mask, vector(None)])

    def _store(self, value: Any, place: Any, mask: Any) -> None:
        if mask:
            self._masked("store", ir.VoidType(), [value, place, cgutils.int32_t(8), mask])
        else:
            self.builder.store(value, place, align=8)

    def _masked(self, action: str, result: Any, arguments: list[Any]) -> Any:
        """Write a masked load or store. LLVM itself brings the name and the arguments into its version's form."""
        kind = ir.FunctionType(result, [argument.type for argument in arguments])
        name = f"llvm.masked.{action}.v8f64.p0"
        return self.builder.call(cgutils.get_or_insert_function(self.builder.module, kind, name), arguments)

    def _spread(self, number: Any, vector: Any) -> Any:
        single = self.builder.insert_element(vector(None), number, cgutils.int32_t(0))
        return self._shuffled(single, [0] * vector.count)

    def _shuffled(self, value: Any, lanes: list[int]) -> Any:
        return self.builder.shuffle_vector(value, value, ir.VectorType(cgutils.int32_t, len(lanes))(lanes))

    def _plus(self, total: Any, first: Any, second: Any) -> Any:
        flags = ("contract",)
        return self.builder.fadd(total, self.builder.fmul(first, second, flags=flags), flags=flags)

    def _plus_imaginary(self, total: Any, factor: Any, value: Any) -> Any:
        """Return total + i · factor · value."""
        vector = value.type
        signed = self.builder.fmul(self._spread(factor, vector), vector([-1.0, 1.0] * (vector.count // 2)))
        return self._plus(total, signed, self._shuffled(value, [lane ^ 1 for lane in range(vector.count)]))


def _not_unrolled(module: Any) -> Any:
    """Return the metadata that keeps a loop from being unrolled. LLVM wants it to name itself first."""
    note = ir.MDValue(module, [], name=str(len(module.metadata)))
    note.operands = note, module.add_metadata([ir.MetaDataString(module, "llvm.loop.unroll.disable")])
    return note


def tiling_for(context: Any) -> Tiling:
    """Choose the tiling by the features of the processor that numba compiles for, which also key its cache."""
    return WIDE if "+avx512f" in context.codegen().magic_tuple()[2].split(",") else NARROW


def written_by(writer: Any) -> Any:
    """Return an intrinsic with the code of `writer`, which takes (is real, the writer's integers, its floats)."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        numbers = [x for packed in arguments[1:] for x in cgutils.unpack_tuple(builder, packed)]
        with builder.if_else(arguments[0]) as branches:
            for is_complex, branch in enumerate(branches):
                with branch:
                    writer(builder, bool(is_complex), tiling_for(context), numbers).write()
        return context.get_dummy_value()

    return _intrinsic(lambda _, real, integers, floats: (types.none(real, integers, floats), emit))
