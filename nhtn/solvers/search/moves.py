"""Starts for further levels, made by moving a particle in the levels already found."""

from __future__ import annotations

import numpy as np

from ...networks.excitations import Excitations
from ...networks.measures import overlap
from ...networks.state import State
from ...sweeps.two_site import Deflation
from ..refine.eigenpair import Eigenpair
from .ranking import Ranking
from .rough_solve import MOVE

_MOST_TRIED = 24
# A prediction is rough, so it is followed up even if it seems this far behind.
_BENEFIT_OF_DOUBT = 0.3


class MoveStarts:
    origin = MOVE

    def __init__(self) -> None:
        self._known: list[tuple[Eigenpair, complex, Excitations]] = []
        self._exhausted_for = -1

    def _excitations(self, pair: Eigenpair, count: int) -> Excitations:
        """Its untried ones, worked out again if the level has moved."""
        for known, value, excitations in self._known:
            if known is pair and abs(value - pair.value) < 1e-3:
                return excitations
        side = pair.right.side
        excitations = Excitations(side.mpo, side.sector, pair.right.state, side.is_hermitian, count)
        self._known.append((pair, pair.value, excitations))
        return excitations

    def is_pending(self, ranking: Ranking) -> bool:
        return self._exhausted_for != ranking.newest_wanted and MOVE not in ranking.failed_origins()

    def take(self, ranking: Ranking, rng: np.random.Generator) -> State | None:
        """The start with the smallest expected real part that is not among the levels found."""
        sources = [(c.pair.value, self._excitations(c.pair, ranking.k + 2)) for c in ranking.wanted]
        found, limit = [c.pair.right.state for c in ranking.candidates], ranking.border + _BENEFIT_OF_DOUBT
        orthonormal = Deflation(found, 1.0).mixing()
        for _ in range(_MOST_TRIED):
            heads = [((value + source.moves[0][0]).real, source) for value, source in sources if source.moves]
            expected, source = min(heads, key=lambda head: head[0], default=(limit, None))
            if source is None or expected > limit:
                break
            state = source.state(source.moves.pop(0)[1])
            if state and np.linalg.norm(orthonormal @ [overlap(state, other) for other in found]) ** 2 < 0.9:
                return state
        self._exhausted_for = ranking.newest_wanted
        return None
