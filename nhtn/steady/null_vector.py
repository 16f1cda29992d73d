"""Sweeps toward a null vector of a Lindbladian or of its adjoint."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.random import Generator

from ..eigen.progress import SavedVector
from ..eigen.refine.vector import SweptVector
from ..eigen.verdict.errors import is_stationary
from ..eigen.verdict.tolerances import least_residual
from ..krylov import JacobiDavidson
from ..networks import densities, measures
from ..networks.block_mpo import BlockMpo
from ..networks.state import State
from ..operators.mpo import Mpo
from ..operators.sector import Sector
from ..sweeps.tdvp import TDVP
from ..sweeps.trends import has_stalled
from ..sweeps.two_site import Deflation, Truncation
from ..transforms.framed import Side
from . import verdict as steady

# This is the companion's weight, in inverse couplings. On driven XXZ chains, sweeps with a third of it diverge at small
# bonds, and those with three times as much are slower.
_COMPANION_SHARE = 0.3
# At first a sweep may discard this share of the squared residual. The states on the way are far more entangled than the
# final one, and are not worth keeping.
_DISCARDED_SHARE = 0.1
# Gaps count as at most one coupling, so the weight of the deflation need only exceed that.
_WEIGHT = 2.0
_DECAY_BOND, _DECAY_STEP, _MOST_DECAYS = 8, 0.5, 50


class StabilisedSide(Side):
    """A `StabilisedSide` holds A = −L or its adjoint, and the operator that is swept in its place."""

    def __init__(self, mpo: Mpo, sector: Sector) -> None:
        super().__init__(mpo, sector, is_left=False, is_hermitian=False)

    @cached_property
    def stabilised(self) -> BlockMpo:
        """The stabilised operator is A plus a share of its companion A†A, and has the same null vector as A.

        Sweeps of A alone diverge, since a projection leaves it with modes that nothing damps; the companion damps
        those. Sweeps of the companion alone crawl, since its gap is the square of that of L; A keeps the gap itself.
        """
        return BlockMpo((self.mpo + self.companions.at(0).scaled(_COMPANION_SHARE)).compressed(), self.sector)


class NullVectorSolve:
    """A `NullVectorSolve` sweeps a state of the doubled chain toward the null space of `side`."""

    def __init__(self, side: StabilisedSide, state: State, max_bond: int) -> None:
        self.vector, self._side, self._since = SweptVector(side, state, max_bond), side, 0

    def measure(self) -> Self:
        self.vector.measure(0j)
        return self

    @property
    def patience(self) -> int:
        """The patience is the number of sweeps that should halve the residual.

        It grows with the length, since what the ends of a chain fix has to cross all of it.
        """
        return max(4, len(self.vector.state) // 8)

    def _discarded_share(self) -> float:
        """Return the share of the squared residual that a sweep may discard. Each stall divides it by four."""
        share, last, residuals = _DISCARDED_SHARE, 0, self.vector.residuals
        for count in range(len(residuals) + 1):
            if has_stalled(residuals[last:count], self.patience, gain=0.5):
                share, last = share / 4, count - 1
        return share

    def sweep(self, rng: Generator, deflated: Sequence[State] = (), may_grow: bool = True) -> None:
        """Sweep once with Jacobi–Davidson toward zero, deflating the states in `deflated`.

        If it `may_grow`, the bond may double.
        """
        vector, length, share = self.vector, len(self.vector.state), self._discarded_share()
        cutoff = max(share * min(vector.residual, 0.1) ** 2 / length, 1e-30)
        # After a stall, expand the subspace: two sites never offer the states that a longer term leads to.
        expansion = 0.3 * min(vector.residual, 0.1) * (share < _DISCARDED_SHARE and vector.side.operator.has_long_terms)
        bond = min(vector.max_bond, max(8, vector.state.bond * (2 if may_grow else 1)))
        truncation = Truncation(bond, cutoff, expansion=expansion * (not vector.is_full))
        solver = JacobiDavidson(0j, 1e-15, steps=40, damping=1e-6)
        vector.sweep(self._side.stabilised, solver, truncation, Deflation(deflated, _WEIGHT), rng)

    def has_stalled(self) -> bool:
        vector, residuals = self.vector, self.vector.residuals[self._since :]
        if vector.is_full and is_stationary(vector) and has_stalled(residuals, 2, gain=0.7):
            return True
        is_at_rounding = vector.residual <= least_residual(len(vector.state))
        patience, gain = (self.patience, 0.65) if vector.is_full else (4 * self.patience, 0.8)
        return is_at_rounding or has_stalled(residuals, patience, gain)

    def figures(self) -> dict[str, Any]:
        """Return what a checkpoint holds of this solve, apart from its state."""
        vector = self.vector
        figures = {"residuals": np.array(vector.residuals), "since": self._since}
        return figures | {"moved": vector.moved, "discarded": vector.discarded}

    def restore(self, state: State, figures: dict[str, Any], has_same_limits: bool) -> None:
        saved = SavedVector(state, figures["residuals"].tolist(), figures["moved"], figures["discarded"])
        self.vector = SweptVector.restored(self._side, saved, self.vector.max_bond)
        self._since = figures["since"] if has_same_limits else len(saved.residuals) - 1


class DensitySolve(NullVectorSolve):
    """A `DensitySolve` is the solve for ρ itself, and also tracks its one-site values.

    For each residual, `reduced_matrices` holds those of all sites at that time.
    """

    def __init__(self, side: StabilisedSide, state: State, max_bond: int) -> None:
        super().__init__(side, state, max_bond)
        self.reduced_matrices: list[list[np.ndarray]] = []

    def measure(self) -> Self:
        super().measure()
        self.reduced_matrices.append(densities.reduced_matrices(self.vector.state))
        self._update_estimates()
        return self

    def _update_estimates(self) -> None:
        """Update `gap_seen` and `unphysical` from the present reduced matrices.

        They are compared with earlier ones: the last within each factor of e of the residual.
        """
        vector, now = self.vector, self.reduced_matrices[-1]
        earlier = {
            int(np.log(x + 1e-300)): (matrices, x) for matrices, x in zip(self.reduced_matrices, vector.residuals)
        }
        others = [(steady.difference(now, matrices), residual) for matrices, residual in earlier.values()]
        self.gap_seen = steady.gap_seen(vector.residual, others)
        self.unphysical = steady.unphysical(now, densities.purity(vector.state))

    def decay(self) -> None:
        """Evolve ρ roughly by TDVP while its purity rises or its residual falls fast, and keep it if it is better.

        The identity is all but orthogonal to a long, nearly pure state, and sweeps from it end on other modes.
        """
        vector, operator = self.vector, self.vector.side.operator
        tdvp, purity, residual = TDVP(operator, vector.state), densities.purity(vector.state), vector.residual
        for _ in range(_MOST_DECAYS):
            for _ in range(4):
                tdvp.sweep(-_DECAY_STEP, Truncation(min(_DECAY_BOND, vector.max_bond), 1e-6 * min(residual, 1) ** 2))
            before, purity, residual = (
                (purity, residual),
                densities.purity(tdvp.state),
                measures.residual(operator, 0j, tdvp.state),
            )
            if not (1.1 * before[0] < purity < 1.1 or least_residual(len(tdvp.state)) < residual < 0.6 * before[1]):
                break
        if residual < vector.residual:
            vector.state = tdvp.state
            self.measure()

    def figures(self) -> dict[str, Any]:
        flat = [np.concatenate([x.ravel() for x in matrices]) for matrices in self.reduced_matrices]
        return super().figures() | {"views": np.array(flat)}

    def restore(self, state: State, figures: dict[str, Any], has_same_limits: bool) -> None:
        super().restore(state, figures, has_same_limits)
        ends = np.cumsum([tensor.shape[1] for tensor in state.tensors])[:-1]
        self.reduced_matrices = [
            [x.reshape(round(len(x) ** 0.5), -1) for x in np.split(row, ends)] for row in figures["views"]
        ]
        self._update_estimates()
