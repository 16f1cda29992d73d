"""One part of a source on all the amplitudes of its sector: its evolution, and its resolvent."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse
import scipy.sparse.linalg
from numpy.random import Generator

from ..eigen.verdict.tolerances import EPS
from ..exact.factorization import factorization_work
from ..exact.liouville_solvers import norm_of
from ..exact.operator_matrices import matrices_between
from ..exact.propagator import Propagator
from ..exact.shifted import shifted_solve
from ..files.container import Tree
from ..networks.amplitudes import to_amplitudes
from ..networks.vectors import LARGEST_LOG
from ..operators.basis import Basis
from .interpolation import Solution
from .problem import Part, bounded_exp
from .propagation import Precision
from .verdict import LEAST_ERROR


class Amplitudes(NamedTuple):
    """`Amplitudes` are the unit vector `array` times exp(`log`)."""

    array: np.ndarray
    log: complex

    @classmethod
    def of(cls, array: np.ndarray, log: complex = 0j) -> Amplitudes:
        norm = float(np.linalg.norm(array)) + 1e-300
        return cls(array / norm, log + math.log(norm))

    @property
    def norm(self) -> float:
        return math.exp(min(self.log.real, LARGEST_LOG))

    def dot(self, ket: Amplitudes) -> complex:
        return complex(np.vdot(self.array, ket.array)) * bounded_exp(self.log.conjugate() + ket.log)


class ExactPart:
    """An `ExactPart` holds the `matrix` of a part's generator, its `source`, and the `rows` that give its values."""

    def __init__(self, part: Part) -> None:
        self.part, self.basis, response = part, Basis.of(part.sector), part.response
        self.matrix, self.rows = response.matrices(part, self.basis)
        self.source = Amplitudes(to_amplitudes(part.source.state, self.basis), part.source.log)
        # The right and the left null vector are scaled to a product of one.
        self._null: tuple[np.ndarray, np.ndarray] | None = None
        if part.is_connected:
            right, left = (to_amplitudes(x.state, self.basis) for x in (response.ket, part.bra))
            self._null = right, left.conj() / np.vdot(left, right)
        self._couplings: WeakKeyDictionary[ExactPart, scipy.sparse.csr_array] = WeakKeyDictionary()

    @cached_property
    def work(self) -> float:
        return factorization_work(self.matrix)

    @cached_property
    def unit(self) -> float:
        """The unit is the size of a typical coupling: the root mean square of the matrix per site."""
        size = self.matrix.shape[0]
        centred = self.matrix - self.matrix.diagonal().mean() * scipy.sparse.eye_array(size)
        return float(scipy.sparse.linalg.norm(centred)) / math.sqrt(size * len(self.basis.sites)) or 1.0

    @cached_property
    def mean(self) -> complex:
        return complex(np.vdot(self.source.array, self.matrix @ self.source.array))

    def cleared(self, array: np.ndarray) -> np.ndarray:
        """Return the vector without the stationary state."""
        return array if self._null is None else array - self._null[0] * (self._null[1] @ array)

    def values(self, ket: Amplitudes, other: ExactPart | None = None, bra: Amplitudes | None = None) -> np.ndarray:
        if not (other and bra):
            return self.rows @ self.cleared(ket.array) * bounded_exp(ket.log)
        if other not in self._couplings:
            response = self.part.response
            matrices = matrices_between(response.operators.observed.found, other.basis, self.basis, response.gauge)
            self._couplings[other] = scipy.sparse.vstack(matrices, "csr")
        images = (self._couplings[other] @ ket.array).reshape(-1, len(bra.array))
        return images @ bra.array.conj() * bounded_exp(bra.log.conjugate() + ket.log)

    @cached_property
    def _dual(self) -> np.ndarray:
        """The dual source a is such that <a|x> is a sum of the values, with fixed random phases."""
        dual = self.rows.conj().T @ np.exp(2j * np.pi * np.random.default_rng(0).random(self.rows.shape[0]))
        return dual - self._null[1].conj() * np.vdot(self._null[0], dual) if self._null else dual

    def solved(self, point: complex) -> Solution:
        """Return x = (`point` − M)⁻¹ b. The dual solution tells what its residual does to the values."""
        dual = self._dual
        x, y, residual = shifted_solve(self.matrix, point, self.source.array, dual, self._null, self.work)
        if not math.isfinite(residual):
            return Solution.failed(point, self.rows.shape[0])
        vector, sizes = Amplitudes.of(x, self.source.log), np.linalg.norm([x, y, dual], axis=1)
        error = sizes[1] * (residual + 4 * EPS * (norm_of(self.matrix) + abs(point)) * sizes[0]) * self.source.norm
        scaled = Amplitudes.of(y / (sizes[2] + 1e-300))
        return Solution(point, self.values(vector), error, max(sizes[0], scaled.norm), residual, [vector], [scaled])


class ExactPropagation:
    """An `ExactPropagation` is a `Propagation` by the matrix of the sector, for about the time `duration`."""

    coarse, truncation = None, (0, 0.0, 0)

    def __init__(self, part: ExactPart, sign: int, duration: float, has_probe: bool, rng: Generator) -> None:
        self._part, matrix, size = part, sign * part.matrix, len(part.basis)
        has_probe = has_probe and abs(matrix + matrix.conj().T).max() > EPS * norm_of(matrix)
        self._propagator = Propagator(matrix, np.arange(size), duration, has_probe)
        self.fine, self.lost = part.source, LEAST_ERROR
        # With entries of size one, the probe has about unit amplitude along any direction.
        noise = part.cleared(np.exp(2j * np.pi * rng.random(size)))
        self.probe = Amplitudes.of(noise, part.source.log) if has_probe else None
        self._rounding = 4 * EPS * norm_of(matrix)

    def span(self, time: float, goal: float, precision: Precision) -> float:
        return min(goal - time, self._propagator.longest)

    def advance(self, time: float, span: float, precision: Precision, rng: Generator) -> None:
        pair = np.column_stack([self.fine.array, self.probe.array if self.probe else 0 * self.fine.array])
        pair, log = self._propagator.advance(pair, span, rng)
        self.fine, self.lost = (
            Amplitudes.of(self._part.cleared(pair[:, 0]), self.fine.log + log),
            self.lost + self._rounding * span,
        )
        self.probe = self.probe and Amplitudes.of(self._part.cleared(pair[:, 1]), self.probe.log + log)

    def values(self, ket: Amplitudes, other: Any = None, bra: Amplitudes | None = None) -> np.ndarray:
        return self._part.values(ket, other and other._part, bra)

    def error_from(self, difference: float) -> float:
        return 0.0

    def felt(self, effect: float, norm: float) -> float:
        return effect

    def figures(self) -> Tree:
        return {"fine": self.fine._asdict(), "probe": self.probe and self.probe._asdict(), "lost": self.lost}

    def restore(self, figures: Tree) -> None:
        self.fine, self.lost = Amplitudes(**figures["fine"]), figures["lost"]
        self.probe = self.probe and Amplitudes(**figures["probe"])
