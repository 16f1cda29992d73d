"""Random starts: the independent ones that vote on the level, and the spare ones that measure its gap."""

from __future__ import annotations

from numpy.random import Generator

from ...networks.state import random_state
from ...operators.sector import Sector
from ..verdict.evidence import AGREEING
from ..verdict.gaps import CLOSE, is_resolved_gap
from ..verdict.order import SETTLED, SHARP
from .candidate import Candidate
from .moves import MoveStarts
from .rough_solve import LEAN
from .sectors import SectorStarts
from .starts import CONFIGURATION, GIVEN, MOVE, RANDOM, SECTOR, Start
from .walks import Walks

_BOND = 8
# Levels in a cluster around the wanted ones, beyond which no gap is looked for.
_LARGEST_CLUSTER = 5
# Close levels whose distances are within this factor form a band, and no wider gap is to be had past a few of them.
_BAND_RATIO = 30
# For each wanted level. One that falls back on a known level is tried again.
_MOST_SPARES = 12


class RandomStarts:
    """The first leans on the Hermitian part. Later ones would end in the same place if they did so too, so they lean
    on that of the operator turned by a random angle, to either side in turn."""

    def __init__(self, walks: Walks, moves: MoveStarts, sectors: SectorStarts, max_bond: int) -> None:
        self._sectors = sectors
        self._walks, self._ranking, self._moves, self._max_bond = walks, walks.ranking, moves, max_bond

    def _wanted_count(self) -> int:
        ranking, walks = self._ranking, self._walks
        if not walks.log:
            return 1
        if walks.is_running(GIVEN, SECTOR, CONFIGURATION) or not all(x.can_be_avoided for x in self._earlier()):
            return 0
        if any(x.origin == RANDOM and not x.has_ended and x.deflated < ranking.k for x in walks.log):
            return 0
        if len(ranking.levels) < ranking.k:
            return int(not (self._moves.is_due() or any(not attempt.has_ended for attempt in walks.log)))
        tally = walks.tally()
        # Where sweeps disagree, the walks come first: they may yet bring the starts together.
        if tally.dissents and (walks.is_running(MOVE) or self._moves.is_due()):
            return 0
        return tally.starts_wanted(tally.dissents > 0 and self._moves.are_ruled_out())

    def _earlier(self) -> list[Candidate]:
        return self._ranking.levels[: self._ranking.k - 1]

    def is_due(self) -> bool:
        return self._wanted_count() > 0

    def take(self, rng: Generator) -> list[Start]:
        ranking, earlier = self._ranking, self._earlier()
        tried, starts = sum(x.origin == RANDOM and x.deflated < ranking.k for x in self._walks.log), []
        # With blocks, and where it can agree. The other sectors have starts of their own.
        sector = (
            self._sectors.sector_of(ranking.levels[0]) if ranking.levels and ranking.k == 1 else ranking.operator.sector
        )
        for number in range(tried, tried + self._wanted_count()):
            is_tilted = (
                number > 0 and len(ranking.levels) >= ranking.k and ranking.point is None and not ranking.descends
            )
            tilt = (-1) ** number * rng.uniform(0.5, 1.2) * is_tilted
            starts.append(random_start(sector, self._max_bond, earlier, rng, tilt))
        return starts


class SpareStarts:
    """Kept clear of the wanted levels, one ends on the next level, unless that beats them. While all such lie in a
    cluster around the wanted ones, another is kept clear of those too."""

    def __init__(self, walks: Walks, moves: MoveStarts, max_bond: int) -> None:
        self._walks, self._ranking, self._moves, self._max_bond = walks, walks.ranking, moves, max_bond

    def is_running(self) -> bool:
        return any(x.origin == RANDOM and not x.has_ended and x.deflated >= self._ranking.k for x in self._walks.log)

    def is_needed(self) -> bool:
        ranking, tol = self._ranking, self._ranking.tolerances.value
        tried = sum(x.origin == RANDOM and x.deflated >= ranking.k for x in self._walks.log)
        if len(ranking.levels) < ranking.k or tried >= _MOST_SPARES * ranking.k:
            return False
        if ranking.knows_all() or all(level.is_exact for level in ranking.wanted):
            return False
        if self.is_among_look_alikes():
            return True
        distances = sorted(map(ranking.distance, ranking.gap_levels()))
        if len(distances) >= _LARGEST_CLUSTER:
            return False
        if distances and distances[-1] > CLOSE:
            return self._has_found_only_mixtures()
        is_band = len(distances) >= 2 and distances[-2] > max(tol, distances[-1] / _BAND_RATIO)
        return not is_band or any(level.pair.has_stalled() for level in ranking.wanted)

    def is_among_look_alikes(self) -> bool:
        """Starts and moves cannot choose among such levels, as those of many bosons in two similar orbitals are. Spare
        starts use them up, but may skip one, so several have to end elsewhere."""
        ranking, found = self._ranking, self._ranking.gap_levels()
        cluster, others = ranking.wanted, [x for x in ranking.spares if x in found or x.pair.residual <= SETTLED]
        for member in cluster:
            cluster += [x for x in others if x not in cluster and ranking.look_alike(x, member)]
        return len(cluster) > ranking.k and sum(level not in cluster for level in found) < AGREEING

    def _has_found_only_mixtures(self) -> bool:
        """While a settled level can get no further without its gap, and a few more tries may yet end on one."""
        ranking, found = self._ranking, self._ranking.gap_levels()
        is_mixed = all(
            x.has_failed_to_settle and not is_resolved_gap(ranking.distance(x), x.pair.right.residual) for x in found
        )
        is_stuck = any(x.pair.has_stalled() and x.pair.residual < SHARP for x in ranking.wanted)
        return is_mixed and is_stuck and len(found) < AGREEING

    def is_due(self) -> bool:
        if not self.is_needed() or self.is_running() or self._walks.is_running(SECTOR):
            return False
        # A level that walks may yet leave behind needs no gap.
        is_walking = self._walks.tally().dissents and (self._walks.is_running(MOVE) or self._moves.is_due())
        return not is_walking and all(level.can_be_avoided for level in self._deflated())

    def _deflated(self) -> list[Candidate]:
        return self._ranking.wanted + self._ranking.gap_levels()

    def take(self, rng: Generator) -> list[Start]:
        return [random_start(self._ranking.operator.sector, self._max_bond, self._deflated(), rng)]


def random_start(sector: Sector, max_bond: int, deflated: list[Candidate], rng: Generator, tilt: float = 0.0) -> Start:
    state = random_state(sector, min(_BOND, max_bond), rng)
    return Start(RANDOM, state, LEAN, tuple(level.number for level in deflated), tilt, sector=sector)
