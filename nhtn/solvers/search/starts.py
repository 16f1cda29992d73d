"""What all kinds of start have in common."""

from __future__ import annotations

from typing import Protocol

from numpy.random import Generator

from ...networks.state import State, random_state
from .ranking import Ranking
from .rough_solve import RANDOM


class Starts(Protocol):
    """A source of states from which to look for a level that beats the wanted ones."""

    origin: str

    def is_pending(self, ranking: Ranking) -> bool:
        """Whether it may still have one."""

    def take(self, ranking: Ranking, rng: Generator) -> State | None: ...


class RandomStarts:
    origin = RANDOM

    def is_pending(self, ranking: Ranking) -> bool:
        return RANDOM not in ranking.failed_origins() or ranking.needs_more_spares()

    def take(self, ranking: Ranking, rng: Generator) -> State | None:
        return random_state(ranking.operator.sector, min(8, ranking.max_bond), rng)
