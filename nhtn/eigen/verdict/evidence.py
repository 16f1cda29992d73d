"""When a level counts as the one that was asked for.

No local method can prove that. Starts of one kind share a bias, so the evidence is that different kinds arrive at it.
The counts here were chosen on the families in `benchmarks/calibration.py` that are not held out.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from .errors import HEALTHY_OVERLAP, PairFigures

EXHAUSTIVE, CONFIRMED, UNCONFIRMED = "exhaustive", "confirmed", "unconfirmed"
# So many starts must agree. Sweeps of a Hermitian operator only ever descend toward its lowest level, so fewer do.
AGREEING, AGREEING_IF_VARIATIONAL = 3, 2
# After this many independent starts, or evolved ones, without agreement, more would rather meet by chance.
MOST_STARTS, MOST_EVOLVED = 10, 6
# An evolution lasts this many inverse couplings along the order, but no more than the second number of steps.
EVOLUTION_TIME, MOST_STEPS = 32, 256
# A search is cut off, unconfirmed, after this many starts of any kind for each wanted level.
MOST_ATTEMPTS = 160
# A count from the edge toward a point is cut off at this many levels besides the wanted ones, or starts of any kind.
MOST_COUNTED, MOST_ATTEMPTS_TO_COUNT = 12, 100
# The error of predictions is taken from at least this many excitations. A tie that the bond can hold gets the second.
LEAST_EXCITATIONS, TOWARD_TIES = 3, 6
# If more than this many lie within that error, the predictions are too vague to rule the others out. For a Hermitian
# operator they are upper bounds that sweeps descend from, so that the second number is enough.
MOST_EXCITATIONS, MOST_EXCITATIONS_IF_VARIATIONAL = 24, 6
# An excitation whose end holds less than this share of it has missed its own level. Others keep over a half.
LEAST_OVERLAP = 0.1


@dataclass(frozen=True)
class Tally:
    """Of the starts from the Hermitian part, and of the evolved ones, so many ended on the level or its ties and so
    many elsewhere. An evolution is `undecided` if it left a mixture that holds the level, or lies close to it. Of
    all independent `starts`, so many `arrived` there, if need be by a local search."""

    hermitian: int
    hermitian_elsewhere: int
    evolved: int
    evolved_elsewhere: int
    undecided: int
    starts: int
    arrived: int
    is_variational: bool
    is_near_a_point: bool

    @property
    def needs_evolution(self) -> bool:
        """Time evolution can only favour a direction, and sweeps that descend have no bias for it to check."""
        return not (self.is_variational or self.is_near_a_point)

    @property
    def _needed(self) -> int:
        return AGREEING_IF_VARIATIONAL if self.is_variational else AGREEING

    @property
    def missing_evolved(self) -> int:
        """Where warm starts agree, one must come close; otherwise three must agree. Each dissent takes two more."""
        least = int(not self.undecided) if self.hermitian and not self.hermitian_elsewhere else AGREEING
        return least + 2 * self.evolved_elsewhere - self.evolved if self.needs_evolution else 0

    @property
    def is_unanimous(self) -> bool:
        """This tells whether more starts may confirm the level by themselves, since none has ended elsewhere yet."""
        return not (self.is_near_a_point or self.hermitian_elsewhere or self.evolved_elsewhere)

    @property
    def wants_warm_start(self) -> bool:
        """Three are tried in any case, though an evolution that agrees with the first two stands in for the third."""
        tried = self.hermitian + self.hermitian_elsewhere
        return tried < self._needed - (self.is_unanimous and self.missing_evolved > 0)

    @property
    def starts_agree(self) -> bool:
        """This tells whether starts find the level by themselves.

        Near a point that never counts: truncation passes there for distance, so all starts miss the same levels.
        """
        if self.is_near_a_point or (self.is_variational and self.hermitian_elsewhere):
            return False
        return self.hermitian + self.evolved >= self._needed and self.missing_evolved <= 0

    def is_confirmed(self, are_ruled_out: bool) -> bool:
        """Return whether local searches agree instead, given whether the level's excitations `are_ruled_out`."""
        return self.arrived >= self._needed and (are_ruled_out or self.is_variational)

    def wants_more_arrivals(self, are_ruled_out: bool) -> bool:
        return (are_ruled_out or self.is_variational) and 0 < self._needed - self.arrived <= MOST_STARTS - self.starts

    def wants_evolution(self, are_ruled_out: bool) -> bool:
        """Return whether one has yet to challenge the level, or more could still confirm it."""
        tried = self.evolved + self.evolved_elsewhere + self.undecided
        may_confirm = not self.is_confirmed(are_ruled_out) and 0 < self.missing_evolved <= MOST_EVOLVED - tried
        return self.needs_evolution and (may_confirm or not tried)


def evolution_time(scale: float, failures: int) -> int:
    """Return the steps of an evolution, which each failure doubles. `scale` is a coupling along the order."""
    return math.ceil(min(EVOLUTION_TIME * 2**failures / (scale + 1e-100), MOST_STEPS))


def is_unresolved(apart: float, steps: int) -> bool:
    """Return whether an evolution is too short to tell two levels apart, since it changes their ratio by under e."""
    return 0 < apart * steps < 1


def most_excitations(is_variational: bool, k: int) -> int:
    return (MOST_EXCITATIONS_IF_VARIATIONAL if is_variational else MOST_EXCITATIONS) + k * k


def missing_excitations(measured: int, lost: int) -> int:
    """Return how many more must keep their overlap before predictions count. If most lose it, they list no levels."""
    return max(LEAST_EXCITATIONS, lost) - measured


def error_of_unconfirmed(own_error: float, length: int, distance: float) -> float:
    """The wanted level could be anywhere in the spectrum, whose root-mean-square radius is at most √length. If a
    point was given, it is no further from that than the `distance` of this one."""
    return max(own_error, min(math.sqrt(length), 2 * (distance + own_error)))


def is_lost(pair: PairFigures, error: float) -> bool:
    """Return whether a level's own error covers the spectrum, because its two vectors are all but orthogonal."""
    return error > math.sqrt(pair.length) and pair.overlap < HEALTHY_OVERLAP
