"""The gap of the companion. Where it is tiny, a small residual says nothing about the state."""

from __future__ import annotations

import math
from dataclasses import replace

from numpy.random import Generator

from ...krylov import Davidson
from ...networks.measures import overlap
from ...networks.state import State
from ...sweeps.two_site import Deflation, Truncation
from ...transforms.framed import Side
from ..excitations.modes import Excitations
from ..excitations.particle_hole import best_particle_holes
from ..progress import SavedVector
from ..verdict import gaps
from ..verdict.errors import Gap
from .vector import SweptVector

_MOST_TIES = 4
# Gaps count as at most one, so the penalty need only exceed that.
_WEIGHT = 4.0


class GapProbe:
    """A `GapProbe` looks for a second vector that `side` less `eps` nearly annihilates.

    `widths` holds the second singular value after each sweep. `ties` are further null vectors of a degenerate level,
    each with how far its value may be from that of the first.
    """

    def __init__(self, side: Side, eps: complex) -> None:
        self.side, self.eps = side, eps
        self.widths: list[float] = []
        self._vector: SweptVector | None = None
        self._ties: list[tuple[State, float]] = []

    def saved(self, role: str) -> dict[str, SavedVector]:
        vectors = {f"{role}_tie_{i}": SavedVector(state, [spread]) for i, (state, spread) in enumerate(self._ties)}
        return vectors | ({role: replace(self._vector.saved(), residuals=self.widths)} if self._vector else {})

    def restore(self, role: str, vectors: dict[str, SavedVector], max_bond: int) -> None:
        self._ties = [(tie.state, tie.residuals[0]) for name, tie in vectors.items() if name.startswith(f"{role}_tie")]
        if role in vectors:
            self._vector, self.widths = SweptVector(self.side, vectors[role].state, max_bond), vectors[role].residuals

    def is_settled(self, eps: complex) -> bool:
        return gaps.is_settled(self.widths, abs(eps - self.eps))

    def gaps(self, eps: complex) -> list[Gap]:
        spread = max((spread for _, spread in self._ties), default=0.0)
        return [Gap(spread, self.widths[-1])] if self.is_settled(eps) else []

    def _start(self, found: SweptVector, rng: Generator) -> SweptVector:
        """From a random state, sweeps would miss a partner that differs by one distant particle, as at an edge."""
        side = self.side
        excitations = Excitations(side.parts, side.sector, found.state)
        cheap = (
            excitation
            for excitation in best_particle_holes(excitations, 0j, 6, most_pairs=1)
            if abs(excitation.cost) < 0.1 and not self._ties
        )
        states = (excitations.state(excitation.modes) for excitation in cheap)
        excited = next((state for state in states if state and abs(overlap(state, found.state)) < 0.9), None)
        return SweptVector(side, excited, found.max_bond) if excited else SweptVector.random(side, found.max_bond, rng)

    def advance(self, eps: complex, found: SweptVector, overlap: float, tol: float, rng: Generator) -> None:
        """Sweep the second vector once, unless its figure has settled. `overlap` is that of `found` with its left."""
        if self.is_settled(eps):
            return
        if self.side.sector.dimension(_MOST_TIES + 2) <= 1 + len(self._ties):
            self.eps, self.widths = eps, [1.0] * 3
            return
        vector = self._vector = self._vector or self._start(found, rng)
        count, width = len(self.widths), self.widths[-1] if self.widths else 1.0
        bond = min(found.max_bond, max(16, found.state.bond), 8 << max(0, min(count - 1, 10)))
        truncation = Truncation(bond, 1e-6 * width**2 / len(found.state), noise=0.01 * min(width, 1))
        solver = Davidson(max(1e-3 * width**2, 3e-15), steps=24 if count < 3 else 80)
        deflation = Deflation([found.state, *(state for state, _ in self._ties)], _WEIGHT)
        square = vector.solve(self.side.companion(eps), solver, truncation, deflation, rng)
        # The companion's eigenvalue is a square, and so has no digits left down there.
        self.eps, width = eps, math.sqrt(square) if square >= 1e-10 else vector.residual_at(eps)
        self.widths.append(width)
        if gaps.is_second_null_vector(width, overlap, tol):
            self._ties.append((vector.state, width / overlap))
            self._vector, self.widths = None, [gaps.TYPICAL_GAP] * 3 * (len(self._ties) >= _MOST_TIES)
