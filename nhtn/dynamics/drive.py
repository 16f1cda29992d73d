"""A generator that depends on time, as a sum Σ aₖ(t) Gₖ of fixed parts."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
from numpy.polynomial import legendre

from ..exact.operator_matrices import matrix_of
from ..files.container import Tree
from ..networks.observables import norm_of
from ..operators import Operator
from ..operators.basis import Basis
from ..operators.build import mpo_from_terms
from ..operators.conservation import conserving
from ..operators.hamiltonian import Hamiltonian
from ..operators.list_form import Piece
from ..operators.mpo import Mpo
from ..transforms.liouville import Liouvillian
from ..transforms.superoperators import Pairs, doubled_mpo, interleaved_mpo
from ..transforms.vectorized import Vectorized
from .coefficients import CoefficientError, Coefficients, evaluated

# The fit of the coefficients may take this share of `tol`.
_SHARE_OF_TOL = 1e-3
# A step's leading error from the drive is about this share of its roughness times the square of its angle.
_MAGNUS = 0.01
# What no cubic follows, the two runs may both miss. So it counts this many times more.
_UNRESOLVED = 1e3

# A part acts on vectors, or on density matrices.
Part = Operator | Mpo | Pairs


def _size(part: Part) -> float:
    """Return the norm of the largest term."""
    if isinstance(part, Mpo):
        return max(float(np.abs(array[:-1, :, :, -1]).max()) for array in part.arrays) + abs(part.constant) / len(part)
    if isinstance(part, Operator):
        return max((abs(w) * math.prod(norm_of(x) for _, x in term) for term, w in part._terms.items()), default=0.0)
    return 2 * max(_size(ket) * _size(bra) for ket, bra in part)


class Drive:
    """A `Drive` holds the `parts` Gₖ of a generator, and their `coefficients` from time zero to `end`.

    Each part comes with the two `Piece`s whose coefficients f and g give it the weight f g*. If a coefficient fails
    before the last of `times`, `end` lies just before that, and `failure` holds the error.
    """

    def __init__(self, parts: Sequence[tuple[Part, Piece | None, Piece | None]], times: np.ndarray, tol: float) -> None:
        self._functions = {id(x.coefficient): x for _, *pieces in parts for x in pieces if x and x.coefficient}
        merged: dict[tuple[int, ...], Any] = {}
        for part, *pieces in parts:
            key = tuple(
                1 + list(self._functions).index(id(x.coefficient)) if x and x.coefficient else 0 for x in pieces
            )
            merged[key] = merged[key] + part if key in merged else part
        self.parts: list[Part] = list(merged.values())
        self._pairs, self.sizes = np.array(list(merged)).T, np.array([_size(part) for part in self.parts])
        self.failure: CoefficientError | None = None
        while True:
            try:
                accuracy = _SHARE_OF_TOL * tol / (self.sizes * times[-1] + 1e-100)
                self.coefficients, self.end = Coefficients.fitted(self._weights, times, accuracy), float(times[-1])
                return
            except CoefficientError as error:
                if not error.time:
                    raise
                before = max(error.time - 2e-5 * times[-1], 0.0)
                self.failure, times = error, np.r_[times[times < before], before]

    def _weights(self, times: np.ndarray) -> np.ndarray:
        columns = [np.ones(len(times)), *(evaluated(x.name, x.coefficient, times) for x in self._functions.values())]  # type: ignore[arg-type]
        values = np.transpose(columns)
        return values[:, self._pairs[0]] * values[:, self._pairs[1]].conj()

    def telling_times(self) -> list[float]:
        """Return a few times whose weights span those of all times, with real factors."""
        times = self.coefficients.quadrature(0, self.end)[0]
        weights = self.coefficients.at(times)
        rows = np.hstack([weights.real, weights.imag]) / np.tile(np.abs(weights).max(axis=0) + 1e-300, 2)
        triangle, order = scipy.linalg.qr(rows.T, mode="r", pivoting=True)
        return times[order[: np.count_nonzero(np.abs(triangle.diagonal()) > 1e-9)]].tolist()

    def at(self, time: float) -> np.ndarray:
        return self.coefficients.at(np.array([time]))[0]

    def error(self, time: float) -> float:
        """Return the error of a one-site value that the fit may have caused by `time`."""
        return 2 * float(self.coefficients.error(time) @ self.sizes)

    def figures(self) -> Tree:
        return self.coefficients.figures()

    def mpos(self, space: Hamiltonian) -> list[Mpo]:
        def mpo(part: Part) -> Mpo:
            if isinstance(part, list):
                return doubled_mpo(interleaved_mpo(part))
            return mpo_from_terms(part._terms, part.chain.sites) if isinstance(part, Operator) else part

        return [conserving(mpo(part), space.sector, None) for part in self.parts]

    def matrices(self, space: Hamiltonian, basis: Basis) -> list[scipy.sparse.csr_array]:
        entries = Vectorized(space.generator, basis) if isinstance(space, Liouvillian) else None
        return [entries.of_pairs(x) if entries and isinstance(x, list) else matrix_of(x, basis) for x in self.parts]  # type: ignore[arg-type]

    def stages(self, start: float, span: float, count: int) -> np.ndarray:
        """Return the weights for `count` exponentials of equal length, whose product is the evolution over `span`.

        Each pair is a step of the commutator-free Magnus method of fourth order, from the mean and the first moment of
        the weights over that step. A single exponential takes the mean. The span may be negative.
        """
        if not span:
            return np.tile(self.at(start), (count, 1))
        rows, steps = [], max(count // 2, 1)
        for first, last in zip(ends := start + span * np.arange(steps + 1) / steps, ends[1:]):
            times, weights = self.coefficients.quadrature(min(first, last), max(first, last))
            values, shares = self.coefficients.at(times), weights / (weights.sum() or 1)
            mean, moment = shares @ values, shares * (times - (first + last) / 2) / (last - first or 1) @ values
            rows += [mean - 4 * moment, mean + 4 * moment] if count > 1 else [mean]
        return np.array(rows)

    def span(self, start: float, longest: float, angle: float, units: np.ndarray, target_error: float) -> float:
        """Return the length of a step from `start`, which resolves the drive and ends at any step in it.

        The generator, whose parts have couplings of these `units`, turns a state by at most `angle` in it.
        """
        steps = self.coefficients.steps
        ahead = steps[steps > start + 1e-11 * self.end]
        span = longest if not len(ahead) or ahead[0] >= start + longest - 1e-11 * self.end else ahead[0] - start
        while span > 1e-11 * self.end:
            times, weights = self.coefficients.quadrature(start, start + span)
            values, powers = self.coefficients.at(times), legendre.legvander(2 * (times - start) / span - 1, 3)
            series = (powers.T * weights) @ values * (2 * np.arange(4)[:, None] + 1) / span
            rough, unresolved = (weights @ np.abs(values - powers[:, :n] @ series[:n]) @ self.sizes for n in (2, 4))
            turn = float(np.linalg.norm(weights @ np.abs(values) * units))
            error = _MAGNUS * ((rough + _UNRESOLVED * unresolved) * (turn + rough) ** 2 + _UNRESOLVED * unresolved**2)
            if turn <= angle and error <= target_error * max(turn, 0.01):
                break
            span *= 0.75
        return float(span)


def is_same_drive(drive: Drive | None, figures: Tree | None) -> bool:
    """Return whether a checkpoint's coefficients are those of `drive`, at all times that both have covered."""
    if not (drive and figures):
        return not (drive or figures)
    earlier, ours = Coefficients(**figures), drive.coefficients
    if earlier.series.shape[2] != len(drive.parts):
        return False
    time = min(drive.end, float(earlier.edges[-1]))
    allowed = 10 * (ours.error(time) + earlier.error(time)) + 1e-10 * np.abs(ours.series).max(axis=(0, 1)) * time
    return bool((ours.distance(earlier, time) <= allowed).all())
