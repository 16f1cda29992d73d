"""Products and sums of small matrices, read where they lie.

BLAS first copies both factors into a layout of its own. On blocks of ten rows that takes as long as the product, and on
smaller ones several times longer. Here a tile of the result stays in vector registers instead. numba does not vectorise
such a loop by itself, so this file writes it out in LLVM's language, which suits any processor.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .compiling import linked

_DOUBLE, _INTEGER = ir.DoubleType(), cgutils.intp_t


class Tiling(NamedTuple):
    """How a result is cut up for one kind of vector register. Each field is a pair, for real and complex numbers."""

    # The least width of a strip of columns, in doubles, with the lanes and the number of the vectors that cover it.
    # A vector that may be wider than its strip is masked.
    strips: tuple[tuple[tuple[int, int, int], ...], ...]
    # Rows of a tile. Its sums, of which a complex entry takes two, must fit into the registers beside the factors.
    heights: tuple[tuple[int, ...], ...]


# Sixteen registers of four doubles, or thirty-two of two.
NARROW = Tiling(
    (((5, 4, 2), (4, 4, 1), (3, 2, 2), (2, 2, 1), (1, 1, 1)), ((6, 4, 2), (4, 4, 1), (2, 2, 1))), ((4, 2, 1), (3, 2, 1))
)
# Thirty-two of eight, and masks that cost nothing.
WIDE = Tiling((((9, 8, 2), (1, 8, 1)), ((10, 8, 2), (2, 8, 1))), ((8, 4, 2, 1), (6, 4, 2, 1)))

_intrinsic: Any = intrinsic


class _Writer:
    """Of a kernel's code, for one kind of number. Here widths and strides count doubles."""

    def __init__(self, builder: Any, is_complex: bool, tiling: Tiling) -> None:
        self.builder, self.is_complex = builder, is_complex
        self.strips, self.heights = tiling.strips[is_complex], tiling.heights[is_complex]

    @contextmanager
    def _steps(self, position: Any, end: Any, least: int, most: int) -> Iterator[tuple[Any, Any]]:
        """A loop that moves `position` on by up to `most`, for as long as `least` are left."""
        builder = self.builder
        test, body, after = (builder.append_basic_block() for _ in range(3))
        builder.branch(test)
        builder.position_at_end(test)
        left = builder.sub(end, start := builder.load(position))
        builder.cbranch(builder.icmp_signed(">=", left, _INTEGER(least)), body, after)
        builder.position_at_end(body)
        step = builder.select(builder.icmp_signed("<", left, _INTEGER(most)), left, _INTEGER(most))
        yield start, step
        builder.store(builder.add(start, step), position)
        # Unrolling gains nothing here, and would triple the time of compiling.
        builder.branch(test).set_metadata("llvm.loop", _not_unrolled(builder.module))
        builder.position_at_end(after)

    def _at(self, base: Any, kind: Any, row: Any, stride: Any, column: Any) -> Any:
        builder = self.builder
        offset = builder.mul(builder.add(builder.mul(row, stride), column), _INTEGER(8))
        return builder.inttoptr(builder.add(base, offset), kind.as_pointer())

    def _mask(self, width: Any, least: int, lanes: int) -> Any:
        if least >= lanes:
            return None
        vector = ir.VectorType(_INTEGER, lanes)
        return self.builder.icmp_signed("<", vector(list(range(lanes))), self._spread(width, vector))

    def _load(self, place: Any, mask: Any) -> Any:
        if not mask:
            return self.builder.load(place, align=8)
        vector = ir.VectorType(_DOUBLE, mask.type.count)
        return self._masked("load", vector, [place, cgutils.int32_t(8), mask, vector(None)])

    def _store(self, value: Any, place: Any, mask: Any) -> None:
        if mask:
            self._masked("store", ir.VoidType(), [value, place, cgutils.int32_t(8), mask])
        else:
            self.builder.store(value, place, align=8)

    def _masked(self, action: str, result: Any, arguments: list[Any]) -> Any:
        """LLVM itself brings the name and the arguments into the form that its version wants."""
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
        """total + i · factor · value."""
        vector = value.type
        signed = self.builder.fmul(self._spread(factor, vector), vector([-1.0, 1.0] * (vector.count // 2)))
        return self._plus(total, signed, self._shuffled(value, [lane ^ 1 for lane in range(vector.count)]))


class _Product(_Writer):
    """Of `small_product`."""

    def __init__(self, builder: Any, is_complex: bool, tiling: Tiling, arguments: Any) -> None:
        super().__init__(builder, is_complex, tiling)
        self.m, self.n, self.k, self.a, self.a_row, self.a_step, self.b, self.ldb, self.c, self.ldc = arguments[:10]
        self.sign, self.alpha_real, self.alpha_imag, self.beta = arguments[10:]

    def write(self) -> None:
        builder, column = self.builder, cgutils.alloca_once_value(self.builder, _INTEGER(0))
        for least, lanes, count in self.strips:
            with self._steps(column, self.n, least, lanes * count) as (first, width):
                # Two vectors overlap where the strip is narrower than both, and then agree on what they share.
                columns = [first, builder.add(first, builder.sub(width, _INTEGER(lanes)))][:count]
                row = cgutils.alloca_once_value(builder, _INTEGER(0))
                for height in self.heights:
                    with self._steps(row, self.m, height, height) as (top, _):
                        rows = [builder.add(top, _INTEGER(i)) for i in range(height)]
                        self._tile(rows, columns, ir.VectorType(_DOUBLE, lanes), self._mask(width, least, lanes))

    def _tile(self, rows: list[Any], columns: list[Any], vector: Any, mask: Any) -> None:
        builder, parts = self.builder, range(1 + self.is_complex)
        sums = [[[cgutils.alloca_once_value(builder, vector(None)) for _ in columns] for _ in parts] for _ in rows]
        with self._steps(cgutils.alloca_once_value(builder, _INTEGER(0)), self.k, 1, 1) as (step, _):
            seconds = [self._load(self._at(self.b, vector, step, self.ldb, j), mask) for j in columns]
            for i, own in zip(rows, sums):
                for part in parts:
                    along = builder.add(builder.mul(step, self.a_step), _INTEGER(part))
                    first = self._spread(builder.load(self._at(self.a, _DOUBLE, i, self.a_row, along)), vector)
                    for total, second in zip(own[part], seconds):
                        builder.store(self._plus(builder.load(total), first, second), total)
        places = [self._at(self.c, vector, i, self.ldc, j) for i in rows for j in columns]
        results = [self._scaled([builder.load(x) for x in entry]) for own in sums for entry in zip(*own)]
        with builder.if_else(builder.fcmp_ordered("==", self.beta, _DOUBLE(0))) as branches:
            for is_adding, branch in enumerate(branches):
                with branch:
                    olds = [self._load(place, mask) if is_adding else None for place in places]
                    for place, old, result in zip(places, olds, results):
                        new = self._plus(result, self._spread(self.beta, vector), old) if old else result
                        self._store(new, place, mask)

    def _scaled(self, sums: list[Any]) -> Any:
        """From the sums over the real parts of A, and over the imaginary ones."""
        total = self._plus_imaginary(sums[0], self.sign, sums[1]) if self.is_complex else sums[0]
        scaled = self.builder.fmul(total, self._spread(self.alpha_real, total.type))
        return self._plus_imaginary(scaled, self.alpha_imag, total) if self.is_complex else scaled


class _Sum(_Writer):
    """Of `add_block`."""

    def __init__(self, builder: Any, is_complex: bool, tiling: Tiling, arguments: Any) -> None:
        super().__init__(builder, is_complex, tiling)
        self.m, self.n, self.x, self.ldx, self.beta, self.y, self.ldy, self.alpha_real, self.alpha_imag = arguments

    def write(self) -> None:
        builder, is_adding = self.builder, self.builder.icmp_signed("!=", self.beta, _INTEGER(0))
        with self._steps(cgutils.alloca_once_value(builder, _INTEGER(0)), self.m, 1, 1) as (i, _):
            column = cgutils.alloca_once_value(builder, _INTEGER(0))
            for least, lanes in [(least, lanes) for least, lanes, count in self.strips if count == 1]:
                with self._steps(column, self.n, least, lanes) as (j, width):
                    vector, mask = ir.VectorType(_DOUBLE, lanes), self._mask(width, least, lanes)
                    value = self._load(self._at(self.x, vector, i, self.ldx, j), mask)
                    place = self._at(self.y, vector, i, self.ldy, j)
                    old = builder.select(is_adding, self._load(place, mask), vector(None))
                    new = self._plus(old, self._spread(self.alpha_real, vector), value)
                    new = self._plus_imaginary(new, self.alpha_imag, value) if self.is_complex else new
                    self._store(new, place, mask)


def _not_unrolled(module: Any) -> Any:
    """LLVM wants a loop's note to name itself first."""
    note = ir.MDValue(module, [], name=str(len(module.metadata)))
    note.operands = note, module.add_metadata([ir.MetaDataString(module, "llvm.loop.unroll.disable")])
    return note


def tiling_for(context: Any) -> Tiling:
    """By the features of the processor that numba compiles for, which also key its cache."""
    return WIDE if "+avx512f" in context.codegen().magic_tuple()[2].split(",") else NARROW


def _written_by(writer: Any) -> Any:
    """An intrinsic that takes whether its numbers are real, and then the writer's integers and floats."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        numbers = [x for packed in arguments[1:] for x in cgutils.unpack_tuple(builder, packed)]
        with builder.if_else(arguments[0]) as branches:
            for is_complex, branch in enumerate(branches):
                with branch:
                    writer(builder, bool(is_complex), tiling_for(context), numbers).write()
        return context.get_dummy_value()

    return _intrinsic(lambda _, real, integers, floats: (types.none(real, integers, floats), emit))


_product, _sum = _written_by(_Product), _written_by(_Sum)


@linked("void(i8, i8, i8, i8, i8, i8, i8, i8, i8, i8, i8, f8, f8, f8, f8)")
def small_product(
    doubles: int, m: int, n: int, k: int, a: int, a_row: int, a_step: int, b: int, ldb: int, c: int, ldc: int,
    sign: float, alpha_real: float, alpha_imag: float, beta: float,
) -> None:  # fmt: skip
    """C (m × n) = alpha · A B + beta · C, for entries of one or two `doubles`.

    A[i, l] is the entry i · a_row + l · a_step from `a` on, and a `sign` of −1 conjugates it.
    """
    integers = m, n * doubles, k, a, a_row * doubles, a_step * doubles, b, ldb * doubles, c, ldc * doubles
    _product(doubles == 1, integers, (sign, alpha_real, alpha_imag, beta))


@linked("void(i8, i8, i8, f8, f8, i8, i8, i8, i8, i8)")
def add_block(
    doubles: int, m: int, n: int, alpha_real: float, alpha_imag: float, x: int, ldx: int, beta: int, y: int, ldy: int
) -> None:
    """Y (m × n) = alpha · X + beta · Y, where beta is zero or one. X may be Y."""
    if ldx == n and ldy == n:
        m, n = 1, m * n
    integers = m, n * doubles, x, ldx * doubles, beta, y, ldy * doubles
    _sum(doubles == 1 or alpha_imag == 0, integers, (alpha_real, alpha_imag))
