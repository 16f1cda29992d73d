"""One trajectory from its random numbers (Dalibard, Castin and Mølmer; Dum, Zoller and Ritsch, 1992).

The next jump comes when the squared norm under K has fallen by a uniform random factor. That time is located by
Newton's method, so a step may hold any number of jumps.
"""

from __future__ import annotations

import math
from typing import Protocol

import numpy as np

from ...blocks.threads import without_helpers
from ...runs.settings import EXACT
from ..observed import Values
from .exact import ExactJumps, ExactParts
from .problem import Unravelling
from .swept import SweptJumps, SweptParts

# A trajectory that exceeds `tol` is repeated with the same random numbers, this much more finely, this often at most.
_TIGHTER, _MOST_REPEATS = 12.0, 3
# However little the state changes meanwhile, a jump is located to this share of the mean waiting time.
_SHARE_OF_WAIT = 0.01

# A record holds the arrays "values", "error" and "log_ratio" by time, the "jumps", and the "bond" with any limit of it.
Record = dict[str, np.ndarray]


class Walker(Protocol):
    """A `Walker` is a pure state at `time`. A jump may be off by `resolution` in time.

    `bond` is the largest so far, and `full_at` any limit that it has reached.
    """

    resolution: float
    bond: int
    full_at: int

    @property
    def time(self) -> float: ...

    @property
    def log_norm(self) -> float:
        """The logarithm of the norm counts only the evolution between jumps."""

    def rate(self) -> float:
        """Return Σ <J†J>, which is the rate at which the squared norm falls."""

    def span(self, goal: float) -> float:
        """Return the length of the longest step toward `goal`."""

    def commit(self) -> None:
        """Promise not to move back past the present time."""

    def move_to(self, time: float) -> None: ...

    def squares(self) -> np.ndarray:
        """Return the values of the products of the problem's `pairs`."""

    def jump(self, pieces: np.ndarray, coefficients: np.ndarray) -> None: ...

    def observed(self) -> tuple[Values, float, float]:
        """Return the values, their error, and that of the logarithm of the probability of the jumps so far."""


def _moved_to_jump(walker: Walker, threshold: float, goal: float) -> bool:
    """Move to where the logarithm of the squared norm is `threshold`, or to `goal`. Return whether it is the former."""
    early, late = walker.time, math.inf
    while True:
        time, excess, rate = walker.time, 2 * walker.log_norm - threshold, max(walker.rate(), 1e-100)
        if excess > 0:
            early = time
            walker.commit()
        else:
            late = time
        if min(abs(excess) / rate, late - early) <= min(walker.resolution, _SHARE_OF_WAIT / rate):
            return True
        if excess > 0 and time == goal:
            return False
        if not early < (target := time + excess / rate) < late:
            target = (early + late) / 2 if late < math.inf else np.nextafter(time, goal)
        if excess > 0 and (span := walker.span(goal)) < target - time:
            target = goal if span >= goal - time else time + span
        walker.move_to(min(target, goal))


class Sampler:
    """A `Sampler` gives trajectory k from the random numbers of `entropy` and k alone."""

    def __init__(self, problem: Unravelling, entropy: int) -> None:
        self.problem, self._entropy = problem, entropy
        self._parts = ExactParts(problem) if problem.method == EXACT else SweptParts(problem)

    def record(self, k: int) -> Record:
        parts, tol = self._parts, self.problem.settings.tol
        with without_helpers():
            if isinstance(parts, ExactParts):
                return self._followed(ExactJumps(parts), k)
            for repeat in range(_MOST_REPEATS + 1):
                record = self._followed(walker := SweptJumps(parts, tol / _TIGHTER**repeat), k)
                if record["error"][-1] <= tol or walker.full_at:
                    break
            return record

    def _followed(self, walker: Walker, k: int) -> Record:
        problem, rng = self.problem, np.random.default_rng([self._entropy, k])
        threshold, jumps, rows = -rng.exponential(), [], []
        for goal in problem.times.tolist():
            while _moved_to_jump(walker, threshold, goal):
                # What a located time is off by is carried on to the next jump, so that the count has no bias.
                threshold, totals = threshold - rng.exponential(), problem.rates(walker.time, walker.squares()).cumsum()
                if len(totals) and totals[-1] > 0:
                    index = int(totals.searchsorted(rng.random() * totals[-1], "right"))
                    pieces = np.flatnonzero(problem.owners == index)
                    walker.jump(pieces, problem.coefficients(walker.time)[pieces])
                    jumps.append((walker.time, problem.L._kept[index]))
                walker.commit()
            values, *errors = walker.observed()
            rows.append((np.concatenate([np.zeros(0), *(values[name] for name in problem.observed.names)]), *errors))
        record = dict(zip(("values", "error", "log_ratio"), map(np.array, zip(*rows))))
        record["error"] = np.maximum.accumulate(record["error"])
        return record | {"jumps": np.reshape(jumps, (-1, 2)), "bond": np.array([walker.bond, walker.full_at])}
