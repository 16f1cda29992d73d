"""A ladder of bonds: when to leave one, and what the bonds below say about the error at the present one.

Where no bond is exact, the residual r stays large, but what truncation leaves out mostly decays fast, and values are
far better than r ÷ gap. They are taken to approach their limit in proportion to r, or faster. A lower rung with the
residual r′, whose values differ by Δ, then gives the error Δ r / (r′ − r).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..sweeps.trends import SLOW_GAIN, extrapolation, has_stalled

FIRST_BOND = 8
# An estimate takes this many lower rungs, since the values may pause from one to the next.
LOWER_RUNGS = 2
# The values have settled once further sweeps would move them by less than this share of their error.
_SETTLED = 0.3


class Rung(NamedTuple):
    bond: int
    residual: float
    values: np.ndarray


def bonds_up_to(max_bond: int) -> list[int]:
    """Return the bonds of the ladder, in ascending order. Each is about twice the one before."""
    halvings = max(int(math.log2(max_bond / FIRST_BOND)), LOWER_RUNGS)
    return sorted({math.ceil(max_bond / 2**count) for count in range(halvings + 1)})


class Ladder:
    """A `Ladder` holds the `rungs` that a solve has left, and the values that it has had at its present bond.

    `difference` measures how far apart two arrays of values are.
    """

    def __init__(self, difference: Callable[[np.ndarray, np.ndarray], float]) -> None:
        self._difference, self.rungs = difference, list[Rung]()
        self._residual = self._before_pairs = math.inf
        self._values: list[np.ndarray] = []
        self._motions: list[float] = []

    @property
    def needs_pairs(self) -> bool:
        """Two-site sweeps are needed for as long as the residual falls.

        After that, one-site sweeps let the values settle. They are several times cheaper, and truncate nothing.
        """
        return self._residual < SLOW_GAIN * self._before_pairs or self._before_pairs == math.inf

    def record(self, residual: float, values: np.ndarray, had_pairs: bool) -> None:
        """Take note of a sweep."""
        if had_pairs:
            self._before_pairs, self._values, self._motions = self._residual, [], []
        # Sweeps go back and forth, so it takes two to come round.
        if len(self._values) == 2:
            self._motions.append(self._difference(values, self._values[0]))
        self._residual, self._values = residual, [*self._values[-1:], values]

    def move(self, old: int, new: int) -> None:
        """Leave the bond `old`. The rungs are those below the `new` one."""
        self.rungs = [x for x in (*self.rungs, Rung(old, self._residual, self._values[-1])) if x.bond < new]
        self._before_pairs, self._motions = math.inf, []

    def apart_at(self, bond: int) -> float:
        """Return how far from the present values the solve was at this bond, or at any above it."""
        return max((self._difference(self._values[-1], x.values) for x in self.rungs if x.bond >= bond), default=0.0)

    @property
    def _remaining_motion(self) -> float:
        if len(self._motions) < 2:
            return math.inf
        return self._motions[-1] * max(extrapolation((self._motions[-1] / (self._motions[-2] + 1e-300)) ** 2), 0.5)

    @property
    def _extrapolated(self) -> float:
        return max(
            self._difference(self._values[-1], rung.values) * extrapolation(self._residual / rung.residual)
            for rung in self.rungs[-LOWER_RUNGS:]
        )

    def has_settled(self, patience: int) -> bool:
        """Return whether further sweeps at this bond would add nothing. The first rung has no error to compare with."""
        if len(self._motions) < 2:
            return False
        is_still = not self.rungs or self._remaining_motion <= _SETTLED * self._extrapolated
        return is_still or has_stalled(self._motions, patience)

    @property
    def error(self) -> float:
        """The error of the present values is infinite until there are enough rungs, and one-site sweeps have begun."""
        if len(self.rungs) < LOWER_RUNGS or len(self._motions) < 2:
            return math.inf
        return self._extrapolated + self._remaining_motion

    def figures(self) -> dict[str, Any]:
        rungs = dict(zip(("bonds", "residuals", "rung_values"), map(np.array, zip(*self.rungs))))
        latest = {"values": np.array(self._values), "motions": np.array(self._motions)}
        return rungs | latest | {"residual": self._residual, "before_pairs": self._before_pairs}

    def restore(self, figures: dict[str, Any]) -> None:
        self._residual, self._before_pairs = figures["residual"], figures["before_pairs"]
        self._values, self._motions = list(figures["values"]), figures["motions"].tolist()
        if "bonds" in figures:
            self.rungs = list(map(Rung, figures["bonds"].tolist(), figures["residuals"], figures["rung_values"]))
