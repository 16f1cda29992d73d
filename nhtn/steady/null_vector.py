"""Sweeps toward a null vector of a Lindbladian or of its adjoint."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, Self

import numpy as np
from numpy.random import Generator

from ..eigen.progress import SavedVector
from ..eigen.refine.vector import SweptVector
from ..eigen.verdict.tolerances import least_residual
from ..krylov import JacobiDavidson
from ..networks.block_mpo import BlockMpo
from ..networks.state import State
from ..operators.conservation import conserving
from ..operators.mpo import Mpo
from ..operators.sector import Sector
from ..sweeps.tdvp import TDVP
from ..sweeps.trends import has_stalled
from ..sweeps.two_site import Deflation, Truncation
from ..transforms.framed import Side
from ..transforms.hermitianize import check_companion_fits
from ..transforms.superoperators import doubled_mpo, doubled_shapes, unit_of
from .ladder import bonds_up_to

# This is the companion's weight, in inverse couplings. On driven XXZ chains, sweeps with a third of it diverge at small
# bonds, and those with three times as much are slower.
_COMPANION_SHARE = 0.3
# A sweep may discard this share of the squared residual. With ten times as much, truncation sustains the residual.
_DISCARDED_SHARE = 0.01
# Gaps count as at most one coupling, so the weight of the deflation need only exceed that.
_WEIGHT = 2.0
# The stabilised operator has the eighth power of a site's dimension in entries on each pair. From this dimension on,
# its sweeps take single sites, and the bond grows in a step of TDVP under L alone, which is this long.
_LARGE_SITE, _GROWTH_STEP = 4, 0.1


def check_sweeps_fit(interleaved: Mpo) -> None:
    """Refuse a generator whose companion cannot fit in memory. On large sites, getting as far as that takes minutes."""
    check_companion_fits(doubled_shapes(interleaved), interleaved.dtype)


class StabilisedSide(Side):
    """A `StabilisedSide` holds A = −L or its adjoint, and the operator that is swept in its place."""

    def __init__(self, mpo: Mpo, sector: Sector) -> None:
        super().__init__(mpo, sector, is_left=False, is_hermitian=False)
        self.stabilised = lru_cache(maxsize=1)(self._stabilised)

    @classmethod
    def of(cls, interleaved: Mpo, sector: Sector) -> Self:
        """Return the side of minus the `interleaved` generator, in units of its coupling."""
        check_sweeps_fit(interleaved)
        return cls(conserving(doubled_mpo(interleaved), sector, None).scaled(-1 / unit_of(interleaved)), sector)

    def _stabilised(self, value: float) -> BlockMpo:
        """Return B = A − value plus a share of its companion B†B, which has the same null vector as B.

        Sweeps of B alone diverge, since a projection leaves it with modes that nothing damps; the companion damps
        those. Sweeps of the companion alone crawl, since its gap is the square of that of L; B keeps the gap itself.
        """
        companion = self.companions.at(value).scaled(_COMPANION_SHARE)
        return BlockMpo((self.mpo.shifted(-value) + companion).compressed(), self.sector)


class NullVectorSolve:
    """A `NullVectorSolve` sweeps a state of the doubled chain toward the null space of `side` minus `value`.

    Its bond is at most `bond`, which may be raised as far as `max_bond`.
    """

    def __init__(self, side: StabilisedSide, state: State, max_bond: int, bond: int | None = None) -> None:
        self.vector, self._side, self._since = SweptVector(side, state, max_bond), side, 0
        self.bond, self.value = bond or max_bond, 0.0

    def measure(self) -> Self:
        self.vector.measure(complex(self.value))
        return self

    @property
    def patience(self) -> int:
        """The patience is the number of sweeps that should halve the residual.

        It grows with the length, since what the ends of a chain fix has to cross all of it.
        """
        return max(4, len(self.vector.state) // 8)

    @property
    def is_full(self) -> bool:
        return self.vector.state.bond >= min(self.bond, self.vector.max_bond)

    @property
    def next_bond(self) -> int | None:
        """The next bond of the ladder is None at the top, and where the state does not fill the present one."""
        above = (bond for bond in bonds_up_to(self.vector.max_bond) if bond > self.bond)
        return next(above, None) if self.is_full else None

    def move_to(self, bond: int) -> None:
        self.bond, self._since = bond, len(self.vector.residuals)

    def sweep(self, rng: Generator, deflated: Sequence[State] = (), keeps_bonds: bool = False) -> None:
        """Sweep once with Jacobi–Davidson toward zero, deflating the states in `deflated`."""
        vector, operator, residual = self.vector, self.vector.side.operator, min(self.vector.residual, 0.1)
        cutoff = max(_DISCARDED_SHARE * residual**2 / len(vector.state), 1e-30)
        # After a stall, expand the subspace: two sites never offer the states that a longer term leads to.
        expands = operator.has_long_terms and not self.is_full and has_stalled(vector.residuals, 2)
        truncation = Truncation(min(self.bond, vector.max_bond), cutoff, expansion=0.3 * residual * expands)
        deflation, stabilised = Deflation(deflated, _WEIGHT), self._side.stabilised(self.value)
        if not keeps_bonds and max(tensor.shape[1] for tensor in vector.state.tensors) >= _LARGE_SITE**2:
            tdvp, growth = TDVP(operator, vector.state), replace(truncation, cutoff=cutoff * _GROWTH_STEP**2)
            tdvp.sweep(-_GROWTH_STEP, vector.affordable(stabilised, growth), deflation)
            vector.state, keeps_bonds = tdvp.state, True
        solver = JacobiDavidson(0j, 1e-15, steps=40, damping=1e-6)
        vector.sweep(stabilised, solver, truncation, deflation, rng, keeps_bonds)

    def has_stalled(self) -> bool:
        """Return whether the residual has stopped falling at the present bond."""
        is_at_rounding = self.vector.residual <= least_residual(len(self.vector.state))
        patience, gain = (self.patience, 0.65) if self.is_full else (4 * self.patience, 0.8)
        return is_at_rounding or has_stalled(self.vector.residuals[self._since :], patience, gain)

    def is_exhausted(self) -> bool:
        """Return whether neither more sweeps nor a larger bond can help."""
        return self.has_stalled() and not self.next_bond

    def figures(self) -> dict[str, Any]:
        """Return what a checkpoint holds of this solve, apart from its state."""
        vector = self.vector
        figures = {"residuals": np.array(vector.residuals), "since": self._since, "bond": self.bond}
        return figures | {"moved": vector.moved, "discarded": vector.discarded}

    def restore(self, state: State, figures: dict[str, Any], has_same_limits: bool) -> None:
        saved = SavedVector(state, figures["residuals"].tolist(), figures["moved"], figures["discarded"])
        self.vector = SweptVector.restored(self._side, saved, self.vector.max_bond)
        self.bond = min(figures.get("bond", max(self.bond, state.bond)), self.vector.max_bond)
        self._since = figures["since"] if has_same_limits else len(saved.residuals) - 1
