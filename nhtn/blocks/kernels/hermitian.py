"""The eigenvectors of Hermitian matrices.

On small ones LAPACK spends most of its time in calls for a few numbers each. They take the same two steps here, in a
third of the time: Householder's reduction to a real tridiagonal matrix, and QR steps with Wilkinson's shift.
"""

import numpy as np

from . import lapack
from .allocation import zeros
from .blas import ADJOINT, PLAIN, address, doubles_at, gemm, keep_alive
from .compiling import borrowing, hot, typed
from .copying import clear, copy, transpose
from .small import add_block

# Beyond this size, LAPACK's divide and conquer is faster.
_SMALL = 64
_EPS = 2.0**-53
# Beside a largest entry of one, this is far below rounding, and its square still far above underflow.
_NEGLIGIBLE = 1e-20
# About two QR steps find an eigenvalue. LAPACK gives up after as many as this, too.
_MOST_STEPS = 30


@borrowing
def _tridiagonalise(doubles: int, n: int, a: int, p: int, work: int, diagonal: np.ndarray, beside: np.ndarray) -> None:
    """Find the unitary P, on zeros, for which P† A P has this `diagonal` and these real entries `beside` it.

    Row k of A is left as the reflector u that has cleared it: H = 1 − u†u. `work` has room for three rows.
    """
    real, size, phase = doubles == 1, 8 * doubles, 1.0 + 0j
    for k in range(n - 1, -1, -1):
        row, last, square = a + k * n * size, (k - 1) * doubles, 0.0
        u, entry = doubles_at(row, n * doubles), doubles_at(p + k * (n + 1) * size, doubles)
        diagonal[k], entry[doubles - 1], entry[0] = u[k * doubles], -phase.imag, phase.real
        for i in range(k * doubles):
            square += u[i] * u[i]
        if square < _NEGLIGIBLE**2:
            clear(row, k * doubles)
            continue
        length, pivot = np.sqrt(square), complex(u[last], 0.0 if real else u[last + 1])
        modulus = np.sqrt(pivot.real**2 + pivot.imag**2)
        sign = pivot * (1 / modulus) if modulus > _NEGLIGIBLE**2 else 1.0 + 0j
        beside[k - 1], phase, pivot = length, -phase * sign, sign * (modulus + length)
        u[last + doubles - 1], u[last] = pivot.imag, pivot.real
        add_block(doubles, 1, k, 1 / np.sqrt(length * (length + modulus)), 0.0, row, k, 0, row, k)
        # H A H = A − u†q − q†u, where q = uA − (uAu†/2) u. The rows of `work` are u, q and u.
        q, mean = work + n * size, 0.0
        gemm(real, PLAIN, PLAIN, 1, k, k, 1.0, row, n, a, n, 0.0, q, n)
        image = doubles_at(q, k * doubles)
        for i in range(k * doubles):
            mean += u[i] * image[i]
        add_block(doubles, 1, k, -mean / 2, 0.0, row, k, 1, q, k)
        add_block(doubles, 2, k, 1.0, 0.0, row, 0, 0, work, 2 * n)
        gemm(real, ADJOINT, PLAIN, k, k, 2, -1.0, work, n, q, n, 1.0, a, n)
    for k in range(1, n):
        row = a + k * n * size
        gemm(real, PLAIN, PLAIN, 1, k, k, 1.0, row, n, p, n, 0.0, work, n)
        gemm(real, ADJOINT, PLAIN, k, k, 1, -1.0, row, n, work, n, 1.0, p, n)


@hot("void(i8, i8, f8, f8)")
def _rotate(rows: int, n: int, cos: float, sin: float) -> None:
    above, below = doubles_at(rows, n), doubles_at(rows + 8 * n, n)
    for j in range(n):
        above[j], below[j] = cos * above[j] + sin * below[j], cos * below[j] - sin * above[j]


@borrowing
def _diagonalise(diagonal: np.ndarray, beside: np.ndarray, rows: int) -> bool:
    """Rotate a tridiagonal matrix, and the square matrix `rows` along with it, until it is diagonal. Whether it is."""
    n = len(diagonal)
    last = n - 1
    for _ in range(_MOST_STEPS * n):
        first = last
        while first > 0:
            if abs(beside[first - 1]) > _EPS * (abs(diagonal[first - 1]) + abs(diagonal[first])) + _NEGLIGIBLE:
                first -= 1
            elif first == last:
                first = last = last - 1
            else:
                beside[first - 1] = 0
                break
        if last == 0:
            return True
        half, square = (diagonal[last - 1] - diagonal[last]) / 2, beside[last - 1] ** 2
        shift = diagonal[last] - square / (half + np.copysign(np.sqrt(half * half + square), half))
        upper, coupling = diagonal[first], beside[first]
        lead, bulge = upper - shift, coupling
        for k in range(first, last):
            radius = np.sqrt(lead * lead + bulge * bulge)
            cos, sin = (lead / radius, bulge / radius) if radius > _NEGLIGIBLE**4 else (1.0, 0.0)
            if k > first:
                beside[k - 1] = radius
            change = sin * (diagonal[k + 1] - upper) + 2 * cos * coupling
            diagonal[k], upper = upper + sin * change, diagonal[k + 1] - sin * change
            lead, bulge, coupling = cos * change - coupling, sin * beside[k + 1], cos * beside[k + 1]
            _rotate(rows + 8 * n * k, n, cos, sin)
        diagonal[last], beside[last - 1] = upper, lead
    return False


@typed("i8(b1, i8, i8, i8)")
def eigh(real: bool, n: int, a: int, values: int) -> int:
    """From the lower triangle of the row-major `a`, whose rows become its left eigenvectors. The values ascend.

    Returns zero unless it has failed.
    """
    if n > _SMALL:
        return lapack.eigh(real, n, a, values)
    doubles, largest = 2 - real, 0.0
    width, length = n * doubles, n * n * doubles
    work, given = zeros(2 * length + n * n + 3 * width + 2 * n, np.float64), doubles_at(a, length)
    matrix, p, rotations, rest = address(work, 0), address(work, length), address(work, 2 * length), 2 * length + n * n
    diagonal, beside = doubles_at(address(work, rest), n), doubles_at(address(work, rest + n), n)
    transpose(doubles, n, n, -1.0, a, n, matrix, n)
    for i in range(n):
        work[2 * length + i * (n + 1)] = 1
        for j in range(i * width, i * width + i * doubles + 1):
            work[j], largest = given[j], largest + abs(given[j])
        work[i * (width + doubles) + 1] *= real
    # Not finite, or all but zero.
    if not 1e-300 < largest < 1e300:
        return lapack.eigh(real, n, a, values)
    add_block(1, 1, length, 1 / largest, 0.0, matrix, length, 0, matrix, length)
    _tridiagonalise(doubles, n, matrix, p, address(work, rest + 2 * n), diagonal, beside)
    if not _diagonalise(diagonal, beside, rotations):
        return lapack.eigh(real, n, a, values)
    for i in range(n):
        place = 0
        for j in range(n):
            place += diagonal[j] < diagonal[i] or (diagonal[j] == diagonal[i] and j < i)
        doubles_at(values, n)[place] = largest * diagonal[i]
        copy(rotations + 8 * n * i, matrix + 8 * n * place, n)
    transpose(doubles, n, n, -1.0, p, n, a, n)
    gemm(True, PLAIN, PLAIN, n, width, n, 1.0, matrix, n, a, width, 0.0, p, width)
    copy(p, a, length)
    keep_alive(work)
    return 0
