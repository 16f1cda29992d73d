"""Products and sums of small matrices, read where they lie.

BLAS first copies both factors into a layout of its own. On blocks of ten rows that takes as long as the product, and on
smaller ones several times longer. Here a tile of the result stays in vector registers instead.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils

from .compiling import hot
from .writing import DOUBLE, INTEGER, Tiling, Writer, written_by


class _Product(Writer):
    """A `_Product` writes the code of `small_product`."""

    def __init__(self, builder: Any, is_complex: bool, tiling: Tiling, arguments: Any) -> None:
        super().__init__(builder, is_complex, tiling)
        self.m, self.n, self.k, self.a, self.a_row, self.a_step, self.b, self.ldb, self.c, self.ldc = arguments[:10]
        self.sign, self.alpha_real, self.alpha_imag, self.beta = arguments[10:]

    def write(self) -> None:
        builder, column = self.builder, cgutils.alloca_once_value(self.builder, INTEGER(0))
        for least, lanes, count in self.strips:
            with self._steps(column, self.n, least, lanes * count) as (first, width):
                # Two vectors overlap where the strip is narrower than both, and then agree on what they share.
                columns = [first, builder.add(first, builder.sub(width, INTEGER(lanes)))][:count]
                row = cgutils.alloca_once_value(builder, INTEGER(0))
                for height in self.heights:
                    with self._steps(row, self.m, height, height) as (top, _):
                        rows = [builder.add(top, INTEGER(i)) for i in range(height)]
                        self._tile(rows, columns, ir.VectorType(DOUBLE, lanes), self._mask(width, least, lanes))

    def _tile(self, rows: list[Any], columns: list[Any], vector: Any, mask: Any) -> None:
        builder, parts = self.builder, range(1 + self.is_complex)
        sums = [[[cgutils.alloca_once_value(builder, vector(None)) for _ in columns] for _ in parts] for _ in rows]
        with self._steps(cgutils.alloca_once_value(builder, INTEGER(0)), self.k, 1, 1) as (step, _):
            seconds = [self._load(self._at(self.b, vector, step, self.ldb, j), mask) for j in columns]
            for i, own in zip(rows, sums):
                for part in parts:
                    along = builder.add(builder.mul(step, self.a_step), INTEGER(part))
                    first = self._spread(builder.load(self._at(self.a, DOUBLE, i, self.a_row, along)), vector)
                    for total, second in zip(own[part], seconds):
                        builder.store(self._plus(builder.load(total), first, second), total)
        places = [self._at(self.c, vector, i, self.ldc, j) for i in rows for j in columns]
        results = [self._scaled([builder.load(x) for x in entry]) for own in sums for entry in zip(*own)]
        with builder.if_else(builder.fcmp_ordered("==", self.beta, DOUBLE(0))) as branches:
            for is_adding, branch in enumerate(branches):
                with branch:
                    olds = [self._load(place, mask) if is_adding else None for place in places]
                    for place, old, result in zip(places, olds, results):
                        new = self._plus(result, self._spread(self.beta, vector), old) if old else result
                        self._store(new, place, mask)

    def _scaled(self, sums: list[Any]) -> Any:
        """Return alpha · A B, from the sums over the real parts of A and over its imaginary parts."""
        total = self._plus_imaginary(sums[0], self.sign, sums[1]) if self.is_complex else sums[0]
        scaled = self.builder.fmul(total, self._spread(self.alpha_real, total.type))
        return self._plus_imaginary(scaled, self.alpha_imag, total) if self.is_complex else scaled


class _Sum(Writer):
    """A `_Sum` writes the code of `add_block`."""

    def __init__(self, builder: Any, is_complex: bool, tiling: Tiling, arguments: Any) -> None:
        super().__init__(builder, is_complex, tiling)
        self.m, self.n, self.x, self.ldx, self.beta, self.y, self.ldy, self.alpha_real, self.alpha_imag = arguments

    def write(self) -> None:
        builder, is_adding = self.builder, self.builder.icmp_signed("!=", self.beta, INTEGER(0))
        with self._steps(cgutils.alloca_once_value(builder, INTEGER(0)), self.m, 1, 1) as (i, _):
            column = cgutils.alloca_once_value(builder, INTEGER(0))
            for least, lanes in [(least, lanes) for least, lanes, count in self.strips if count == 1]:
                with self._steps(column, self.n, least, lanes) as (j, width):
                    vector, mask = ir.VectorType(DOUBLE, lanes), self._mask(width, least, lanes)
                    value = self._load(self._at(self.x, vector, i, self.ldx, j), mask)
                    place = self._at(self.y, vector, i, self.ldy, j)
                    old = builder.select(is_adding, self._load(place, mask), vector(None))
                    new = self._plus(old, self._spread(self.alpha_real, vector), value)
                    new = self._plus_imaginary(new, self.alpha_imag, value) if self.is_complex else new
                    self._store(new, place, mask)


_product, _sum = written_by(_Product), written_by(_Sum)


@hot("void(i8, i8, i8, i8, i8, i8, i8, i8, i8, i8, i8, f8, f8, f8, f8)")
def small_product(
    doubles: int, m: int, n: int, k: int, a: int, a_row: int, a_step: int, b: int, ldb: int, c: int, ldc: int,
    sign: float, alpha_real: float, alpha_imag: float, beta: float,
) -> None:  # fmt: skip
    """Set C (m × n) = alpha · A B + beta · C, for entries of one or two `doubles`.

    A[i, l] is the entry i · a_row + l · a_step from `a` on, and a `sign` of −1 conjugates it.
    """
    integers = m, n * doubles, k, a, a_row * doubles, a_step * doubles, b, ldb * doubles, c, ldc * doubles
    _product(doubles == 1, integers, (sign, alpha_real, alpha_imag, beta))


@hot("void(i8, i8, i8, f8, f8, i8, i8, i8, i8, i8)")
def add_block(
    doubles: int, m: int, n: int, alpha_real: float, alpha_imag: float, x: int, ldx: int, beta: int, y: int, ldy: int
) -> None:
    """Set Y (m × n) = alpha · X + beta · Y, where beta is zero or one. X may be Y."""
    if ldx == n and ldy == n:
        m, n = 1, m * n
    integers = m, n * doubles, x, ldx * doubles, beta, y, ldy * doubles
    _sum(doubles == 1 or alpha_imag == 0, integers, (alpha_real, alpha_imag))
