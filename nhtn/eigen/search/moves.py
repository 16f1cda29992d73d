"""Starts that are made by moving particles in a level, and that come with a predicted eigenvalue."""

from __future__ import annotations

from numpy.random import Generator

from ...networks.state import State
from ..verdict.evidence import LEAST_MOVES, MOST_MOVES, MOST_MOVES_IF_HERMITIAN, SAME_LEVEL, UNMOVED, missing_moves
from ..verdict.order import SETTLED
from .candidate import Candidate
from .outlook import Option, Outlook
from .rough_solve import HOLD
from .starts import CONFIGURATION, GIVEN, MOVE, NOWHERE, RANDOM, SECTOR, Attempt, Start
from .walks import Walks

# Moves that are followed side by side. Fewer would lengthen the history, and more would learn less from each other.
_BATCH = 3


class MoveStarts:
    """Walks each independent start on until no move is predicted to improve it. From the wanted levels it also
    follows the moves that are predicted to fall short, as far as predictions have been seen to err."""

    def __init__(self, walks: Walks) -> None:
        self._walks, self._ranking, self._log = walks, walks.ranking, walks.log
        self._outlooks: dict[Candidate, Outlook] = {}

    def outlook(self, level: Candidate) -> Outlook:
        if level in self._outlooks and not self._outlooks[level].is_current():
            del self._outlooks[level]
            for attempt in self._from([level]):
                attempt.source = NOWHERE
        if level not in self._outlooks:
            self._outlooks[level] = Outlook(level, self._ranking)
        return self._outlooks[level]

    def _from(self, levels: list[Candidate]) -> list[Attempt]:
        numbers = [level.number for level in levels]
        return [attempt for attempt in self._log if attempt.origin == MOVE and attempt.source in numbers]

    def _unmeasured(self, level: Candidate) -> int:
        record = self.outlook(level).record(self._from([level]))
        return missing_moves(len(record.measured), len(record.slipped))

    def _untried(self, levels: list[Candidate]) -> list[Option]:
        options = [option for level in levels for option in self.outlook(level).options(self._from([level]))]
        return sorted(options, key=lambda option: option.key)

    def _trusts_sweeps(self) -> bool:
        """Then moves only have to find a distant well."""
        tally = self._walks.tally()
        return self._ranking.point is None and (tally.sweeps_agree or not tally.dissents)

    def _promising(self) -> list[Option]:
        """The untried moves from the wanted levels that have to be followed."""
        ranking, options = self._ranking, self._untried(self._ranking.wanted)
        if len(ranking.levels) < ranking.k:
            return options[: ranking.k - len(ranking.levels)]
        if ranking.point is not None:
            return sorted((x for level in ranking.wanted for x in self._toward_point(level)), key=lambda x: x.key)
        leaders = {level.number for level in ranking.wanted}
        made = [x for x in self._from(ranking.wanted) if x.level != NOWHERE or not x.has_ended]
        led_away, border = sum(attempt.level not in leaders for attempt in made), ranking.border
        if self._trusts_sweeps():
            missing = 1 - (len(made) if ranking.k == 1 else led_away)
            return [x for i, x in enumerate(options) if i < missing or 2 * x.key - x.best_case < border]
        return [x for i, x in enumerate(options) if i < LEAST_MOVES - led_away or x.best_case < border]

    def _toward_point(self, level: Candidate) -> list[Option]:
        """A slip measures no prediction, so others are followed in its place, while one round could make up for it."""
        missing = self._unmeasured(level)
        count = missing if missing <= LEAST_MOVES else 0
        return [x for i, x in enumerate(self._untried([level])) if i < count or x.best_case < self._ranking.border]

    def are_ruled_out(self) -> bool:
        ranking = self._ranking
        if ranking.point is not None:
            # No distance is negative, so that any other level could only tie.
            if ranking.border <= ranking.tolerances.value:
                return True
            if any(map(self._unmeasured, ranking.wanted)):
                return False
        slipped = (x for level in ranking.wanted for x in self.outlook(level).options(self._from([level]), True))
        if self._promising() or any(option.best_case < ranking.border for option in slipped):
            return False
        if self._walks.unrefuted_lead(ranking.wanted) > 0:
            return False
        return not any(self.outlook(x).reaches_past(self._untried([x])) for x in ranking.wanted)

    def _has_room(self) -> bool:
        k = self._ranking.k
        most = MOST_MOVES_IF_HERMITIAN if self._ranking.descends else MOST_MOVES
        return len(self._from(self._ranking.wanted)) < most + k * k

    def is_about_to_improve(self) -> bool:
        ranking = self._ranking
        running = [attempt for attempt in self._log if attempt.origin == MOVE and not attempt.has_ended]
        is_first_try = len(self._from(ranking.wanted)) <= 1
        return ranking.k == 1 and is_first_try and any(ranking.key(x.predicted) < ranking.border for x in running)

    def _toward_ties(self) -> list[Option]:
        """Where the bond cannot hold the last wanted level, the moves to levels that may tie with it."""
        ranking = self._ranking
        if not ranking.seeks_lighter_tie():
            return []
        last = ranking.wanted[-1:]
        return self._untried(last)[: max(2 * _BATCH - len(self._from(last)), 0)][:_BATCH]

    def _options(self) -> list[Option]:
        ranking, walks = self._ranking, self._walks
        if not ranking.levels or walks.is_running(MOVE, SECTOR):
            return []
        options = self._promising() if self._has_room() else []
        if options and ranking.k == 1:
            is_ahead = options[0].key < ranking.border and len(self._from(ranking.wanted)) < 2
            options = options[: 1 if is_ahead or self._trusts_sweeps() else _BATCH]
            # Starts that are under way may yet find a better level to move from.
            options *= is_ahead or not walks.is_running(GIVEN, RANDOM, CONFIGURATION)
        options = options[: max(_BATCH, ranking.k - len(ranking.levels))] or self._toward_ties()
        for end in dict.fromkeys(walks.end_of(level) for _, level in walks.independent()):
            # One that may yet tie has to be refined anyway, and that may show that its start has arrived.
            if not (walks.is_goal(end) or ranking.is_undecided(end)) and len(self._from([end])) < LEAST_MOVES:
                options += [x for x in self._untried([end])[:1] if x.best_case < ranking.key(end.pair.value)]
        return options

    def is_due(self) -> bool:
        return bool(self._options())

    def take(self, rng: Generator) -> list[Start]:
        ranking, starts = self._ranking, []
        for option in self._options():
            source, predicted = option.source, option.predicted
            state = self.outlook(source).state(option)
            known = state and self._level_holding(state, option)
            if state is None or known:
                level = known.number if known else NOWHERE
                self._log.append(Attempt(MOVE, source.number, predicted, 0, level, predicted, error=0.0))
                continue
            # Sweeps that descend would slide back to the wanted levels, and others may slide back to their source.
            leaders = ranking.levels[: ranking.k - (source not in ranking.wanted)]
            is_known = source.can_be_avoided and source.pair.residual < SETTLED
            deflated = tuple(x.number for x in leaders if ranking.descends or (x is source and is_known))
            starts.append(Start(MOVE, state, HOLD, deflated, 0.0, source.number, predicted))
        return starts

    def _level_holding(self, state: State, option: Option) -> Candidate | None:
        """Sweeps would end on it. They are kept clear of the source, and so would follow what little else there is."""
        nearest = sorted(self._ranking.levels, key=lambda level: abs(level.pair.value - option.predicted))[:8]
        return next((x for x in nearest if x.makes_up(state, UNMOVED if x is option.source else SAME_LEVEL)), None)
