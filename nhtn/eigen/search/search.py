"""The search for the first k levels by sweeps. docs/method.md has it in pseudocode."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

from numpy.random import Generator

from ...networks.measures import matrix_element
from ...networks.state import State
from ..progress import Progress, SavedLevel, SavedVector
from ..refine.eigenpair import Eigenpair
from ..verdict import evidence, messages
from ..verdict.evidence import CONFIRMED, UNCONFIRMED, Tally
from . import gap_starts, refining, votes
from .classical import ClassicalStarts
from .level import Level
from .particle_hole import ParticleHoleStarts
from .phases import SCOUT, Phases
from .pool import Place, Pool
from .refining import Job
from .sectors import SectorStarts
from .solving import solved
from .starts import EVOLVED, GIVEN, HERMITIAN, NOWHERE, Start, as_table, from_table


class Search(Phases):
    """`pending` holds the starts that have yet to end: the given ones, and an evolution that is under way."""

    def __init__(self, pool: Pool, max_bond: int, given: State | None = None) -> None:
        super().__init__(pool, max_bond)
        self.pending = [Start(GIVEN, given)] if given else []
        self.particle_hole, self._sectors = ParticleHoleStarts(pool), SectorStarts(pool)
        self._classical = ClassicalStarts(pool, self.particle_hole)

    def phases(self) -> Iterator[Job | None]:
        pool = self.pool
        # 1. Fill the pool with k levels.
        yield self._trying(next(iter(self.pending), None) or self._sectors.propose() or self._to_fill())
        if self._may_go_on():
            # 2. Challenge them until they stay.
            yield refining.for_challenge(pool)
            yield refining.for_ranking(pool, [level for level in pool.extras if pool.lead(level) < 0])
            yield self._trying(self._challenger())
            # 3. Let independent starts vote.
            yield refining.for_ranking(pool, [end for _, end in votes.voters(pool)])
            yield self._trying(self._to_confirm())
            # 4. Rank all competitors, and measure the gap.
            yield refining.for_ranking(pool, pool.extras)
            yield self._trying(self._for_gap())
        yield refining.for_gaps(pool)
        # 5. Refine the wanted levels; or, if the bond cannot hold the last, a tie that it can.
        yield refining.for_delivery(pool)
        yield refining.for_lighter_tie(pool)
        yield self._trying(self._toward_ties())

    def _may_go_on(self) -> bool:
        """While the first level's own error covers the spectrum, no start could add anything."""
        return self._has_starts_left() and not self.pool.is_lost(self.pool.levels[0])

    def _has_starts_left(self) -> bool:
        return len(self.pool.starts) < evidence.MOST_ATTEMPTS * self.pool.k

    def _random(self, kind: str) -> Start:
        """Return a random start that could end on the last wanted level, in the leader's sector if that is hidden."""
        pool = self.pool
        sector = self._sectors.sector_of(pool.levels[0]) if pool.levels and pool.k == 1 else None
        start = Start(kind, deflated=tuple(level.number for level in pool.levels[: pool.k - 1]), sector=sector)
        if kind == EVOLVED:
            tally = votes.tally(pool)
            start.most_steps = evidence.evolution_time(pool.scale, tally.evolved_elsewhere + tally.undecided)
        return start

    def _to_fill(self) -> Start | None:
        pool = self.pool
        if len(pool.levels) >= pool.k or not self._has_starts_left():
            return None
        return (self.particle_hole.best(least=pool.k) if pool.levels else None) or self._random(HERMITIAN)

    def _challenger(self) -> Start | None:
        if start := self.particle_hole.best(least=1) or self._classical.unfamiliar_configuration():
            return start
        has_trap = not all(self.pool.is_goal(end) for _, end in votes.voters(self.pool))
        return self._classical.rearrangement() if has_trap else None

    def _to_confirm(self) -> Start | None:
        pool, tally = self.pool, votes.tally(self.pool)
        if tally.starts_agree:
            return None
        if tally.wants_warm_start or tally.is_unanimous:
            return self._random(HERMITIAN if tally.wants_warm_start else EVOLVED)
        # Starts disagree, so each goes on by a local search, and the leader's excitations have to be ruled out.
        ends = dict.fromkeys(votes.end_of_local_search(end, pool) for _, end in votes.voters(pool))
        steps = (self.particle_hole.improving(end) for end in ends if not pool.is_goal(end))
        if start := next(filter(None, steps), None) or self.particle_hole.not_ruled_out():
            return start
        are_ruled_out = self.particle_hole.are_ruled_out()
        if tally.wants_more_arrivals(are_ruled_out):
            if self._classical.may_help and tally.starts % 2:
                return self._classical.random_configuration()
            return self._random(HERMITIAN)
        # A competitor that never settles leaves local searches undecided, and only an evolution can dismiss it.
        is_decided = are_ruled_out and not any(x.has_failed_to_settle for x in self._too_close(tally))
        return self._random(EVOLVED) if tally.wants_evolution(is_decided) else None

    def _too_close(self, tally: Tally) -> list[Level]:
        """Return the competitors whose place is open, beyond the last wanted level's own error."""
        pool, error = self.pool, self.value_error(self.pool.wanted[-1])
        # Where starts agree, or an evolution does, a state that never settled has simply failed to find a better level.
        competitors = [x for x in pool.extras if x.is_settled or not (tally.starts_agree or tally.evolved)]
        return [x for x in competitors if pool.place(x) is Place.OPEN and pool.distance(x) > error]

    def _for_gap(self) -> Start | None:
        return gap_starts.propose(self.pool, self._has_look_alikes())

    def _toward_ties(self) -> Start | None:
        pool, last = self.pool, self.pool.wanted[-1]
        is_cramped = last.pair.right.is_full and pool.error(last) > pool.tolerances.value
        has_tie = any(pool.place(x) is Place.TIED and pool.distance(x) > pool.error(x) for x in pool.extras)
        return self.particle_hole.best(least=evidence.TOWARD_TIES) if is_cramped and has_tie else None

    def _trying(self, start: Start | None) -> Job | None:
        """Return the job that solves a start, or one that its deflation needs first."""
        if start is None:
            return None
        deflated = [level for level in self.pool.levels if level.number in start.deflated]
        return refining.for_deflation(self.pool, deflated) or partial(self._try, start)

    def _try(self, start: Start, rng: Generator) -> str:
        for known in self.pool.levels:
            known.refinement.free_environments()
        others = [other for other in self.pending if other is not start]
        if level := self._solved(start, rng):
            self.pending, start.state = others, None
            self._add(start, level)
        else:
            self.pending = [start, *others]
        return SCOUT

    def _add(self, start: Start, level: Level) -> None:
        """What an evolution leaves of a narrow band is a mixture of its levels, and no competitor."""
        pool = self.pool
        pool.add(start, level)
        is_behind = level in pool.extras and pool.lead(level) > 0
        if is_behind and evidence.is_unresolved(pool.distance(level), start.most_steps):
            pool.levels.remove(level)
            start.level = NOWHERE

    def _solved(self, start: Start, rng: Generator) -> Level | None:
        return solved(start, self.pool, self.max_bond, rng)

    def leading(self) -> list[Level]:
        """Before any start has ended, the one under way stands in. Where too few levels could be told apart, the last
        one stands for the rest."""
        pool = self.pool
        if pool.levels:
            return pool.wanted + pool.wanted[-1:] * (pool.k - len(pool.levels) if self.is_finished() else 0)
        states, operator = [start.state for start in self.pending[:1] if start.state], pool.operator
        levels = [Level(0, Eigenpair.starting_from(operator, state, self.max_bond), 1.0) for state in states]
        for level in levels:
            level.pair.value = matrix_element(states[0], operator.right.operator, states[0])
        return levels

    def evidence(self) -> tuple[str, str]:
        pool = self.pool
        if len(pool.levels) < pool.k or not (self.is_finished() and self._has_starts_left()):
            return UNCONFIRMED, messages.SEARCH_UNFINISHED
        if not self._may_go_on():
            return UNCONFIRMED, messages.NO_SEARCH
        tally = votes.tally(pool)
        if not (tally.starts_agree or tally.is_confirmed(are_ruled_out := self._are_ruled_out())):
            return UNCONFIRMED, messages.doubt_of_search(tally, are_ruled_out)
        if self._has_look_alikes():
            return UNCONFIRMED, messages.LOOK_ALIKES
        if self._too_close(tally):
            return UNCONFIRMED, messages.TOO_CLOSE_TO_CALL
        return CONFIRMED, ""

    def _are_ruled_out(self) -> bool:
        return self.particle_hole.are_ruled_out()

    def _has_look_alikes(self) -> bool:
        return gap_starts.is_among_look_alikes(self.pool)

    def progress(self) -> Progress:
        pool, pending = self.pool, []
        for start in self.pending:
            assert start.state
            sector = start.sector or pool.operator.sector
            pending.append(SavedLevel(0j, "pending", sector, {"right": SavedVector(start.state)}))
        tables = {"starts": as_table(pool.starts), "pending": as_table(self.pending)}
        return Progress([level.saved() for level in pool.levels] + pending, tables)

    def restore(self, progress: Progress) -> None:
        """What comes from the matrix of the sector is no evidence of sweeps, and is not taken up."""
        pool = self.pool
        if "pending" not in progress.tables:
            return
        pool.starts[:], self.pending = (from_table(progress.tables.get(name, {})) for name in ("starts", "pending"))
        count = len(progress.levels) - len(self.pending)
        pool.levels[:] = [Level.restored(pool.operator, saved, self.max_bond) for saved in progress.levels[:count]]
        for start, saved in zip(self.pending, progress.levels[count:]):
            is_hidden = pool.operator.within(saved.sector) is not pool.operator
            start.state, start.sector = saved.vectors["right"].state, saved.sector if is_hidden else None
        pool.update([])
