"""Starts for further levels, made by moving a particle in the levels already found."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...networks.excitations import Excitations
from ...networks.measures import overlap
from ...networks.state import State
from ...sweeps.two_site import Deflation
from ..problem import Problem
from ..refine.eigenpair import Level

_MOST_TRIED = 24


@dataclass
class Hints:
    """Holds only a cache: each level's untried excitations, worked out again if the level has moved."""

    def __post_init__(self) -> None:
        self._known: list[tuple[Level, complex, Excitations]] = []

    def _excitations(self, problem: Problem, level: Level) -> Excitations:
        for known, value, excitations in self._known:
            if known is level and abs(value - level.value) < 1e-3:
                return excitations
        frame = problem.frame
        excitations = Excitations(frame.mpo, problem.sector, level.right.state, frame.hermitian, problem.settings.k + 2)
        self._known.append((level, level.value, excitations))
        return excitations

    def best(self, problem: Problem, bases: Sequence[Level], found: Sequence[State], limit: float) -> State | None:
        """The start with the smallest expected real part below `limit` that is not among those `found`."""
        sources = [(level.value, self._excitations(problem, level)) for level in bases]
        orthonormal = Deflation(found, 1.0).mixing()
        for _ in range(_MOST_TRIED):
            heads = [((value + source.moves[0][0]).real, source) for value, source in sources if source.moves]
            expected, source = min(heads, key=lambda head: head[0], default=(limit, None))
            if source is None or expected > limit:
                break
            state = source.state(source.moves.pop(0)[1])
            if state and np.linalg.norm(orthonormal @ [overlap(state, other) for other in found]) ** 2 < 0.9:
                return state
        return None
