"""One trajectory on all the amplitudes of its space."""

from __future__ import annotations

import cmath
import math

import numpy as np
import scipy.sparse

from ...exact.driven_propagator import DrivenPropagator
from ...exact.operator_matrices import matrix_of
from ...exact.propagator import Propagator
from ...networks.amplitudes import from_amplitudes, to_amplitudes
from ...operators.basis import Basis
from ..observed import Values
from .problem import Unravelling

# A jump is located to this share of the whole time, and no value is better than the second number.
_TIMING, _LEAST_ERROR = 1e-12, 1e-10


class ExactParts:
    """`ExactParts` holds the matrices that all trajectories share."""

    def __init__(self, problem: Unravelling) -> None:
        self.problem, self.basis, drive = problem, Basis.of(problem.space.sector), problem.drive
        self.start, self.observed = to_amplitudes(problem.start, self.basis), problem.observed.matrices(self.basis)
        matrices = [matrix_of(piece.operator, self.basis) for piece in problem.pieces]
        self.pieces = scipy.sparse.vstack([scipy.sparse.csr_array((0, len(self.basis))), *matrices], "csr")
        if drive:
            self._driven = DrivenPropagator(
                drive.matrices(problem.space, self.basis), drive.coefficients.at, drive.coefficients.cuts
            )
        else:
            drift = matrix_of(problem.fixed._drift, self.basis)
            self._fixed = Propagator(drift, np.arange(len(self.basis)), float(problem.times[-1]), may_grow=False)

    def evolved(self, vector: np.ndarray, start: float, stop: float) -> tuple[np.ndarray, complex]:
        """Return the unit vector at `stop`, and the logarithm of the factor taken off."""
        # The propagators carry an estimate of rounding too, which the average over jumps cannot magnify.
        pair, rng = np.column_stack([vector, 0 * vector]).astype(complex), np.random.Generator(np.random.SFC64(0))
        if self.problem.drive:
            pair, log = self._driven.advance(pair, start, stop, rng)
        else:
            pair, log = self._fixed.advance(pair, stop - start, rng)
        norm = float(np.linalg.norm(pair[:, 0])) + 1e-300
        return pair[:, 0] / norm, log + math.log(norm)


class ExactJumps:
    """`ExactJumps` is a `Walker` by the sparse matrix. Each move starts from the last committed time."""

    bond, full_at = 0, 0

    def __init__(self, parts: ExactParts) -> None:
        self._parts, self._problem, self.resolution = parts, parts.problem, _TIMING * float(parts.problem.times[-1])
        self.time, self._vector, self._log = 0.0, parts.start, 0j
        self.commit()

    @property
    def log_norm(self) -> float:
        return self._log.real

    def _images(self) -> np.ndarray:
        return (self._parts.pieces @ self._vector).reshape(-1, len(self._vector))

    def squares(self) -> np.ndarray:
        images, (first, second) = self._images(), self._problem.pairs
        return np.einsum("ij,ij->i", images[first].conj(), images[second])

    def rate(self) -> float:
        return float(self._problem.rates(self.time, self.squares()).sum())

    def span(self, goal: float) -> float:
        return goal - self.time

    def commit(self) -> None:
        self._committed = self.time, self._vector, self._log

    def move_to(self, time: float) -> None:
        start, vector, log = self._committed
        self._vector, growth = self._parts.evolved(vector, start, time)
        self.time, self._log = time, log + growth

    def jump(self, pieces: np.ndarray, coefficients: np.ndarray) -> None:
        image = coefficients @ self._images()[pieces]
        self._vector = image / np.linalg.norm(image)

    def observed(self) -> tuple[Values, float, float]:
        vector, parts, problem = self._vector * cmath.exp(1j * self._log.imag), self._parts, self._problem
        values = {
            name: np.array([np.vdot(vector, op @ vector) for op in x], complex) for name, x in parts.observed.items()
        }
        if problem.observed.functions:
            values |= problem.observed.of_functions(from_amplitudes(vector, parts.basis, problem.space.sector))
        return values, _LEAST_ERROR + (problem.drive.error(self.time) if problem.drive else 0.0), 0.0
