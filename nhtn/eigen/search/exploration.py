"""Finding the levels of a large sector: starts of every kind, each taken to a level by a rough solve."""

from __future__ import annotations

import math

from numpy.random import Generator

from ...networks.state import State, without_charges
from ...runs.settings import MPS
from ...sweeps.two_site import Deflation
from ..progress import Progress
from ..refine.eigenpair import Eigenpair
from ..verdict import evidence, gaps, messages, order
from ..verdict.evidence import CONFIRMED, UNCONFIRMED
from .candidate import Candidate
from .configurations import ConfigurationStarts
from .moves import MoveStarts
from .random_starts import RandomStarts, SpareStarts
from .ranking import Place, Ranking
from .rearrangements import RearrangementStarts
from .rough_solve import HOLD, RoughSolve
from .sectors import SectorStarts
from .starts import GIVEN, MOVE, NOWHERE, RANDOM, SECTOR, Attempt, Start, Starts, as_table, from_table
from .walks import Walks


class Exploration:
    """`running` holds the candidates whose rough solves are under way. `log` has an entry for every start."""

    method = MPS
    _move_starts, _spare_starts, _tries_configurations = MoveStarts, SpareStarts, True

    def __init__(self, ranking: Ranking, max_bond: int, given: State | None) -> None:
        self.ranking, self._max_bond = ranking, max_bond
        self.running: list[Candidate] = []
        self.log: list[Attempt] = []
        self._walks = walks = Walks(ranking, self.log)
        self._moves = moves = self._move_starts(walks)
        self._spares = self._spare_starts(walks, moves, max_bond)
        self._sectors = sectors = SectorStarts(walks, max_bond)
        configurations = ConfigurationStarts(walks, moves)
        classical: list[Starts] = [configurations, RearrangementStarts(walks, moves, configurations)]
        self._kinds: list[Starts] = [
            moves,
            *classical * self._tries_configurations,
            sectors,
            RandomStarts(walks, moves, sectors, max_bond),
            self._spares,
        ]
        if given:
            self._begin(Start(GIVEN, given, HOLD))

    def _rough_solve(self, pair: Eigenpair, stage: str | None, tilt: float) -> RoughSolve:
        return RoughSolve(pair, stage, self.ranking.point, tilt)

    def progress(self) -> Progress:
        return Progress([level.saved() for level in self.ranking.levels + self.running], {"starts": as_table(self.log)})

    def restore(self, progress: Progress) -> None:
        ranking, operator = self.ranking, self.ranking.operator
        if "starts" not in progress.tables:
            # It comes from the matrix of the sector, which is no evidence of sweeps.
            return
        self.log[:] = from_table(progress.tables["starts"])
        levels = [
            Candidate.restored(operator.within(saved.sector), saved, self._max_bond, self._rough_solve)
            for saved in progress.levels
        ]
        self.running = [level for level in levels if level.rough.stage]
        ranking.levels = [level for level in levels if not level.rough.stage]

    def _is_held_up(self) -> bool:
        """While the first level's own error covers the spectrum, or no start settles, no search could add anything."""
        ranking = self.ranking
        if not ranking.levels:
            return False
        first = ranking.levels[0]
        if len(self.log) == 1 and not (first.is_refined or first.is_exact or ranking.operator.frame.hermitian):
            return True
        if (
            evidence.nothing_settles([level.pair.residual for level in ranking.levels])
            and self._walks.tally().sweeps_disagree
        ):
            return True
        return first.is_refined and evidence.is_lost(
            first.pair.figures, ranking.error(first), len(self._walks.independent())
        )

    def _can_begin(self) -> bool:
        ranking = self.ranking
        floor = max(
            (x.pair.residual for x in ranking.wanted if x.pair.right.is_full and x.pair.has_stalled()), default=0
        )
        return (
            len(self.log) < ranking.k * evidence.most_attempts(floor, ranking.tolerances.value)
            and not self._is_held_up()
        )

    def _due(self) -> Starts | None:
        """What holds the search up in one hidden sector says nothing about the others."""
        kinds = self._kinds if self._can_begin() else [self._sectors]
        return next((kind for kind in kinds if kind.is_due()), None)

    def is_finished(self) -> bool:
        return not (self.running or self._due())

    def is_about_to_improve(self) -> bool:
        return self._moves.is_about_to_improve()

    def is_walking(self) -> bool:
        return self._walks.is_running(MOVE) or (self._can_begin() and self._moves.is_due())

    def predicted_before(self, key: float) -> int:
        """How many moves from the first level are predicted to end ahead of `key`."""
        return sum(self._moves.outlook(level).count_before(key) for level in self.ranking.levels[:1])

    def expects_gap(self) -> bool:
        ranking = self.ranking
        return self._spares.is_running() or len(ranking.levels) < ranking.k or self._spares.is_needed()

    def sweep(self, rng: Generator) -> bool:
        """Whether any vector was swept."""
        while kind := self._due():
            for start in kind.take(rng):
                self._begin(start)
        ranking, swept = self.ranking, list(self.running)
        for candidate in swept:
            deflated = [level.pair.left_state for level in ranking.levels if level.number in candidate.clear_of]
            deflation = Deflation(deflated, ranking.weight) if deflated else Deflation()
            is_rival = candidate.origin == SECTOR or len(deflated) >= ranking.k
            candidate.rough.advance(deflation, rng, ranking.border if is_rival else math.inf)
            if candidate.rough.stage and self._has_arrived(candidate):
                candidate.rough.finish()
            if candidate.rough.stage is None:
                self._land(candidate)
        return bool(swept)

    def _has_arrived(self, candidate: Candidate) -> bool:
        """At a level that is known, so that further sweeps would tell nothing."""
        ranking, pair = self.ranking, candidate.pair
        others = [level for level in ranking.levels if level.number not in candidate.clear_of]
        nearest = min(others, key=lambda level: abs(level.pair.value - pair.value), default=None)
        blur = candidate.rough.change + pair.right.discarded**0.5
        if nearest is None or abs(nearest.pair.value - pair.value) > order.CERTAIN * blur:
            return False
        state = pair.right.state if pair.operator is ranking.operator else without_charges(pair.right.state)
        return nearest.makes_up(state, evidence.ARRIVED)

    def _begin(self, start: Start) -> None:
        ranking = self.ranking
        operator = ranking.operator.within(start.sector or ranking.operator.sector)
        pair = Eigenpair.starting_from(operator, start.state, self._max_bond)
        rough = self._rough_solve(pair, start.stage, start.tilt)
        self.running.append(Candidate(len(self.log), start.origin, rough, start.clear_of))
        self.log.append(
            Attempt(start.origin, start.source, start.predicted, len(start.clear_of), charge=operator.sector.total)
        )

    def _land(self, candidate: Candidate) -> None:
        ranking, attempt, pair = self.ranking, self.log[candidate.number], candidate.pair
        self.running.remove(candidate)
        attempt.level, attempt.value, attempt.error = candidate.number, pair.value, candidate.rough.error
        attempt.kept = candidate.rough.kept
        if pair.operator is not ranking.operator:
            pair.operator, pair.right.side = ranking.operator, ranking.operator.right
            pair.right.state = without_charges(pair.right.state)
        if attempt.origin == RANDOM:
            candidate.beyond = list(candidate.clear_of)
        if twin := ranking.twin_of(candidate):
            self._merge(candidate, twin)
        else:
            ranking.insert(candidate)

    def merge_twins(self, swept: list[Candidate]) -> None:
        """Refinement may show that two levels are one."""
        levels = self.ranking.levels
        for level in swept:
            if level in levels and (twin := self.ranking.twin_of(level)):
                kept, lost = sorted((level, twin), key=lambda x: (not x.is_refined, x.pair.residual))
                first, second = sorted(map(levels.index, (level, twin)))
                levels[first] = kept
                del levels[second]
                self._merge(lost, kept)
            elif level.beyond and level.has_failed_to_settle:
                self._hand_on_gap(level)

    def _hand_on_gap(self, mixture: Candidate) -> None:
        """A free search that never settles locates the next level only to within its residual. Of the settled levels
        that close, the one that leaves the least gap stands for it."""
        ranking, pair = self.ranking, mixture.pair
        heirs = [
            spare
            for spare in ranking.spares
            if spare.pair.residual <= order.SETTLED
            and spare.number not in mixture.beyond
            and abs(spare.pair.value - pair.value) <= pair.residual
        ]
        if heirs:
            heir = min(heirs, key=ranking.distance)
            heir.beyond, mixture.beyond = sorted({*heir.beyond, *mixture.beyond}), []

    def _merge(self, lost: Candidate, kept: Candidate) -> None:
        # A start whose deflation has failed tells nothing about the gap.
        if not lost.was_kept_from(kept):
            kept.beyond = sorted({*kept.beyond, *lost.beyond})
            kept.clear_of = sorted({*kept.clear_of, *lost.clear_of})
        for attempt in self.log:
            attempt.level = kept.number if attempt.level == lost.number else attempt.level
            attempt.source = NOWHERE if attempt.source == lost.number else attempt.source
        for level in self.ranking.levels + self.running:
            for numbers in level.clear_of, level.beyond:
                renamed = (kept.number if number == lost.number else number for number in numbers)
                numbers[:] = [number for number in renamed if number != level.number]

    def evidence(self) -> tuple[str, str]:
        """What the search amounts to, and what is missing if it confirms nothing."""
        ranking = self.ranking
        if len(ranking.levels) < ranking.k or not self.is_finished():
            return UNCONFIRMED, messages.SEARCH_UNFINISHED
        if self._is_held_up():
            return UNCONFIRMED, messages.NO_SEARCH
        tally, are_moves_ruled_out = self._walks.tally(), self._moves.are_ruled_out()
        if not tally.is_confirmed(are_moves_ruled_out) or not self._can_begin():
            return UNCONFIRMED, messages.doubt_of_search(tally, are_moves_ruled_out)
        if self._spares.is_among_look_alikes():
            return UNCONFIRMED, messages.LOOK_ALIKES
        # Where sweeps can be trusted, a start that never settled has simply failed to find a better level.
        rivals = [x for x in ranking.spares if not (tally.sweeps_agree and self._is_no_level(x))]
        # One that lies within the level's own error changes nothing.
        error = ranking.wanted[-1].value_error(ranking.gaps(ranking.wanted[-1]))
        if any(ranking.place(rival) is Place.OPEN and ranking.distance(rival) > error for rival in rivals):
            return UNCONFIRMED, messages.TOO_CLOSE_TO_CALL
        return CONFIRMED, ""

    def _is_no_level(self, spare: Candidate) -> bool:
        """In a narrow band a residual far below a coupling can still mean that. It shows where sweeps have stalled
        with bond to spare, behind the wanted levels and closer to them than that residual."""
        ranking, pair = self.ranking, spare.pair
        is_stuck = pair.has_stalled() and not pair.right.is_full and ranking.key(pair.value) > ranking.border
        return pair.residual > order.SETTLED or (
            is_stuck and not gaps.is_resolved_gap(ranking.distance(spare), pair.residual)
        )

    def error_floor(self, level: Candidate) -> float:
        return 0.0
