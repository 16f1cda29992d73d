"""The companion's own gap. Where it is tiny, a small residual says nothing about the state."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from ...networks.excitations import Excitations
from ...networks.state import State, random_state
from ...sweeps.local_solvers import Lowest
from ...sweeps.two_site import Deflation, Truncation
from ..problem import Problem, Side
from .eigenpair import Gap
from .vector import Track

_MOST_TIES = 4
# Gaps count as at most one, so the penalty need only exceed that.
_WEIGHT = 4.0


@dataclass
class GapProbe:
    """Looks for a second vector that A − eps nearly annihilates.

    `widths` holds the second singular value after each sweep, and `ties` further null vectors of a degenerate level.
    """

    track: Track | None = None
    eps: complex = 0j
    widths: list[float] = field(default_factory=list)
    ties: list[State] = field(default_factory=list)
    spread: float = 0.0

    def is_settled(self, eps: complex) -> bool:
        """A value that truncation holds up falls when the bond grows, and a true one does not."""
        widths = self.widths
        return len(widths) >= 3 and widths[-1] >= 0.85 * widths[-2] and abs(eps - self.eps) <= 0.3 * widths[-1] + 1e-12

    def gaps(self, eps: complex) -> list[Gap]:
        return [Gap(self.spread, self.widths[-1])] if self.is_settled(eps) else []

    def _start(self, problem: Problem, side: Side, found: State) -> State:
        """From a random state, sweeps would miss a partner that differs by one distant particle, as at an edge."""
        excitations = Excitations(side.mpo, problem.sector, found, problem.frame.hermitian, count=3)
        cost, modes = min(excitations.moves, key=lambda move: abs(move[0]), default=(1, ()))
        hint = excitations.state(modes) if abs(cost) < 0.1 and not self.ties else None
        return hint or random_state(problem.sector, min(8, problem.settings.max_bond), problem.rng)

    def advance(self, problem: Problem, side: Side, eps: complex, found: Track, overlap: float) -> None:
        if self.is_settled(eps):
            return
        if problem.sector.dimension(cap=_MOST_TIES + 2) <= 1 + len(self.ties):
            self.eps, self.widths = eps, [1.0] * 3
            return
        max_bond, count = problem.settings.max_bond, len(self.widths)
        self.track = self.track or Track(self._start(problem, side, found.state))
        width = self.widths[-1] if count else 1.0
        bond = min(max_bond, max(16, found.state.bond), 8 << max(0, min(count - 1, 10)))
        truncation = Truncation(bond, 1e-6 * width**2 / problem.length, noise=0.01 * min(width, 1))
        solver = Lowest(max(1e-3 * width**2, 3e-15), steps=24 if count < 3 else 80)
        deflation = Deflation([found.state, *self.ties], _WEIGHT)
        value = self.track.sweep(problem, side.companion(eps), solver, truncation, deflation).real
        if value < 1e-10:
            self.track.measure(side, eps)
            value = self.track.residual**2
        self.eps = eps
        self.widths.append(math.sqrt(value))
        # In a skin effect, vectors that are no eigenvectors have tiny residuals too; the overlap tells them apart.
        if self.widths[-1] < problem.tol * overlap and overlap > 1e-3:
            self.spread = max(self.spread, self.widths[-1] / overlap)
            self.ties.append(self.track.state)
            self.track, self.widths = None, [0.1] * 3 * (len(self.ties) == _MOST_TIES)
