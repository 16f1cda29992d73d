"""Starts for levels that differ from those found by a rearrangement of many particles.

Where interactions outweigh hopping, sweeps cannot move a droplet or a domain wall across a barrier. But then the
diagonal of the operator is a good guide, and its lowest entries can be found along the whole chain at once.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from numpy.random import Generator

from ...networks.block_mpo import BlockMpo
from ...networks.configurations import configuration_state, diagonal_part, lowest_configurations, site_probabilities
from ...networks.measures import matrix_element, spread
from ...operators.mpo import Mpo
from .moves import MoveStarts
from .rough_solve import HOLD
from .starts import CONFIGURATION, GIVEN, MOVE, RANDOM, SECTOR, Start
from .walks import Walks

# Starts that end on other levels, after which no more are tried: while none has arrived, and once one has.
_MOST_STRAYS = 2, 5
# A state knows nothing of a configuration if, on two sites, it gives that one's basis state less weight than this.
_IMPROBABLE = 0.05
# The random fields that make starts differ, as a share of what the diagonal leaves out.
_SHAKE = 0.3


class ConfigurationStarts:
    """First come the lowest configurations that look nothing like the levels found. Where sweeps disagree, further
    ones are the lowest in random fields, so that they agree only if the ranking can bear the rest of the operator."""

    def __init__(self, walks: Walks, moves: MoveStarts) -> None:
        self._walks, self._ranking, self._moves = walks, walks.ranking, moves
        self._has_looked = False

    @cached_property
    def _diagonal(self) -> Mpo:
        return diagonal_part(self._ranking.operator.frame.mpo)

    @property
    def _count(self) -> int:
        return sum(attempt.origin == CONFIGURATION for attempt in self._walks.log)

    def _is_wanted_as_vote(self) -> bool:
        walks, tally = self._walks, self._walks.tally()
        if not tally.dissents or walks.is_running(MOVE) or self._moves.is_due():
            return False
        ends = [walks.end_of(level) for attempt, level in walks.independent() if attempt.origin == CONFIGURATION]
        arrivals = [walks.is_goal(end) for end in ends]
        has_failed = arrivals.count(False) >= _MOST_STRAYS[any(arrivals)]
        return not has_failed and tally.starts_wanted(self._moves.are_ruled_out()) > 0

    @cached_property
    def may_help(self) -> bool:
        """Independent two-level sites are rearranged one at a time, which moves do."""
        return self._ranking.point is None and max(self._diagonal.max_bond, *self._diagonal.dims) > 2

    def is_due(self) -> bool:
        ranking, is_busy = self._ranking, self._walks.is_running(GIVEN, RANDOM, CONFIGURATION, SECTOR)
        if not self.may_help or len(ranking.levels) < ranking.k or is_busy:
            return False
        return not (self._has_looked or self._count) or self._is_wanted_as_vote()

    def take(self, rng: Generator) -> list[Start]:
        ranking, sector = self._ranking, self._ranking.operator.sector
        configurations = [] if self._has_looked or self._count else self._unfamiliar()
        self._has_looked = True
        if not configurations and self._is_wanted_as_vote():
            off_diagonal = math.sqrt(max(1 - self._diagonal.norm() ** 2 / len(self._diagonal), 0))
            size = _SHAKE * off_diagonal * ranking.scale
            fields = (size * rng.normal(size=dim) * np.eye(dim) for dim in self._diagonal.dims)
            lowest = lowest_configurations(self._diagonal.plus_on_site(fields), sector)
            configurations = [lowest[: ranking.k][-1][1]]
        deflated = tuple(level.number for level in ranking.levels[: ranking.k - 1] if ranking.descends)
        return [Start(CONFIGURATION, configuration_state(x, sector), HOLD, deflated) for x in configurations]

    def _unfamiliar(self) -> list[list[int]]:
        """Those that are far from all levels found, and beat the last wanted one on the diagonal,
        or might with the help of the rest of the operator."""
        ranking, sector = self._ranking, self._ranking.operator.sector
        last = ranking.wanted[-1].pair.right.state
        limit = matrix_element(last, BlockMpo(self._diagonal, sector), last).real - ranking.tolerances.value
        profiles, chosen = [site_probabilities(level.pair.right.state) for level in ranking.levels], []
        for entry, configuration in lowest_configurations(self._diagonal, sector):
            surprises = [sum(p[i] < _IMPROBABLE for p, i in zip(profile, configuration)) for profile in profiles]
            if min(surprises) >= 2 and (entry < limit or entry - self._reach(configuration) < ranking.border):
                chosen.append(configuration)
        return chosen

    def _reach(self, configuration: list[int]) -> float:
        """How far from its entry the level that it leads to may lie."""
        side = self._ranking.operator.right
        return spread(side.approximations.rough.operator, configuration_state(configuration, side.sector))
