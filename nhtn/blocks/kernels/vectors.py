"""Overlaps and sums of long vectors, which are the rows of contiguous arrays. Threads share out their columns.

BLAS is built for many rows. On the few of a Krylov space it takes two to four times as long.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils

from .blas import address, doubles_at, keep_alive, reference
from .compiling import borrowing, hot, typed
from .small import add_block
from .team import ALONE, claim, members, together
from .writing import DOUBLE, INTEGER, Tiling, Writer, written_by

_OVERLAPS, _SUM, _PRODUCT = range(3)
# Fewer doubles than this are not worth a thread's part.
_LEAST_SHARE = 2048


class _Overlaps(Writer):
    """An `_Overlaps` writes the code for parts[i] = <rows[i]|x>.

    Its real and imaginary parts are the real overlaps of rows[i] with x and with −ix, all read as real vectors.
    """

    # These (rows at once, lanes), for real and for complex numbers, give enough sums to hide their latency.
    _SHAPES = ((4, 8), (2, 8), (1, 16)), ((4, 4), (2, 8), (1, 8))

    def __init__(self, builder: Any, is_complex: bool, tiling: Tiling, arguments: Any) -> None:
        super().__init__(builder, is_complex, tiling)
        self.count, self.n, self.rows, self.stride, self.x, self.parts = arguments

    def write(self) -> None:
        builder, doubles, row = self.builder, 1 + self.is_complex, cgutils.alloca_once_value(self.builder, INTEGER(0))
        for height, lanes in self._SHAPES[self.is_complex]:
            with self._steps(row, self.count, height, height) as (top, _):
                rows = [builder.add(top, INTEGER(i)) for i in range(height)]
                column = cgutils.alloca_once_value(builder, INTEGER(0))
                bulk, rest = (self._sums(rows, column, ir.VectorType(DOUBLE, width)) for width in (lanes, doubles))
                for i, pair in enumerate(zip(bulk, rest)):
                    builder.store(builder.fadd(*pair), self._at(self.parts, DOUBLE, top, INTEGER(doubles), INTEGER(i)))

    def _sums(self, rows: list[Any], column: Any, vector: Any) -> list[Any]:
        """Write the loop that sums the overlaps from `column` on, for as long as whole vector registers are filled."""
        builder, halves = self.builder, range(1 + self.is_complex)
        sums = [[cgutils.alloca_once_value(builder, vector(None)) for _ in halves] for _ in rows]
        with self._steps(column, self.n, vector.count, vector.count) as (j, _):
            kets = [self._load(self._at(self.x, vector, INTEGER(0), INTEGER(0), j), None)]
            kets += [self._plus_imaginary(vector(None), DOUBLE(-1), kets[0]) for _ in halves[1:]]
            for i, own in zip(rows, sums):
                bra = self._load(self._at(self.rows, vector, i, self.stride, j), None)
                for total, ket in zip(own, kets):
                    builder.store(self._plus(builder.load(total), bra, ket), total)
        return [self._sum_of_lanes(builder.load(total)) for own in sums for total in own]

    def _sum_of_lanes(self, value: Any) -> Any:
        while half := value.type.count // 2:
            value = self.builder.fadd(*(self._shuffled(value, list(range(at, at + half))) for at in (0, half)))
        return self.builder.extract_element(value, cgutils.int32_t(0))


class _Combination(Writer):
    """A `_Combination` writes the code for y = onto + alpha · Σ weights[i] rows[i]. An `onto` of 0 adds nothing."""

    def __init__(self, builder: Any, is_complex: bool, tiling: Tiling, arguments: Any) -> None:
        super().__init__(builder, is_complex, tiling)
        self.count, self.n, self.rows, self.stride, self.weights, self.onto, self.y, self.alpha = arguments

    def write(self) -> None:
        builder, doubles, row = self.builder, 1 + self.is_complex, cgutils.alloca_once_value(self.builder, INTEGER(0))
        for height in 4, 2, 1:
            with self._steps(row, self.count, height, height) as (top, _):
                places = (
                    self._at(self.weights, DOUBLE, top, INTEGER(doubles), INTEGER(i)) for i in range(height * doubles)
                )
                weights = [builder.fmul(builder.load(place), self.alpha) for place in places]
                onto = builder.select(builder.icmp_signed("==", top, INTEGER(0)), self.onto, self.y)
                column = cgutils.alloca_once_value(builder, INTEGER(0))
                for lanes in self.strips[0][1], doubles:
                    with self._steps(column, self.n, lanes, lanes) as (j, _):
                        self._add(top, weights, onto, j, ir.VectorType(DOUBLE, lanes))

    def _add(self, top: Any, weights: list[Any], onto: Any, j: Any, vector: Any) -> None:
        builder, zero = self.builder, INTEGER(0)
        is_adding = builder.icmp_signed("!=", onto, zero)
        old = self._load(self._at(builder.select(is_adding, onto, self.rows), vector, zero, zero, j), None)
        sums = [builder.select(is_adding, old, vector(None)), vector(None)][: 1 + self.is_complex]
        for i in range(len(weights) // len(sums)):
            value = self._load(self._at(self.rows, vector, builder.add(top, INTEGER(i)), self.stride, j), None)
            sums = [self._plus(x, self._spread(w, vector), value) for x, w in zip(sums, weights[i * len(sums) :])]
        new = self._plus_imaginary(sums[0], DOUBLE(1), sums[1]) if self.is_complex else sums[0]
        self._store(new, self._at(self.y, vector, zero, zero, j), None)


_overlaps, _combination = written_by(_Overlaps), written_by(_Combination)
_PASS = "i8, i8, i8, i8, i8, i8, f8, i8, i8"


@hot(f"void(i8, i8, {_PASS})")
def _on_columns(
    first: int, last: int, kind: int, doubles: int, count: int, n: int, rows: int, numbers: int, alpha: float,
    x: int, y: int,
) -> None:  # fmt: skip
    """Do the operation `kind` on the columns from `first` to `last`.

    `numbers` takes the overlaps of the rows with x, or holds the weights of their sum.
    """
    skip, width = 8 * doubles * first, (last - first) * doubles
    if kind == _OVERLAPS:
        _overlaps(doubles == 1, (count, width, rows + skip, n * doubles, x + skip, numbers), ())
    elif kind == _SUM:
        onto = x + skip if x else 0
        _combination(doubles == 1, (count, width, rows + skip, n * doubles, numbers, onto, y + skip), (alpha,))
    else:
        factors, entries = doubles_at(rows + skip, width), doubles_at(y + skip, width)
        for i in range(width):
            entries[i] *= factors[i]


@hot(f"void(i8, i8, {_PASS})")
def _on_shares(
    counter: int, shares: int, kind: int, doubles: int, count: int, n: int, rows: int, numbers: int, alpha: float,
    x: int, y: int,
) -> None:  # fmt: skip
    for _ in range(shares):
        share = claim(counter)
        if share >= shares:
            break
        own = numbers + 8 * doubles * count * share * (kind == _OVERLAPS)
        _on_columns(n * share // shares, n * (share + 1) // shares, kind, doubles, count, n, rows, own, alpha, x, y)


@typed(f"void(i8, {_PASS})")
def _pass(
    team: int, kind: int, doubles: int, count: int, n: int, rows: int, numbers: int, alpha: float, x: int, y: int
) -> None:
    """Do the operation `kind` on all columns.

    The threads' shares are fixed, so that the rounding does not depend on which thread is free.
    """
    shares = 1 if team == ALONE else min(members(team), n * doubles // _LEAST_SHARE)
    if shares <= 1:
        _on_columns(0, n, kind, doubles, count, n, rows, numbers, alpha, x, y)
        return
    parts = np.empty((shares, doubles * count), np.float64)
    own = address(parts, 0) if kind == _OVERLAPS else numbers
    together(team, _on_shares, (shares, kind, doubles, count, n, rows, own, alpha, x, y))
    for share in range(shares * (kind == _OVERLAPS)):
        add_block(doubles, 1, count, 1.0, 0.0, address(parts[share], 0), count, min(share, 1), numbers, count)
    keep_alive(parts)


@borrowing
def overlaps(team: int, rows: np.ndarray, x: np.ndarray, parts: np.ndarray) -> None:
    """Set parts[i] = <rows[i]|x>."""
    _pass(
        team, _OVERLAPS, x.itemsize // 8, len(rows), len(x), address(rows, 0), address(parts, 0), 1.0, address(x, 0), 0
    )


@borrowing
def norm(team: int, x: np.ndarray) -> float:
    square = reference(0.0)
    _pass(team, _OVERLAPS, 1, 1, len(x) * x.itemsize // 8, address(x, 0), square, 1.0, address(x, 0), 0)
    return np.sqrt(doubles_at(square, 1)[0])


@borrowing
def combine(team: int, factor: float, weights: np.ndarray, rows: np.ndarray, onto: np.ndarray, y: np.ndarray) -> None:
    """Set y = onto + factor · Σ weights[i] rows[i], over the first rows. `onto` may be y, or empty."""
    base = address(onto, 0) if len(onto) else 0
    _pass(
        team,
        _SUM,
        y.itemsize // 8,
        len(weights),
        len(y),
        address(rows, 0),
        address(weights, 0),
        factor,
        base,
        address(y, 0),
    )


@borrowing
def add_multiple(team: int, factor: complex, x: np.ndarray, y: np.ndarray) -> None:
    """Add factor · x to y. Real vectors take the real part of the factor."""
    _pass(team, _SUM, y.itemsize // 8, 1, len(y), address(x, 0), reference(factor), 1.0, address(y, 0), address(y, 0))


@borrowing
def scale(team: int, factor: float, x: np.ndarray, y: np.ndarray) -> None:
    """Set y = factor · x, where x may be y."""
    _pass(team, _SUM, 1, 1, len(y) * y.itemsize // 8, address(x, 0), reference(1.0), factor, 0, address(y, 0))


@borrowing
def multiply(team: int, factors: np.ndarray, y: np.ndarray) -> None:
    """Multiply each double of y by its own factor, in place."""
    _pass(team, _PRODUCT, 1, 1, len(factors), address(factors, 0), 0, 1.0, 0, address(y, 0))
