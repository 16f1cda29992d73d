"""Starts for levels many particles away from the leader, where the diagonal is no guide but its own modes are."""

from __future__ import annotations

from numpy.random import Generator

from ..excitations.rearrangements import best_rearrangement
from .candidate import Candidate
from .configurations import ConfigurationStarts
from .moves import MoveStarts
from .rough_solve import HOLD
from .starts import REARRANGEMENT, Start
from .walks import Walks


class RearrangementStarts:
    """Once a start has been caught on another level, each leader's best rearrangement is followed if it should win."""

    def __init__(self, walks: Walks, moves: MoveStarts, configurations: ConfigurationStarts) -> None:
        self._walks, self._ranking, self._moves, self._configurations = walks, walks.ranking, moves, configurations
        self._examined: set[Candidate] = set()

    def is_due(self) -> bool:
        walks, levels = self._walks, self._ranking.levels
        if not (levels and self._configurations.may_help) or levels[0] in self._examined:
            return False
        if not all(attempt.has_ended for attempt in walks.log):
            return False
        is_tried = any(x.origin == REARRANGEMENT and x.source == levels[0].number for x in walks.log)
        return not (is_tried or all(walks.is_goal(level) for _, level in walks.independent()))

    def take(self, rng: Generator) -> list[Start]:
        leader, side = self._ranking.levels[0], self._ranking.operator.right
        self._examined.add(leader)
        excitations = self._moves.outlook(leader).excitations
        move = best_rearrangement(excitations, side.approximations.rough.operator, side.sector)
        if not (move.modes and (state := excitations.state(move.modes))):
            return []
        return [Start(REARRANGEMENT, state, HOLD, source=leader.number, predicted=leader.pair.value + move.cost)]
