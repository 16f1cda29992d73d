"""The on-site gauge that brings an operator closest to a normal one.

With S = ⊗ diag(exp x_i), the squared Frobenius norm of S⁻¹HS is a sum of exponentials of linear forms in x, so it
is convex. Only the off-diagonal part depends on x. Newton's method minimises it, with the gradient and the
Hessian obtained by contracting the MPO with its own conjugate.
"""

import math
from collections.abc import Sequence
from functools import cache, lru_cache

import numpy as np
import scipy.linalg

from ..networks.measures import finite
from ..operators.elimination import without_rounding
from ..operators.memory import SMALLER_SITES, naming_shortage
from ..operators.mpo import Mpo

Gauge = list[np.ndarray]

_MOST_STEPS = 200
# Where the optimum lies at infinity, the terms that it would remove keep this share of the squared norm.
_CAP = 1e-5
# Where all off-diagonal terms can be removed, they keep this share of what they were.
_VANISHED = 1e-80
# Below this share of the squared norm, off-diagonal terms no longer shape the eigenvectors.
_WEAK = 0.1
# The roughness of a step is penalised by this times the squared gradient, so the penalty vanishes at the optimum. The
# norm alone hardly feels a jump of the gauge at a weak link, which would make the link far stronger one way.
_STIFFNESS = 1e-3


@naming_shortage("balancing the operator", SMALLER_SITES)
def balanced(mpo: Mpo) -> tuple[Mpo, Gauge]:
    """Return S⁻¹HS for the balancing gauge S, and the logarithms of the diagonal of S on each site."""
    edges = np.cumsum(mpo.dims)[:-1]
    logs, capped = np.zeros(sum(mpo.dims)), None
    weight = initial = _off_diagonal_weight(mpo)
    previous_gain = math.inf
    for _ in range(_MOST_STEPS):
        if weight <= _VANISHED * initial:
            break
        step, gain = _newton_step(mpo, weight)
        # Near a finite optimum the gain falls quadratically; on the way to infinity, by a constant factor.
        if _CAP > gain > 0.05 * previous_gain:
            capped = capped or (mpo, logs)
            if gain < 1e-12:
                mpo, logs = capped
                break
        if gain <= 0:
            break
        mpo, step, weight = _line_search(mpo, weight, step, gain, edges)
        logs, previous_gain = logs + step, gain
        if gain < 1e-15:
            break
    return mpo, np.split(logs, edges)


def depth(before: Mpo, after: Mpo) -> float:
    """Return the share of a gauge that already brings the eigenvectors close to those `after` all of it.

    That is less than one where the gauge leaves the off-diagonal terms weak, as it does hops that only go one way.
    Their weight is taken as initial · (final / initial)^share, and solved for the share at which it becomes weak.
    """
    initial, final = _off_diagonal_weight(before), _off_diagonal_weight(after) + 1e-300
    weak = _WEAK * min(after.norm() ** 2, initial)
    return math.log(weak / initial) / math.log(final / initial) if final < weak else 1.0


def _line_search(
    mpo: Mpo, weight: float, step: np.ndarray, gain: float, edges: np.ndarray
) -> tuple[Mpo, np.ndarray, float]:
    """Return the gauged MPO, the multiple of `step` that was taken, and the new off-diagonal weight."""

    def attempt(length: float) -> tuple[Mpo, np.ndarray, float]:
        # On a common binary grid, logarithms add without rounding, so the spectrum stays put however large they are.
        grid = 2.0 ** (math.frexp(length * np.abs(step).sum() + 1)[1] - 51)
        taken = np.round(length * step / grid) * grid
        with np.errstate(all="ignore"):
            moved = gauged_mpo(mpo, np.split(taken, edges))
            return moved, taken, _off_diagonal_weight(moved)

    length, best = 1.0, attempt(1.0)
    while gain > 1e-10 and length > 1e-9 and not best[2] < weight:
        length /= 2
        best = attempt(length)
    # Far from the optimum a Newton step takes off only a factor e.
    while gain > 0.3 and length < 16 and (longer := attempt(2 * length))[2] < 0.7 * best[2]:
        length, best = 2 * length, longer
    return best


@np.errstate(all="ignore")
def gauged_mpo(mpo: Mpo, gauge: Gauge) -> Mpo:
    """Return S⁻¹HS. Each bond index is rescaled by its largest entry, so that large factors cancel in the exponent."""
    arrays, logs = [], np.zeros(2)
    for array, local in zip(mpo.arrays, gauge):
        exponents = (logs[:, None, None] + (local - local[:, None]))[..., None]
        logs = (exponents + np.rint(np.log(np.abs(array)))).reshape(-1, array.shape[3]).max(axis=0)
        logs[0] = logs[-1] = logs[np.isinf(logs)] = 0
        arrays.append(np.where(array, array * np.exp(exponents - logs), 0))
    return Mpo(arrays, mpo.constant)


def _transfer(grams: np.ndarray, array: np.ndarray) -> np.ndarray:
    """Carry Gram matrices G[..., a, a'] through a site, separately for each matrix entry (s, t).

    The result is [..., (s, t), (b, b')] = Σ conj(W[a, s, t, b]) G[a, a'] W[a', s, t, b'] / dim, summed over a and a'.
    """
    before, dim, _, after = array.shape
    entries = array.reshape(before, dim * dim, after).swapaxes(0, 1)
    carried = entries.conj().swapaxes(1, 2) @ (grams[..., None, :, :] / dim) @ entries
    return carried.reshape(*grams.shape[:-2], dim * dim, after * after)


@cache
def _sums_by_flips(dim: int) -> np.ndarray:
    """Return the matrix that sums over (off-diagonal so far, row, column) into (still diagonal, off-diagonal)."""
    stays = np.append(np.eye(dim), np.zeros(dim * dim))
    return np.array([stays, 1 - stays])


@lru_cache(maxsize=8)
def _slopes(dim: int) -> np.ndarray:
    """Return the derivatives [s, (row, column)] of log|entry|² by x[s], which are 2(δ[s, column] − δ[s, row]).

    The gauge multiplies an entry by exp(x[column] − x[row]).
    """
    return 2 * (np.eye(dim)[:, None, :] - np.eye(dim)[:, :, None]).reshape(dim, -1)


def _off_diagonal_weight(mpo: Mpo) -> float:
    """Return the squared norm of the off-diagonal part of the operator, scaled as in `Mpo.norm`."""
    # The diagonal is kept apart and never subtracted, so a large one costs no digits.
    grams = np.array([np.diag([1.0, 0]), np.zeros((2, 2))])
    for array in mpo.arrays:
        after = array.shape[3]
        grams = (_sums_by_flips(array.shape[1]) @ _transfer(grams, array).reshape(-1, after**2)).reshape(
            2, after, after
        )
    return float(grams[1, -1, -1].real)


def _newton_step(mpo: Mpo, weight: float) -> tuple[np.ndarray, float]:
    """Return the Newton step of the gauge, and the share of `weight` that it removes to first order."""
    rights, closings = [np.diag([0, 1 / weight])], []
    for array in reversed(mpo.arrays):
        closings.append(_transfer(rights[-1], array.swapaxes(0, 3)))
        rights.append(closings[-1].sum(axis=0).reshape(len(array), -1))

    size = sum(mpo.dims)
    gradient, hessian = np.zeros(size), np.zeros((size, size))
    left, derivatives = np.diag([1.0, 0]), np.zeros((4, 0))
    for array, right, closed in zip(mpo.arrays, rights[-2::-1], reversed(closings)):
        slopes, known, opened = _slopes(array.shape[1]), derivatives.shape[1], _transfer(left, array)
        here, shares = slice(known, known + len(slopes)), (opened @ right.ravel()).real
        gradient[here], hessian[here, here] = slopes @ shares, slopes * shares @ slopes.T
        hessian[here, :known] = (slopes @ closed @ derivatives).real
        derivatives = np.concatenate([_carry(derivatives, array), (slopes @ opened).T], axis=1)
        left = opened.sum(axis=0).reshape(right.shape)

    gradient = without_rounding(gradient, hessian.diagonal() / 10)
    hessian = np.tril(hessian) + np.tril(hessian, -1).T + _STIFFNESS * (gradient @ gradient) * _roughness(mpo.dims)
    # No entry is left above one, so the damping also holds the states that no term moves.
    scales = 1 / np.sqrt(np.maximum(hessian.diagonal(), 0) + 1e-30)
    hessian *= scales * scales[:, None]
    # Conserved charges are flat directions; the damping keeps the step out of them.
    factors = scipy.linalg.lu_factor(hessian + 1e-11 * np.eye(size), check_finite=False)
    step = -scales * scipy.linalg.lu_solve(factors, scales * gradient, check_finite=False)
    return step, finite(float(-gradient @ step))


def _roughness(dims: Sequence[int]) -> np.ndarray:
    """Return the matrix of the quadratic form Σ ‖x_i − x_j‖², where j is the next site with the dimension of site i."""
    form, sizes = np.zeros((sum(dims),) * 2), np.repeat(dims, dims)
    for dim in set(dims):
        states = np.flatnonzero(sizes == dim)
        here, following = states[:-dim], states[dim:]
        form[here, following] = form[following, here] = -1
    return form - np.diag(form.sum(axis=0))


def _carry(grams: np.ndarray, array: np.ndarray) -> np.ndarray:
    """Apply `_transfer`, summed over the entries, to many flattened Gram matrices at once: one in each column."""
    (before, dim, _, after), count = array.shape, grams.shape[1]
    entries = array.reshape(before, dim * dim, after).T
    if dim * dim > before * after:
        # On a large site, summing over its entries first spares a copy of the array for every column.
        return np.einsum("bea,dec->bdac", entries.conj(), entries / dim, optimize=True).reshape(after**2, -1) @ grams
    halves = entries.reshape(-1, before).conj() @ grams.reshape(before, before * count)
    carried = entries.reshape(after, -1) / dim @ halves.reshape(after, dim * dim * before, count)
    return carried.reshape(after * after, count)
