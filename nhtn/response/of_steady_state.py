"""The response of a steady or a thermal state, by the quantum regression theorem."""

from __future__ import annotations

import cmath
import math
from functools import cached_property

import numpy as np
import scipy.sparse
from numpy.random import Generator

from ..dynamics.thermal import ThermalState, refined_thermal_state
from ..exact.operator_matrices import matrix_of
from ..networks import densities
from ..networks.vectors import Vector, images
from ..operators.basis import Basis
from ..operators.conservation import conserving
from ..operators.mpo import Mpo
from ..operators.sector import Sector
from ..operators.terms import is_odd
from ..steady.further import refined_steady_state
from ..steady.mixed_state import MixedState
from ..transforms.superoperators import doubled_mpo
from ..transforms.two_sided import TwoSided
from ..transforms.vectorized import Vectorized
from .operators import Operators
from .problem import Part, Response


class SteadyResponse(Response):
    """A `SteadyResponse` has M = L, the source BρC, and the trace as its bra. For a thermal state L is −i[H, ·]."""

    def __init__(self, rho: MixedState, operators: Operators) -> None:
        L = rho._space.generator
        self.is_contractive = not isinstance(L, TwoSided) or L.hamiltonian.mpo.is_hermitian()
        identity = densities.identity(rho._space.sector)
        assert identity
        super().__init__(rho, operators, rho._rho, identity, rho.error)
        parities = [site.parity for site in rho.chain.sites] if min(self._signs, default=1) < 0 else None
        pieces = images(operators.mpo(operators.source, None), self.ket, parities)
        if (closing := operators.closing) is not None:
            self.source_size *= operators.size(closing, None)
            mpo = operators.mpo(closing, None)
            pieces = [
                (x, first != second) for piece, first in pieces for x, second in images(mpo, piece, parities, True)
            ]
        self._set_source(pieces, is_stationary=True)

    @cached_property
    def _signs(self) -> list[float]:
        """These are the signs of JXJ† for an X that is odd in fermions.

        An odd jump takes a fermion of the bath past X. Where H or a jump mixes the parities, the sites are no physical
        fermions, and nothing changes sign.
        """
        if not (L := self.space.generator).jumps:
            return []
        parities = [set(map(is_odd, jump._terms)) for jump in L.jumps]
        is_physical = all(len(x) == 1 for x in parities) and not any(map(is_odd, L.H._terms))
        return [-1.0 if is_physical and True in x else 1.0 for x in parities]

    def bra_of(self, sector: Sector) -> Vector:
        """Return the trace on the operators whose bras have the charge that they have in `sector`."""
        total, diagonal = 0, 0
        for local, allowed in zip(sector.local, sector.completable[1:]):
            # Any one entry |i><j| of the sector tells that charge, since it is that of |j><j|.
            entry, dim = int(np.isin(sector.group.wrap(total + local), allowed).argmax()), math.isqrt(len(local))
            total, diagonal = int(sector.group.wrap(total + local[entry])), diagonal + local[entry % dim * (dim + 1)]
        identity = densities.identity(sector.with_total(int(sector.group.wrap(diagonal))))
        assert identity
        return Vector(identity, (densities.log_trace(identity) - densities.log_trace(self.ket.state)).conjugate())

    def generator(self, part: Part) -> Mpo:
        return (
            conserving(doubled_mpo(self.space.generator._tilted(self._signs)), part.sector, None)
            if part.is_odd
            else self.space.mpo
        )

    def matrices(self, part: Part, basis: Basis) -> tuple[scipy.sparse.csr_array, scipy.sparse.csr_array]:
        entries = Vectorized(self.space.generator, basis)
        rows = [entries.expectation_row(matrix_of(x, entries.states)) for x in self.operators.observed.found]
        trace = cmath.exp(densities.log_trace(self.ket.state))
        return entries.tilted(self._signs) if part.is_odd else entries.matrix, scipy.sparse.vstack(rows, "csr") / trace

    def refined(self, goal: float, method: str, max_bond: int, rng: Generator) -> MixedState:
        if isinstance(self.state, ThermalState):
            return refined_thermal_state(self.state, goal, method, max_bond, rng)
        return refined_steady_state(self.state, goal, method, max_bond, rng)
