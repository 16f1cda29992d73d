"""Starts for further levels, made by moving a particle in the levels already found."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..networks.excitations import Excitations
from ..networks.measures import overlap
from ..networks.state import State
from ..networks.two_site import Deflation
from .level import Level
from .problem import Problem

_MOST_TRIED = 24


@dataclass
class Hints:
    """Holds only a cache: each level's excitations, worked out again if the level has moved."""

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
        moves = [
            ((level.value + cost).real, excitations, modes)
            for level in bases
            for excitations in [self._excitations(problem, level)]
            for cost, modes in excitations.moves
        ]
        orthonormal = Deflation(found, 1.0).mixing()
        for expected, excitations, modes in sorted(moves, key=lambda move: move[0])[:_MOST_TRIED]:
            if expected > limit:
                break
            state = excitations.state(modes)
            if state and np.linalg.norm(orthonormal @ [overlap(state, other) for other in found]) ** 2 < 0.97:
                return state
        return None
