"""SciPy's LAPACK on addresses. Matrices are in Fortran order here, and each routine returns LAPACK's `info`."""

import numpy as np

from .blas import address, doubles_at, integer, keep_alive, routine
from .compiling import typed

_dgesdd, _zgesdd = routine("lapack", "dgesdd", 14), routine("lapack", "zgesdd", 15)
_dgesvd, _zgesvd = routine("lapack", "dgesvd", 14), routine("lapack", "zgesvd", 15)
_dsyevd, _zheevd = routine("lapack", "dsyevd", 11), routine("lapack", "zheevd", 13)
_dgeqrt, _zgeqrt = routine("lapack", "dgeqrt", 9), routine("lapack", "zgeqrt", 9)
_dgemqrt, _zgemqrt = routine("lapack", "dgemqrt", 14), routine("lapack", "zgemqrt", 14)
_dgeqr2, _zgeqr2 = routine("lapack", "dgeqr2", 7), routine("lapack", "zgeqr2", 7)
_dorm2r, _zunm2r = routine("lapack", "dorm2r", 12), routine("lapack", "zunm2r", 12)

_SOME, _VECTORS, _UPPER, _LEFT, _PLAIN = map(ord, "SVULN")
_PANEL = 32
# Up to this many real columns, or twice as many complex ones, QR is up to four times faster without panels.
_FEW_COLUMNS = 56


@typed("i8(b1, b1, i8, i8, i8, i8, i8, i8)")
def svd(real: bool, is_careful: bool, m: int, n: int, a: int, s: int, u: int, vh: int) -> int:
    """Take the SVD by divide and conquer, or by the slower QR iteration if it `is_careful`. This destroys `a`."""
    k = min(m, n)
    size, reals = (
        (5 if real else 2) * k * k + 128 * (m + n),
        0 if real else k * max(5 * k + 7, 2 * max(m, n) + 2 * k + 1),
    )
    work, info = np.empty(2 * size + reals + 8 * k, np.float64), np.zeros(1, np.int64)
    shared = integer(m), integer(n), a, integer(m), s, u, integer(m), vh, integer(k), address(work, 0), integer(size)
    job, rwork, iwork = integer(_SOME), address(work, 2 * size), address(work, 2 * size + reals)
    if is_careful and real:
        _dgesvd(job, job, *shared, address(info, 0))
    elif is_careful:
        _zgesvd(job, job, *shared, rwork, address(info, 0))
    elif real:
        _dgesdd(job, *shared, iwork, address(info, 0))
    else:
        _zgesdd(job, *shared, rwork, iwork, address(info, 0))
    keep_alive(work)
    return info[0]


@typed("i8(b1, i8, i8, i8)")
def eigh(real: bool, n: int, a: int, values: int) -> int:
    """Diagonalise `a` from its upper triangle, and put the eigenvectors in its place. The values ascend.

    Read by rows, that takes the lower triangle and leaves the left eigenvectors.
    """
    size = 2 * n * n + 70 * n + 1
    work, info = np.empty(3 * size + 5 * n + 3, np.float64), np.zeros(1, np.int64)
    shared = integer(_VECTORS), integer(_UPPER), integer(n), a, integer(n), values, address(work, 0), integer(size)
    iwork, count = address(work, 3 * size), integer(5 * n + 3)
    if real:
        _dsyevd(*shared, iwork, count, address(info, 0))
    else:
        _zheevd(*shared, address(work, 2 * size), integer(size), iwork, count, address(info, 0))
    keep_alive(work)
    return info[0]


@typed("i8(b1, i8, i8, i8, i8)")
def qr(real: bool, m: int, n: int, a: int, q: int) -> int:
    """Factorize `a`, leaving R in its upper triangle. Unless `q` is 0, the min(m, n) zero columns there become Q."""
    k = min(m, n)
    for j in range(k if q else 0):
        doubles_at(q + (8 if real else 16) * j * (m + 1), 1)[0] = 1
    panel = min(k, _PANEL)
    work, info = np.empty(2 * panel * (k + n), np.float64), np.zeros(1, np.int64)
    rest = a, integer(m), address(work, 0), integer(panel)
    scratch = address(work, 2 * panel * k), address(info, 0)
    sizes = integer(_LEFT), integer(_PLAIN), integer(m), integer(k), integer(k)
    if k <= _FEW_COLUMNS * (1 if real else 2):
        reflectors = a, integer(m), address(work, 0)
        if real:
            _dgeqr2(integer(m), integer(n), *reflectors, *scratch)
            if q:
                _dorm2r(*sizes, *reflectors, q, integer(m), *scratch)
        else:
            _zgeqr2(integer(m), integer(n), *reflectors, *scratch)
            if q:
                _zunm2r(*sizes, *reflectors, q, integer(m), *scratch)
    elif real:
        _dgeqrt(integer(m), integer(n), integer(panel), *rest, *scratch)
        if q:
            _dgemqrt(*sizes, integer(panel), *rest, q, integer(m), *scratch)
    else:
        _zgeqrt(integer(m), integer(n), integer(panel), *rest, *scratch)
        if q:
            _zgemqrt(*sizes, integer(panel), *rest, q, integer(m), *scratch)
    keep_alive(work)
    return info[0]
