"""The search for the slowest modes of a Lindbladian, in which every start is a decay.

A Lindbladian's spectrum is long and thin, so that its Hermitian part, local steps in imaginary time and particle–hole
excitations all mislead. Its own evolution does not.
"""

from __future__ import annotations

from collections.abc import Sequence

from numpy.random import Generator

from ..eigen.refine.eigenpair import Eigenpair
from ..eigen.search import votes
from ..eigen.search.level import Level
from ..eigen.search.pool import Pool
from ..eigen.search.search import Search
from ..eigen.search.solving import deflated_states, first_state
from ..eigen.search.starts import EVOLVED, GIVEN, Start
from ..eigen.verdict import evidence, order
from ..networks import measures
from ..networks.state import State
from .decay import Decay

_ONLY_THE_STEADY_STATE = "The search ended on the steady state: try another seed."
_TOO_SLOW = "A start did not come down to a few modes in time, as where the gap is tiny: try a shorter chain."


class DecaySearch(Search):
    """`steady` holds the identity, if that lies in the sector. A start that was cut off has no overlap left."""

    def __init__(self, pool: Pool, max_bond: int, given: State | None, steady: Sequence[State]) -> None:
        super().__init__(pool, max_bond, given)
        self._steady, self._origin = steady, pool.operator.frame.value(0)
        self._decays: dict[Start, Decay] = {}

    def _solved(self, start: Start, rng: Generator) -> Level | None:
        if start.kind == GIVEN:
            return super()._solved(start, rng)
        pool = self.pool
        if start not in self._decays:
            pair = Eigenpair.starting_from(pool.operator, first_state(start, pool, self.max_bond, rng), self.max_bond)
            self._decays = {start: Decay(pair, self._origin, self._steady, start.steps)}
        decay, pair = self._decays[start], self._decays[start].pair
        is_over = decay.advance(deflated_states(start, pool), rng)
        start.state, start.steps = pair.right.state, decay.count
        if not is_over:
            return None
        pair.right.measure(pair.value)
        start.level, start.value, start.error = len(pool.starts), pair.value, decay.error
        start.overlap = float(not decay.is_late)
        return Level(start.level, pair, decay.error, is_diagonalised=bool(decay.exact_error))

    def sweep(self, rng: Generator) -> str:
        """A level may turn out to be the steady state, and is then dropped unless it is the only one."""
        stage, levels = super().sweep(rng), self.pool.levels
        levels[:] = [level for level in levels if not self._is_steady(level)] or levels[:1]
        return stage

    def _is_steady(self, level: Level) -> bool:
        pair = level.pair
        weight = sum(abs(measures.overlap(state, pair.right.state)) ** 2 for state in self._steady)
        errors = pair.right.residual + level.value_error([])
        return weight > order.SAME_LEVEL and order.may_be_same_value(abs(pair.value - self._origin), errors)

    def _was_cut_off(self) -> bool:
        return any(start.kind == EVOLVED and not start.overlap for start in self.pool.starts)

    def _may_go_on(self) -> bool:
        return super()._may_go_on() and not self._was_cut_off()

    def _to_fill(self) -> Start | None:
        is_short = len(self.pool.levels) < self.pool.k and len(self.pool.starts) < evidence.MOST_STARTS * self.pool.k
        return self._voter() if is_short else None

    def _voter(self) -> Start:
        return Start(EVOLVED, deflated=tuple(level.number for level in self.pool.levels[: self.pool.k - 1]))

    def _challenger(self) -> None:
        return None

    def _to_confirm(self) -> Start | None:
        tally = votes.tally(self.pool)
        missing = evidence.AGREEING + 2 * tally.evolved_elsewhere - tally.evolved
        return self._voter() if 0 < missing <= evidence.MOST_STARTS - tally.starts else None

    def _for_gap(self) -> Start | None:
        return None if all(level.is_exact for level in self.pool.wanted) else super()._for_gap()

    def _are_ruled_out(self) -> bool:
        return False

    def _has_look_alikes(self) -> bool:
        return False

    def _toward_ties(self) -> None:
        return None

    def evidence(self) -> tuple[str, str]:
        if any(map(self._is_steady, self.pool.wanted)):
            return evidence.UNCONFIRMED, _ONLY_THE_STEADY_STATE
        return (evidence.UNCONFIRMED, _TOO_SLOW) if self._was_cut_off() else super().evidence()
