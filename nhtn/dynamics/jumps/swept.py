"""One trajectory by TDVP, with a coarser run beside it that makes the same jumps."""

from __future__ import annotations

import cmath
from functools import cached_property

import numpy as np

from ...networks import measures
from ...networks.configurations import site_matrices
from ...networks.observables import Observables
from ...networks.state import State, truncated
from ...networks.vectors import Vector
from ...operators.sector import Sector
from ...steady import verdict as steady
from ...sweeps.tdvp import TDVP
from ...sweeps.two_site import Truncation
from ...transforms.frame import Frame
from .. import verdict as dynamics
from ..generator import DrivenGenerator, TimeGenerator
from ..observed import Values
from ..precision import step_for, truncations_for
from .problem import Unravelling

# A jump is located to this share of the target error, in inverse couplings.
_TIMING = 0.2
# A correction of a jump's time that is below this share of a step takes a single sweep.
_CORRECTION = 0.02


class SweptParts:
    """`SweptParts` holds what all trajectories by sweeps share."""

    def __init__(self, problem: Unravelling) -> None:
        space, self.problem = problem.space, problem
        # Jumps change the charge, so no constant of one sector is taken out of K.
        if problem.drive:
            self.generator: TimeGenerator = DrivenGenerator(problem.drive, space, keeps_charge=False)
        else:
            self.generator = TimeGenerator(Frame.of(space.mpo, Sector(space.chain.sites, None)), space.sector)

    @cached_property
    def squares(self) -> Observables:
        pieces, space = self.problem.pieces, self.problem.space
        products = [pieces[a].operator.dag() * pieces[b].operator for a, b in self.problem.pairs.T]
        return Observables(products, space.dims, space)


class _Run:
    """A `_Run` is one TDVP. `log_norm` leaves out the jumps, and `log_jumps` holds what they have added to it."""

    def __init__(self, parts: SweptParts, truncation: Truncation) -> None:
        self._generator, self.truncation = parts.generator, truncation
        start = truncated(parts.problem.start, truncation.max_bond, truncation.cutoff)
        self.time, self.discarded, self.log_jumps = 0.0, 0.0, 0.0
        self.tdvp = TDVP(parts.generator.operator(0.0, truncation), start)
        self.tdvp.expand_subspace(truncation)

    @property
    def log_norm(self) -> float:
        return self.tdvp.log_norm + self._generator.offset(0, self.time).real

    @property
    def state(self) -> State:
        return self.tdvp.state.times(cmath.exp(1j * self._generator.offset(0, self.time).imag))

    def move_to(self, time: float, sweeps: int) -> None:
        self.discarded += self._generator.advance(self.tdvp, self.time, time - self.time, sweeps, self.truncation)
        self.time = time

    def replace(self, image: Vector) -> None:
        self.log_jumps += image.log.real
        state = image.state.times(cmath.exp(1j * image.log.imag))
        self.tdvp = TDVP(self._generator.operator(self.time, self.truncation), state, self.tdvp.log_norm)


class SweptJumps:
    """`SweptJumps` is a `Walker` by sweeps, which aims for `target_error`."""

    def __init__(self, parts: SweptParts, target_error: float) -> None:
        self._parts, self._problem, self._generator, self._target = parts, parts.problem, parts.generator, target_error
        self._step, self._max_bond = step_for(target_error), parts.problem.settings.max_bond
        self._fine, self._coarse = (_Run(parts, x) for x in self._truncations())
        cuts = (measures.distance(run.tdvp.state, self._problem.start) for run in (self._fine, self._coarse))
        self._shared, self.bond, self.full_at = dynamics.shared(*cuts), 0, 0
        self.resolution = _TIMING * target_error / self._generator.unit

    def _truncations(self) -> tuple[Truncation, Truncation]:
        return truncations_for(min(self._target, 1e-2), self._step, self._max_bond)

    @property
    def time(self) -> float:
        return self._fine.time

    @property
    def log_norm(self) -> float:
        return self._fine.log_norm

    def rate(self) -> float:
        generator, tdvp = self._generator, self._fine.tdvp
        tdvp.set_generator(generator.stages(self.time, 0.0, 1, self._fine.truncation)[0])
        return -2 * (tdvp.mean() * generator.unit + generator.constant(self.time)).real

    def span(self, goal: float) -> float:
        return self._generator.span(self.time, goal, self._step, self._target)

    def _sweeps(self, span: float) -> int:
        """Return the finer run's sweeps for a step. Where jumps keep the steps short, half as many are enough."""
        generator = self._generator
        return 4 if generator.depends_on_time or abs(span) * generator.unit > self._step / 2 else 2

    def move_to(self, time: float) -> None:
        fine, span, unit = self._fine, time - self.time, self._generator.unit
        self._max_bond = self._generator.affordable_bond(fine.tdvp.state, self.time, fine.truncation)
        fine.truncation, self._coarse.truncation = self._truncations()
        self._shared += 2 * self._generator.left_out(self.time, span, fine.truncation)
        is_correction = self._generator.sweeps_for(self.time, span, _CORRECTION * self._step) <= 1
        fine.move_to(time, 1 if is_correction and not self._generator.depends_on_time else self._sweeps(span))
        self.bond = max(self.bond, bond := fine.tdvp.state.bond)
        if bond >= self._max_bond:
            self.full_at, self._shared = self._max_bond, self._shared + abs(span) * unit * fine.tdvp.projection_error()

    def commit(self) -> None:
        """TDVP can go back in time, so it needs no saved state."""

    def _catch_up(self) -> None:
        coarse = self._coarse
        while (left := self.time - coarse.time) > 0:
            span = self._generator.span(coarse.time, self.time, self._step, self._target)
            coarse.move_to(self.time if span >= left else coarse.time + span, self._sweeps(span) // 2)

    def squares(self) -> np.ndarray:
        return self._parts.squares.values(self._fine.tdvp.state)

    def jump(self, pieces: np.ndarray, coefficients: np.ndarray) -> None:
        self._catch_up()
        images = [self._image(run.tdvp.state, pieces, coefficients) for run in (self._fine, self._coarse)]
        if not all(images):
            # A state that the jump annihilates holds nothing of the true one.
            self._shared = steady.WORST
        for run, image in zip((self._fine, self._coarse), images):
            run.replace(image or images[0] or Vector(run.tdvp.state))

    def _image(self, state: State, pieces: np.ndarray, coefficients: np.ndarray) -> Vector | None:
        total = None
        for piece, coefficient in zip(pieces.tolist(), coefficients):
            mpo_tensors = self._problem.mpo_tensors(piece)
            if coefficient and mpo_tensors and (found := measures.image_of(mpo_tensors, state)):
                image = Vector(found[0], found[1] + cmath.log(coefficient))
                total = total.plus(image) if total else image
        return total

    def observed(self) -> tuple[Values, float, float]:
        self._catch_up()
        runs, observed = (self._fine, self._coarse), self._problem.observed
        values, others = (observed.values(run.state) for run in runs)
        difference = max(
            steady.difference(*(site_matrices(run.tdvp.state) for run in runs)), observed.difference(values, others)
        )
        seen = dynamics.error(difference, bool(self.full_at), [run.discarded for run in runs])
        # With a bond of one there is no coarser run.
        has_no_comparison = self._max_bond == 1 and self.time > 0 and self._problem.space.mpo.max_bond > 2
        error = steady.bounded(seen, self._shared, _TIMING * self._target, steady.WORST * has_no_comparison)
        fine, coarse = (2 * (run.log_norm + run.log_jumps) for run in runs)
        return values, error, (fine - coarse) / dynamics.CONTRAST
