"""Cheap sweeps that take a start to a level."""

from __future__ import annotations

import math

from numpy.random import Generator

from ...krylov import Davidson, DominantRitz, ImaginaryTime, JacobiDavidson
from ...networks.block_mpo import BlockMpo
from ...networks.measures import spread
from ...sweeps.two_site import Deflation, Truncation
from ..refine.eigenpair import Eigenpair
from ..verdict import errors
from ..verdict.order import CERTAIN

LEAN, FILTER, HOLD = "lean", "filter", "hold"
# For each stage: the least and the most sweeps, and the bond.
_STAGES = {LEAN: (2, 4, 16), FILTER: (2, 8, 24), HOLD: (1, 6, 24)}
_DESCENT = 2, 14, 16
# This only limits the time of one that keeps gathering pace.
_LONGEST_DESCENT = 60
# A state that moves less than this in a sweep has found its level, though not yet its digits.
_AT_REST = 0.1
# One that keeps moving this far is getting nowhere.
_ASTRAY = 0.99


class RoughSolve:
    """Takes `pair` through the stages from `stage` on, after which that is None.

    To *lean* is to seek the ground state of the Hermitian part, after a rotation by `tilt`, or that of the companion
    at `point`. To *filter* is to favour small real parts. To *hold* is to converge on the level that is nearest.
    For the lowest level of a Hermitian operator, all three are one.

    `kept` is about the share of the start that the state still holds. `exact_error` is set if it has come upon its
    eigenvalue by diagonalisation, so that no sweep could improve that.
    """

    def __init__(self, pair: Eigenpair, stage: str | None, point: complex | None, tilt: float = 0.0) -> None:
        self.pair, self.stage, self.point, self.tilt = pair, stage, point, tilt
        self.sweeps, self.changes, self.was_filtered, self.kept = 0, [1.0], False, 1.0
        self.exact_error: float | None = None
        self._descends = pair.operator.frame.hermitian and point is None
        self._leaning = pair.right.side.tilted(tilt) if stage == LEAN and tilt else None

    @property
    def change(self) -> float:
        """Of the value, in the last sweep."""
        return self.changes[-1]

    @property
    def _is_gathering_pace(self) -> bool:
        """Such a descent is leaving a plateau, as when two domain walls draw each other in. Where it is now tells
        nothing. Sweeps in the same direction are compared."""
        return self._descends and len(self.changes) > 2 and self.change > self.changes[-3]

    @property
    def error(self) -> float:
        return self.exact_error or errors.rough_error(self.pair.right.residual, self.change, self._descends)

    def advance(self, deflation: Deflation, rng: Generator, border: float = math.inf) -> None:
        """It may stop early once it is certain to end behind the real part `border`."""
        pair, vector = self.pair, self.pair.right
        side, stage = vector.side, self.stage or HOLD
        least, most, bond = _DESCENT if self._descends else _STAGES[stage]
        operator = side.approximations.rough.operator
        if not self.sweeps:
            pair.value = vector.mean(operator)
        # Noise fades with the changes of the value, or it would drown a narrow band. A good start is not spoiled by it.
        noise = min(1e-4 if stage == HOLD else 1e-2, self.change)
        bond = 8 if stage == LEAN and self.sweeps < 2 else bond
        truncation = Truncation(min(max(bond, vector.state.bond), vector.max_bond), 1e-24, noise)
        if self._descends:
            vector.sweep(operator, Davidson(1e-13), truncation, deflation, rng)
        elif stage == FILTER:
            # Far from a normal operator a strong filter overshoots, so it weakens for as long as it has not settled.
            vector.sweep(
                operator, ImaginaryTime(3.0 / 2 ** max(self.sweeps - 2, 0), steps=12), truncation, deflation, rng
            )
        elif stage == HOLD:
            self._hold(operator, truncation, deflation, rng)
        elif self.point is None:
            vector.sweep(self._leaning or side.hermitian_part, Davidson(1e-13), truncation, deflation, rng)
        else:
            penalty = Deflation(deflation.states, (deflation.weight + abs(self.point)) ** 2)
            vector.solve(side.companion(self.point), Davidson(1e-13, steps=60), truncation, penalty, rng)

        value = vector.mean(operator)
        self.sweeps, self.changes = self.sweeps + 1, [*self.changes[-2:], abs(value - pair.value)]
        self.kept *= 1 - vector.moved**2
        pair.value = complex(value.real) if side.is_hermitian else value
        # Truncation alone keeps a state moving by about the root of the discarded weight.
        is_at_rest = vector.moved < max(
            _AT_REST * (0.3 if stage == HOLD and (self.sweeps > 1 or not self.was_filtered) else 1),
            vector.discarded**0.5,
        )
        # Among many close levels it would go on moving, but to no purpose.
        is_behind = self.point is None and self.sweeps > 2 - (stage == HOLD) and 20 * self.change < value.real - border
        is_astray = not self._descends and vector.moved > _ASTRAY and self.sweeps > least + 1
        if (
            self.sweeps >= (_LONGEST_DESCENT if self._is_gathering_pace else most)
            or is_behind
            or is_astray
            or (self.sweeps >= least and is_at_rest)
        ):
            self._end_stage()

    def _hold(self, operator: BlockMpo, truncation: Truncation, deflation: Deflation, rng: Generator) -> None:
        """Corrections go to whichever level is nearest to the value, even one that the state does not hold. Nor do
        they take a real state to a complex level, or choose between two that it holds equally. So the first sweep
        keeps what dominates, unless that leads along a spurious local eigenvector, to a far worse state."""
        vector, value = self.pair.right, self.pair.value
        if not self.sweeps:
            start = vector.state
            vector.sweep(operator, DominantRitz(value, steps=20), truncation, deflation, rng)
            if vector.moved < _AT_REST or spread(operator, vector.state) < CERTAIN * spread(operator, start):
                return
            vector.state = start
        vector.sweep(operator, JacobiDavidson(value, 1e-13), truncation, deflation, rng)

    def _end_stage(self) -> None:
        following = {LEAN: FILTER if self.point is None else HOLD, FILTER: HOLD}
        self.was_filtered = self.stage == FILTER
        self.stage, self.sweeps = None if self._descends else following.get(self.stage or HOLD), 0
        if self.stage is None:
            self.finish()

    def finish(self) -> None:
        self.stage = None
        self.pair.right.measure(self.pair.value)
        self.pair.free_environments()
