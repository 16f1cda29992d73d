"""When a level counts as the one that was asked for.

No local method can prove that. The evidence is that independent starts arrive at it, and that no move from it
leads further. The counts here are calibrated: with them no family in `benchmarks/calibration.py` ends on a wrong level.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from .errors import COST_OF_TRUNCATION, HEALTHY_OVERLAP, PairFigures

EXHAUSTIVE, CONFIRMED, UNCONFIRMED = "exhaustive", "confirmed", "unconfirmed"

# Starts that must agree. Sweeps of a Hermitian operator only ever descend toward its lowest level, so fewer do.
AGREEING, AGREEING_IF_HERMITIAN = 3, 2
# Each start that sweeps leave elsewhere takes this many more to outvote, so five of six must agree.
VOTES_PER_DISSENT = 2
# After this many starts without agreement, more would rather meet by chance than for a reason.
MOST_STARTS = 10
# Starts and moves for each wanted level, after which a walk through a dense spectrum is cut off; and the same once
# the bond leaves the leader this many times short of `tol`. These only limit the time: a cut-off run is unconfirmed.
MOST_ATTEMPTS, MOST_ATTEMPTS_IF_HOPELESS, HOPELESS = 160, 32, 1000
# A count from the edge toward a point is cut off at this many levels besides the wanted ones, or starts and moves.
MOST_COUNTED, MOST_ATTEMPTS_TO_COUNT = 12, 100
# The error of predictions is taken from at least this many moves.
LEAST_MOVES = 3
# If more moves than this are within that error, the predictions are too vague to rule the others out.
MOST_MOVES = 24
# For a Hermitian operator they are upper bounds, and sweeps descend from them, so a few of the best are enough.
MOST_MOVES_IF_HERMITIAN = 6
# A move that keeps less than this share of its start has slipped past its own level, and so has not ruled it out.
# Moves that hold keep over a half, and those that slip next to nothing.
HELD = 0.1
# A start has settled on a level if it holds this share of that level's vector.
SAME_LEVEL = 0.8
# With this share it need not even finish its sweeps.
ARRIVED = 0.9
# Two levels whose right vectors share more than this each pass for the level that makes up most of the other.
ALIKE = 0.5
# A move that leaves this share of its source has put the particles back where they were, within its own errors.
UNMOVED = 0.99
# A residual, in couplings, that chains within the bond's reach fall below within a few moves.
UNSETTLED = 0.1
# A residual, in couplings, below which a mode has been told from the others that are left of a decaying start. One-way
# baths move a mode by a thousand times its residual, and have rates that differ by a hundredth of a coupling.
RESOLVED = 1e-6
# Where truncation allows less, the share of its rate by which a mode may still change from one snapshot to the next.
STILL = 0.01
# A start has decayed into a span once less than this weight lies outside it, where it began with nearly all. Modes in
# the span are taken to outlast all others if they have lost less than half of that factor on the slowest.
LEFT_OUTSIDE = 1e-4
# In inverse couplings. This only limits the time: a search in which a start is cut off is unconfirmed.
LONGEST_DECAY = 300


@dataclass(frozen=True)
class Tally:
    """Of the independent starts: how many there were, how many `arrived` at the level or its ties, and how many of
    those `fell` on it by sweeps alone. `dissents` counts the unguided ones that sweeps left elsewhere, and one more
    if a move that should have won has slipped. `undecided` counts those that may yet turn out to tie."""

    starts: int
    arrived: int
    fell: int
    dissents: int
    undecided: int
    is_hermitian: bool
    is_near_a_point: bool = False

    @property
    def _needed(self) -> int:
        return AGREEING_IF_HERMITIAN if self.is_hermitian else AGREEING

    @property
    def missing_votes(self) -> int:
        """How many more starts would have to fall on the level."""
        return max(self._needed + VOTES_PER_DISSENT * self.dissents - self.fell, 0)

    @property
    def sweeps_agree(self) -> bool:
        """Whether sweeps find the level from anywhere, and so can be trusted to tell better from worse.

        Never near a point: what truncation leaves counts there as distance, so all starts pass over the same levels.
        """
        return not (self.missing_votes or self.is_near_a_point)

    @property
    def sweeps_disagree(self) -> bool:
        return self.dissents >= 2

    def is_confirmed(self, are_moves_ruled_out: bool) -> bool:
        return self.sweeps_agree or (self.arrived >= self._needed and (are_moves_ruled_out or self.is_hermitian))

    def starts_wanted(self, are_moves_ruled_out: bool) -> int:
        """How many more to try now; none if they could not confirm the level."""
        room = 0 if self.undecided else MOST_STARTS - self.starts
        options = [self.missing_votes, *[self._needed - self.arrived] * (are_moves_ruled_out or self.is_hermitian)]
        return max(min(options), 0) if min(options) <= room else 0


def missing_moves(held: int, slipped: int) -> int:
    """How many more must hold before predictions count near a point. Where most slip, moves do not list the levels."""
    return max(max(LEAST_MOVES, slipped) - held, 0)


def is_resolved(residual: float, discarded: float) -> bool:
    """Whether it is that small, or as small as truncation lets it be."""
    return residual**2 <= max(RESOLVED**2, COST_OF_TRUNCATION * discarded)


def has_come_to_rest(change: float, rate: float, discarded: float) -> bool:
    return is_resolved(change, discarded) and change <= max(STILL * rate, RESOLVED)


def outlasts_the_rest(excess_rate: float, time: float) -> bool:
    return excess_rate * time <= -math.log(LEFT_OUTSIDE) / 4


def most_attempts(stalled_residual: float, tol: float) -> int:
    return MOST_ATTEMPTS_IF_HOPELESS if stalled_residual**2 > HOPELESS * tol else MOST_ATTEMPTS


def error_of_unconfirmed(own_error: float, length: int, distance: float) -> float:
    """The wanted level could be anywhere in the spectrum, whose root-mean-square radius is at most √length. If a
    point was given, it is no further from that than the `distance` of this one."""
    return max(own_error, min(math.sqrt(length), 2 * (distance + own_error)))


def is_lost(pair: PairFigures, error: float, starts: int) -> bool:
    """Whether a level's own error covers the spectrum, for a reason that more `starts` would not remove."""
    return error > math.sqrt(pair.length) and (pair.overlap < HEALTHY_OVERLAP or starts >= AGREEING)


def nothing_settles(residuals: Sequence[float]) -> bool:
    """Whether starts and moves end on states that are no levels. If they disagree too, ranking them means nothing."""
    return len(residuals) >= 2 * AGREEING and min(residuals) > UNSETTLED
