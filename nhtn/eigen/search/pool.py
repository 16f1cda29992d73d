"""The levels that a search has found, in order, with the starts that led to them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from enum import Enum
from functools import cached_property

import numpy as np

from ...networks import measures
from ...networks.state import random_state
from ...transforms.framed import FramedOperator
from ..verdict import evidence, order
from ..verdict.tolerances import Tolerances
from .level import Level
from .neighbours import Neighbours
from .starts import NOWHERE, Start

_MOST_WITHOUT_VECTOR = 2


class Place(Enum):
    """This is where an extra level stands against the last wanted one."""

    BEHIND = "behind"
    TIED = "tied"
    OPEN = "open"


class Pool:
    """`levels` stand best first, by real part or by distance from `point`. The first k are wanted, and the rest extra.

    `starts` holds all that have ended. `neighbours` knows the gaps, given the eigenvalues that are `passed_over`.
    """

    def __init__(
        self, operator: FramedOperator, tolerances: Tolerances, k: int, point: complex | None,
        passed_over: Sequence[complex] = (),
    ) -> None:  # fmt: skip
        self.operator, self.tolerances, self.k, self.point = operator, tolerances, k, point
        self.levels: list[Level] = []
        self.starts: list[Start] = []
        self.neighbours = Neighbours(self.levels, self.starts, operator.sector, tolerances, passed_over)
        self._errors: dict[Level, float] = {}

    @property
    def is_variational(self) -> bool:
        """This tells whether sweeps minimise the very key by which levels are ranked."""
        return self.operator.frame.hermitian and self.point is None

    def key(self, value: complex) -> float:
        return value.real if self.point is None else abs(value - self.point)

    @property
    def wanted(self) -> list[Level]:
        return self.levels[: self.k]

    @property
    def extras(self) -> list[Level]:
        return self.levels[self.k :]

    @property
    def border(self) -> float:
        """A level must beat this key to be wanted."""
        return self.key(self.levels[self.k - 1].pair.value) if len(self.levels) >= self.k else math.inf

    def lead(self, level: Level) -> float:
        """Return by how much the last wanted level is ahead of this one."""
        return self.key(level.pair.value) - self.border

    def distance(self, level: Level) -> float:
        """Return its distance from the nearest wanted level."""
        return min(abs(level.pair.value - other.pair.value) for other in self.wanted)

    def numbered(self, number: int) -> Level | None:
        return next((level for level in self.levels if level.number == number), None)

    @cached_property
    def scale(self) -> float:
        """This is the size of a typical coupling along the order. Across a band it can be far below one."""
        mpo = self.operator.frame.mpo
        return 1.0 if self.point is not None else mpo.hermitian_norm() / math.sqrt(len(mpo))

    @cached_property
    def middle(self) -> complex:
        """This is roughly the middle of the spectrum."""
        state = random_state(self.operator.sector, 8, np.random.default_rng(0))
        return measures.matrix_element(state, self.operator.right.operator, state)

    @property
    def penalty(self) -> float:
        """Deflation with this weight moves any level found well past the middle of the spectrum."""
        depth = max((abs(level.pair.value - self.middle) for level in self.levels), default=0.0)
        return 2 * depth + 10 * math.sqrt(self.operator.length)

    def error(self, level: Level) -> float:
        """Return the error that ranks it, which trusts the gaps to the levels at hand."""
        if level not in self._errors:
            self._errors[level] = level.value_error(self.neighbours.gaps_at_hand(level) if level.is_refined else [])
        return self._errors[level]

    def is_lost(self, level: Level) -> bool:
        return level.is_refined and evidence.is_lost(level.pair.figures, self.error(level))

    def add(self, start: Start, level: Level | None) -> None:
        """Record a start that has ended, and the level that it reached unless that is known or none."""
        self.starts.append(start)
        if level:
            self.levels.append(level)
            self.update([level])

    def update(self, changed: Sequence[Level], rng: np.random.Generator | None = None) -> None:
        """Merge the `changed` levels with any that they turn out to be, and sort. With `rng`, unmix close ones."""
        for level in changed:
            if level in self.levels and (twin := self._twin_of(level)):
                self._merge(*sorted((twin, level), key=lambda x: (not x.is_refined, x.pair.residual)))
        self.neighbours.weigh_close_pairs(self.wanted, rng)
        self._errors = {}
        tol, incumbents = self.tolerances.value, self.wanted
        # In a Jordan block, only one of two ties has a vector in the user's frame. So a few others are tried.
        lost = [
            x for x in self.levels if x.refinement.has_lost_its_image(self.tolerances.state, self.neighbours.gaps(x))
        ]
        lost = lost if len(lost) <= _MOST_WITHOUT_VECTOR else []

        def worst_case(level: Level) -> float:
            """By this the sharpest of several ties comes first, and a vague level does not before it is sure."""
            error = max(min(self.error(level), level.blur), tol) - tol / 2 * (level in incumbents)
            return self.key(level.pair.value) + error + 2 * tol * (level in lost)

        self.levels[:] = sorted(self.levels, key=worst_case)
        # Wanted levels that tie keep their order.
        places = {level: place for place, level in enumerate(incumbents)}
        self.levels[: self.k] = sorted(
            self.wanted, key=lambda x: self.key(x.pair.value) + tol / self.k * places.get(x, self.k)
        )

    def were_kept_apart(self, first: Level, second: Level) -> bool:
        """Return whether they are known to differ: a start that was deflated against one ended on the other."""
        pairs = ({start.level, number} for start in self.starts for number in start.deflated)
        return self.neighbours.others is not None or {first.number, second.number} in pairs

    def _twin_of(self, level: Level) -> Level | None:
        return next((other for other in self.levels if other is not level and self._are_same(level, other)), None)

    def _are_same(self, level: Level, other: Level) -> bool:
        a, b = level.pair, other.pair
        if not order.may_be_same_value(
            abs(a.value - b.value), a.residual + b.residual + level.blur + other.blur + self.tolerances.value
        ):
            return False
        if not self.were_kept_apart(level, other):
            return level.weight_in(other) > order.SAME_LEVEL
        # Deflation fails where a local problem has nowhere else to go. But at an exceptional point two levels do share
        # a vector, and the squared overlap with the left one is then as small as the residuals.
        is_regular = other.can_be_deflated and b.overlap**2 > order.CERTAIN * (a.right.residual + b.right.residual)
        return self.neighbours.others is None and is_regular and other.makes_up(a.right.state, order.IDENTICAL)

    def _merge(self, kept: Level, lost: Level) -> None:
        self.levels[min(map(self.levels.index, (kept, lost)))], last = kept, max(map(self.levels.index, (kept, lost)))
        del self.levels[last]
        for start in self.starts:
            start.level = kept.number if start.level == lost.number else start.level
            start.source = NOWHERE if start.source == lost.number else start.source
            start.deflated = tuple(kept.number if number == lost.number else number for number in start.deflated)

    @property
    def tie_width(self) -> float:
        leading = [level for level in self.extras if level.is_refined and level.is_settled]
        spread = max(map(self.distance, leading + self.neighbours.beyond(self.wanted)), default=0.0)
        return order.tie_width(self.scale, spread)

    def place(self, extra: Level) -> Place:
        last, lead, tol = self.levels[self.k - 1], self.lead(extra), self.tolerances.value
        # A tiny overlap may leave its value uncertain for good, but its residual still shows where it rests.
        is_at_rest = len(extra.pair.residuals) >= order.PATIENCE or extra.pair.has_stalled()
        error = min(self.error(extra), extra.blur) if is_at_rest else self.error(extra)
        if order.is_behind(lead, error, min(self.error(last), last.blur), tol):
            return Place.BEHIND
        is_coincident = extra.is_refined and abs(lead) <= self.tie_width and extra.pair.has_stalled()
        is_tied = order.ties(lead, error, tol) or (is_coincident and abs(lead) <= tol + error + self.error(last))
        return Place.TIED if is_tied else Place.OPEN

    def is_goal(self, level: Level) -> bool:
        """Return whether it is wanted, or ties with the last wanted level."""
        return level in self.wanted or self.place(level) is Place.TIED
