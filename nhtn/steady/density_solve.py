"""The sweeps of ρ itself, up the ladder of bonds, and what its values do on the way."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from numpy.random import Generator

from ..eigen.verdict.tolerances import least_residual
from ..networks import densities, measures
from ..networks.state import State, truncated
from ..sweeps.tdvp import TDVP
from ..sweeps.two_site import Truncation
from . import verdict as steady
from .ladder import FIRST_BOND, LOWER_RUNGS, Ladder, bonds_up_to
from .null_vector import NullVectorSolve, StabilisedSide

_DECAY_STEP, _MOST_DECAYS = 0.5, 50


class DensitySolve(NullVectorSolve):
    """A `DensitySolve` is the solve for ρ itself. It stays at each bond until its values have settled.

    For each residual, `reduced_matrices` holds those of all sites at that time. The `ladder` follows those of all
    pairs of neighbours, since a symmetry may fix every one-site value. `samples` holds the states of the last lower
    rungs, and the one before the last sweep: they show which observables the error is in.
    """

    def __init__(self, side: StabilisedSide, state: State, max_bond: int) -> None:
        bond = next((bond for bond in bonds_up_to(max_bond) if bond >= state.bond), max_bond)
        super().__init__(side, state, max_bond, bond)
        self.reduced_matrices: list[list[np.ndarray]] = []
        self.ladder, self.samples = Ladder(steady.difference), dict[str, State]()

    def advance(self, rng: Generator) -> None:
        """Sweep and measure once, at another bond if this one has nothing more to give."""
        if self._is_done_with_bond() and (bond := self._other_bond()):
            lower = {} if bond < self.bond else {"lower": self.vector.state, "lowest": self.samples.get("lower")}
            self.samples = {name: state for name, state in lower.items() if state}
            self.vector.state = truncated(self.vector.state, bond)
            self.ladder.move(self.bond, bond)
            self.move_to(bond)
        has_pairs = self.ladder.needs_pairs or not self.is_full or self.vector.state.bond > self.bond
        self.samples["before"] = self.vector.state
        self.sweep(rng, keeps_bonds=not has_pairs)
        self.measure()
        self.ladder.record(self.vector.residual, self.pair_matrices, has_pairs)

    def _is_done_with_bond(self) -> bool:
        return self.has_stalled() and (not self.is_full or self.ladder.has_settled(self.patience))

    def _other_bond(self) -> int | None:
        """Return the bond to go on with. A start that was given too near the top goes back for the lower rungs."""
        bonds = bonds_up_to(self.vector.max_bond)
        lacks_rungs = len(self.ladder.rungs) + sum(bond > self.bond for bond in bonds) < min(
            LOWER_RUNGS, len(bonds) - 1
        )
        return bonds[-LOWER_RUNGS - 1 :][0] if self.is_full and lacks_rungs else self.next_bond

    def is_exhausted(self) -> bool:
        is_at_rounding = self.vector.residual <= least_residual(len(self.vector.state))
        return is_at_rounding or (self._is_done_with_bond() and not self._other_bond())

    def measure(self) -> Self:
        super().measure()
        self.reduced_matrices.append(densities.reduced_matrices(self.vector.state))
        self._update_estimates()
        return self

    def _update_estimates(self) -> None:
        """Update `pair_matrices`, `unphysical` and `gap_seen`.

        The reduced matrices are compared with earlier ones: the last within each factor of e of the residual.
        """
        vector, now = self.vector, self.reduced_matrices[-1]
        self.pair_matrices = densities.pair_matrices(vector.state)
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
                tdvp.rough_sweep(-_DECAY_STEP, Truncation(min(FIRST_BOND, self.bond), 1e-6 * min(residual, 1) ** 2))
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
        return super().figures() | {"views": np.array(flat), "ladder": self.ladder.figures()}

    def restore(self, state: State, figures: dict[str, Any], has_same_limits: bool) -> None:
        super().restore(state, figures, has_same_limits)
        if "ladder" in figures and figures["bond"] == self.bond:
            self.ladder.restore(figures["ladder"])
        ends = np.cumsum([tensor.shape[1] for tensor in state.tensors])[:-1]
        self.reduced_matrices = [
            [x.reshape(round(len(x) ** 0.5), -1) for x in np.split(row, ends)] for row in figures["views"]
        ]
        self._update_estimates()
