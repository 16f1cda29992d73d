"""Cheap sweeps that take a start to a level.

A *warm start* is the ground state of the Hermitian part, or of the companion at a point. *Imaginary time*, applied to
one pair of sites after another, favours small real parts. *Jacobi–Davidson* converges on the nearest level. For the
lowest level of a Hermitian operator, one *descent* does all three.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from numpy.random import Generator

from ...krylov import Davidson, DominantRitz, ImaginaryTime, JacobiDavidson
from ...networks.block_mpo import BlockMpo
from ...sweeps.two_site import Deflation, Truncation
from ..refine.eigenpair import Eigenpair
from ..verdict import errors


class Stage(NamedTuple):
    """It ends once a sweep moves the state by less than `rest`. `noise` is the most that a sweep mixes in."""

    name: str
    least_sweeps: int
    most_sweeps: int
    bond: int
    noise: float
    rest: float


WARM_START = Stage("warm start", 2, 4, 16, 1e-2, 0.1)
IMAGINARY_TIME = Stage("imaginary time", 2, 8, 24, 1e-2, 0.1)
JACOBI_DAVIDSON = Stage("Jacobi–Davidson", 1, 6, 24, 1e-4, 0.03)
DESCENT = Stage("descent", 2, 60, 16, 1e-2, 0.1)
_TOLERANCE = 1e-13


@dataclass
class RoughSolve:
    """A `RoughSolve` sweeps `pair`. Its warm start turns the operator by `tilt`, or else aims at `point`.

    `change` is that of the value in the last sweep.
    """

    pair: Eigenpair
    deflation: Deflation
    point: complex | None
    tilt: float = 0.0
    change: float = 1.0

    @cached_property
    def _hermitian_part(self) -> BlockMpo:
        return self.pair.right.side.hermitian_part(self.tilt)

    def run(self, stages: Sequence[Stage], is_decided: Callable[[RoughSolve], bool], rng: Generator) -> float:
        """Go through the stages, or until it `is_decided` where they would end, and return the error of the value."""
        pair, vector = self.pair, self.pair.right
        pair.value = vector.mean(vector.side.approximations.rough.operator)
        for stage in stages:
            for count in range(stage.most_sweeps):
                self._sweep(stage, count, rng)
                # Truncation alone keeps a state moving by about the root of the discarded weight.
                is_at_rest = count + 1 >= stage.least_sweeps and vector.moved < max(stage.rest, vector.discarded**0.5)
                if (is_over := is_decided(self)) or is_at_rest:
                    break
            if is_over:
                break
        vector.measure(pair.value)
        pair.free_environments()
        return errors.rough_error(vector.residual, self.change, DESCENT in stages)

    def _sweep(self, stage: Stage, count: int, rng: Generator) -> None:
        pair, vector, side = self.pair, self.pair.right, self.pair.right.side
        operator, deflation = side.approximations.rough.operator, self.deflation
        # Noise fades with the changes of the value, or it would drown a narrow band.
        bond, noise = min(max(stage.bond, vector.state.bond), vector.max_bond), min(stage.noise, self.change)
        truncation = Truncation(bond, 1e-24, noise)
        if stage is DESCENT:
            vector.sweep(operator, Davidson(_TOLERANCE), truncation, deflation, rng)
        elif stage is WARM_START and self.point is None:
            vector.sweep(self._hermitian_part, Davidson(_TOLERANCE), truncation, deflation, rng)
        elif stage is WARM_START and self.point is not None:
            squared = Deflation(deflation.states, (deflation.weight + abs(self.point)) ** 2)
            vector.solve(side.companion(self.point), Davidson(_TOLERANCE, steps=60), truncation, squared, rng)
        elif stage is IMAGINARY_TIME:
            # Far from a normal operator a long step overshoots, so it shrinks for as long as the state keeps moving.
            vector.sweep(operator, ImaginaryTime(3.0 / 2 ** max(count - 2, 0), steps=12), truncation, deflation, rng)
        elif count:
            vector.sweep(operator, JacobiDavidson(pair.value, _TOLERANCE), truncation, deflation, rng)
        else:
            # Jacobi–Davidson goes to whichever level is nearest in value, even one that the state does not hold. Nor
            # does it take a real state to a complex level, or choose between two that it holds equally.
            vector.sweep(operator, DominantRitz(pair.value, steps=20), truncation, deflation, rng)
        value = vector.mean(operator)
        self.change = abs(value - pair.value)
        pair.value = complex(value.real) if side.is_hermitian else value
