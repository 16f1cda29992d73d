"""A response as a linear problem: the values <bra|A|x> of a source b, under x = exp(Mt) b or x = (s − M)⁻¹ b.

For an eigenstate M = −i(H − E), and for a steady state M = L.
"""

from __future__ import annotations

import cmath
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse
from numpy.random import Generator

from ..networks.state import State
from ..networks.vectors import LARGEST_LOG, Vector, images
from ..operators import Operator
from ..operators.basis import Basis
from ..operators.hamiltonian import Hamiltonian
from ..operators.mpo import Mpo
from ..operators.sector import Sector
from ..transforms.balance import Gauge
from ..transforms.frame import Frame
from .operators import Operators

# A part of the source that is below this share of the size of B is rounding.
_VANISHED = 1e-14
# A vector is cleared of the stationary state once that makes up this share of it.
_STATIONARY_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class Part:
    """A `Part` is the component of a source that lies in one `sector`, and has one fermion parity.

    If it `is_bra`, it stands on the left of A and evolves under −M†. If it `is_connected`, it shares its sector with
    the stationary state, which has been taken out of it.
    """

    response: Response
    sector: Sector
    source: Vector
    is_odd: bool = False
    is_bra: bool = False
    is_connected: bool = False

    @cached_property
    def frame(self) -> Frame:
        """The frame writes the part's generator as offset + factor · mpo."""
        return Frame.of(self.response.generator(self), self.sector)

    @cached_property
    def bra(self) -> Vector:
        """The bra closes the values of this part, unless the bra evolves too."""
        return self.response.bra_of(self.sector)

    def values(self, ket: Vector, bra: Vector | None = None) -> np.ndarray:
        """Return <bra|A|ket> for each A, less its mean value if the part is connected."""
        response, bra = self.response, bra or self.bra
        elements, overlap = response.operators.observed.matrix_elements(bra.state, ket.state, response.gauge)
        return (elements - response.means * overlap if self.is_connected else elements) * bounded_exp(
            bra.log.conjugate() + ket.log
        )

    def cleared(self, vector: Vector, is_dual: bool = False) -> Vector:
        """Return the vector without the stationary state, if truncation has let much of that in. No value changes."""
        left, right = (self.response.ket, self.bra) if is_dual else (self.bra, self.response.ket)
        if not self.is_connected or abs(share := left.dot(vector)) * right.norm <= _STATIONARY_SHARE * vector.norm:
            return vector
        return vector.plus(right, -share).truncated(vector.state.bond + right.state.bond, 1e-26)


def bounded_exp(log: complex) -> complex:
    """Return exp(log), but no more than a float can square. Beyond that, no value is trusted."""
    return cmath.exp(complex(min(log.real, LARGEST_LOG), log.imag))


class Response:
    """A `Response` holds the problem for one version of the `state`. Subclasses provide the generator.

    `ket` is a unit vector, and <bra|ket> = 1. Both are in the frame of `gauge`. `error` is the relative error that they
    give a value, and `energy_error` that of E. `doubt` is any reason to distrust the state that these do not show.

    `parts` make up the source, and `bra_parts` the bra if that evolves. Where the stationary state has been taken out
    of the source, `mean_of_source` is <B>, and `constant` holds <A><B>.
    """

    gauge: Gauge | None = None
    bra_parts: list[Part] | None = None
    energy_error, doubt = 0.0, ""
    # The generator is contractive if it lets no error grow.
    is_contractive = False
    # The Green's function at z is turn · (s − M)⁻¹, at s = turn · z.
    turn = 1 + 0j

    def __init__(self, state: Any, operators: Operators, ket: State, bra: State, error: float) -> None:
        self.state, self.operators, self.space, self.ket, self.error = (
            state,
            operators,
            state._space,
            Vector(ket),
            error,
        )
        self.bra = Vector(bra, -cmath.log(Vector(bra).dot(self.ket) or 1e-150).conjugate())
        self.observed_size = max(operators.size(x, self.gauge) for x in operators.observed.found)
        self.source_size = operators.size(operators.source, self.gauge)
        self.parts: list[Part] = []
        self.constant = np.zeros(len(operators.observed.found), complex)
        self.mean_of_source: complex | None = None

    @property
    def scale(self) -> float:
        """The scale is the size that a value could have at time zero, going by the operators alone."""
        return self.observed_size * self.source_size

    @property
    def source_norm(self) -> float:
        return math.hypot(*(part.source.norm for part in self.parts))

    @cached_property
    def means(self) -> np.ndarray:
        return self.operators.observed.values(self.ket.state, self.bra.state, self.gauge)

    @property
    def first_values(self) -> np.ndarray:
        """These are the values at time zero."""
        bras = [None] if self.bra_parts is None else [part.source for part in self.bra_parts]
        return sum((part.values(part.source, bra) for part in self.parts for bra in bras), self.constant)

    def pole(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return what the stationary state adds to the values of (s − M)⁻¹ at each point, and the error of that."""
        return np.zeros((len(points), 1)), np.zeros(len(points))

    def _set_source(self, pieces: list[tuple[Vector, bool]], is_stationary: bool) -> None:
        """Make the parts from the `pieces` of the source. The bra `is_stationary` if M† annihilates it."""
        merged: dict[tuple[int, bool], Vector] = {}
        for piece, is_odd in pieces:
            earlier = merged.get(key := (piece.total, is_odd))
            merged[key] = earlier.plus(piece) if earlier else piece
        self.source_size = max(self.source_size, math.hypot(*(x.norm for x in merged.values())))
        for (total, is_odd), source in merged.items():
            if is_connected := is_stationary and total == self.ket.total and not is_odd:
                self.mean_of_source = self.bra.dot(source)
                self.constant, source = self.means * self.mean_of_source, source.plus(self.ket, -self.mean_of_source)
            if source.norm > _VANISHED * self.source_size:
                source = source.truncated(source.state.bond, _VANISHED**2)
                self.parts.append(Part(self, self.space.sector.with_total(total), source, is_odd, False, is_connected))

    def _images(self, operator: Operator | Mpo, vector: Vector, is_adjoint: bool = False) -> list[tuple[Vector, bool]]:
        mpo = self.operators.mpo(operator, self.gauge)
        return images(mpo.dag() if is_adjoint else mpo, vector)

    def dual_source(self, part: Part, rng: Generator) -> Vector | None:
        """Return the vector a for which <a|x> is a sum of the part's values with random phases, unless that is zero."""
        phases, operators = self.operators.random_sum(rng)
        pieces = [x for op in operators for x, _ in self._images(op, part.bra, True) if x.total == part.source.total]
        if not pieces:
            return None
        total = pieces[0]
        for piece in pieces[1:]:
            total = total.plus(piece)
        if part.is_connected:
            total = total.plus(part.bra, -complex(phases @ self.means).conjugate())
        return total if total.norm > _VANISHED * self.observed_size * part.bra.norm else None

    @property
    def largest_space(self) -> Hamiltonian:
        """The largest space is the one whose sector decides which method is quicker."""
        sectors = [self.space.sector, *(part.sector for part in self.parts + (self.bra_parts or []))]
        return replace(self.space, sector=max(sectors, key=lambda sector: sector.dimension(cap=2**53)))

    def bra_of(self, sector: Sector) -> Vector:
        return self.bra

    def generator(self, part: Part) -> Mpo:
        """Return the MPO of M, or of −M† for a bra."""
        raise NotImplementedError

    def matrices(self, part: Part, basis: Basis) -> tuple[scipy.sparse.csr_array, scipy.sparse.csr_array]:
        """Return the matrix of that generator on `basis`, and the rows that give <bra|A|x> for each A."""
        raise NotImplementedError

    def refined(self, goal: float, method: str, max_bond: int, rng: Generator) -> Any:
        """Return the state with an `error` of `goal`, or as near as it gets."""
        raise NotImplementedError
