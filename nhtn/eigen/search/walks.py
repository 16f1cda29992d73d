"""Where the independent starts have ended, counting the moves that lead on from level to level."""

from __future__ import annotations

from ..verdict import order
from ..verdict.evidence import HELD, Tally
from .candidate import Candidate
from .ranking import Place, Ranking
from .starts import CONFIGURATION, GIVEN, MOVE, RANDOM, REARRANGEMENT, Attempt


class Walks:
    """The level to confirm is the last wanted one. A start that passes it by, while kept clear of all earlier ones,
    would have found any level that is missing before it."""

    def __init__(self, ranking: Ranking, log: list[Attempt]) -> None:
        self.ranking, self.log = ranking, log

    def is_running(self, *origins: str) -> bool:
        return any(attempt.origin in origins and not attempt.has_ended for attempt in self.log)

    def end_of(self, level: Candidate) -> Candidate:
        """Step to the best level that a move connects it with, for as long as that is better."""
        links = [{attempt.source, attempt.level} for attempt in self.log if attempt.origin in (MOVE, REARRANGEMENT)]
        levels = self.ranking.levels
        for better in levels[: levels.index(level)]:
            if {better.number, level.number} in links:
                return self.end_of(better)
        return level

    def independent(self) -> list[tuple[Attempt, Candidate]]:
        """The starts that could have ended on the last wanted level, with the levels that they fell on.

        One that got there while an earlier level was open to it has skipped that, and vouches for nothing.
        """
        k, levels = self.ranking.k, self.ranking.levels
        places = {level.number: place for place, level in enumerate(levels)}
        return [
            (attempt, levels[place])
            for attempt in self.log
            if attempt.origin in (GIVEN, RANDOM, CONFIGURATION)
            and (place := places.get(attempt.level, -1)) >= (0 if attempt.origin == CONFIGURATION else k - 1)
            and (attempt.deflated < k or place == k - 1)
            and not (attempt.origin == RANDOM and attempt.deflated < k - 1 and self.is_goal(levels[place]))
        ]

    def is_goal(self, level: Candidate) -> bool:
        return level in self.ranking.wanted or self.ranking.place(level) is Place.TIED

    def _fell_on_goal(self, attempt: Attempt, level: Candidate) -> bool:
        """A rough solve cannot choose between levels closer than its own error, provided that all those are known."""
        if self.is_goal(level):
            return True
        goal = self.ranking.wanted[-1]
        apart, horizon = abs(level.pair.value - goal.pair.value), self.ranking.horizon(goal)
        return order.is_within_resolution(apart, attempt.error, horizon)

    def unrefuted_lead(self, levels: list[Candidate]) -> float:
        """The most by which a move from these leading levels was predicted to beat the last, and then slipped.
        In a direction a slip counts as a miss, but cannot refute that."""
        key, leaders = self.ranking.key, {level.number for level in levels}
        slips = (attempt for attempt in self.log if attempt.source in leaders and attempt.kept < HELD)
        return max((key(levels[-1].pair.value) - key(slip.predicted) for slip in slips), default=0.0)

    def _has_dissenting_move(self) -> bool:
        """Among ties, predictions are often ahead by less than a rough solve could tell."""
        ranking = self.ranking
        lead = self.unrefuted_lead(ranking.levels[:1])
        return ranking.point is None and lead > order.SETTLED * ranking.scale

    def tally(self) -> Tally:
        starts = [(attempt, level, self._fell_on_goal(attempt, level)) for attempt, level in self.independent()]
        others = [(attempt, level) for attempt, level, fell in starts if not fell]
        strays = sum(attempt.origin == RANDOM and not self.ranking.is_undecided(level) for attempt, level in others)
        return Tally(
            starts=len(starts),
            arrived=sum(fell or self.is_goal(self.end_of(level)) for _, level, fell in starts),
            fell=sum(fell and attempt.origin != CONFIGURATION for attempt, _, fell in starts),
            dissents=strays + self._has_dissenting_move(),
            undecided=sum(self.ranking.is_undecided(level) for _, level in others),
            is_hermitian=self.ranking.descends,
            is_near_a_point=self.ranking.point is not None,
        )
