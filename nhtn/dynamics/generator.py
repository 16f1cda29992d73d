"""The generator of an evolution, as the block MPOs that TDVP takes."""

from __future__ import annotations

import math
from functools import cache

import numpy as np

from ..networks.block_mpo import BlockMpo
from ..networks.state import State
from ..operators.hamiltonian import Hamiltonian
from ..operators.sector import Sector
from ..sweeps.growth import affordable_bond
from ..sweeps.tdvp import TDVP
from ..sweeps.two_site import Truncation
from ..transforms.approximations import Approximation, Approximations
from ..transforms.frame import Frame
from .drive import Drive
from .weighted_sum import WeightedSum

# A bond has to grow first, so the first step is this share of a full one, and each later one at most doubles the time.
_FIRST_SHARE = 1 / 64
# In one inverse coupling, a truncated MPO may err by this share of the amplitude that the state's cutoff discards.
_SHARE_OF_CUTOFF = 0.1


class TimeGenerator:
    """A `TimeGenerator` G does not depend on time. Its operators are G less its constant, in couplings of size `unit`.

    Long-range couplings are truncated with the state: to a little finer than its cutoff. Times are in the user's unit.
    """

    depends_on_time = False

    def __init__(self, frame: Frame, sector: Sector, turn: complex = 1) -> None:
        """Make the generator that is `turn` times the operator of the frame."""
        self.unit, self._offset, factor = frame.unit, turn * frame.offset, turn * frame.factor
        self._parts, self._peaks = [Approximations(frame.mpo, sector, factor / frame.unit, is_sparse=False)], np.ones(1)
        self.is_unitary = frame.hermitian and abs(complex(factor).real) <= 1e-14 * frame.unit

    def _approximations(self, time: float, truncation: Truncation) -> tuple[Approximation, ...]:
        """Return each part within its share of the error. That falls as 1/time, so it adds up only logarithmically."""
        allowed = _SHARE_OF_CUTOFF * math.sqrt(truncation.cutoff) / (1 + time * self.unit) / len(self._parts)
        return tuple(part.within(allowed / (peak + 1e-100)) for part, peak in zip(self._parts, self._peaks))

    def operator(self, time: float, truncation: Truncation) -> BlockMpo:
        """Return the operator for a step that reaches `time`. Under a drive it has only the shape of the `stages`."""
        return self._approximations(time, truncation)[0].operator

    def left_out(self, start: float, span: float, truncation: Truncation) -> float:
        """Return the most by which the truncated couplings change a unit vector in a step."""
        errors = [part.error for part in self._approximations(max(start, start + span), truncation)]
        return abs(span) * self.unit * float(self._peaks @ errors)

    def affordable_bond(self, state: State, time: float, truncation: Truncation) -> int:
        """Return the `max_bond` of the truncation, or less if memory is short of what the next step may reach."""
        operator = self.operator(time, truncation)
        # The first subspace expansion adds states for every index of the MPO bond.
        growth = max(map(len, operator.arrays)) if operator.has_long_terms and not time else 2
        wanted = min(truncation.max_bond, growth * state.bond)
        return bond if (bond := affordable_bond(state, operator, wanted)) < wanted else truncation.max_bond

    def offset(self, start: float, stop: float) -> complex:
        """Return the integral of the constant between two times."""
        return self._offset * (stop - start)

    def constant(self, time: float) -> complex:
        return self._offset

    def stages(self, start: float, span: float, count: int, truncation: Truncation) -> list[BlockMpo]:
        """Return the operators for `count` sweeps of equal length, which make up a step."""
        return [self.operator(max(start, start + span), truncation)] * count

    def span(self, time: float, goal: float, step: float, target_error: float) -> float:
        """Return the length of the next step toward `goal`, if it may last `step` inverse couplings."""
        longest = min(max(time, _FIRST_SHARE * step / self.unit), step / self.unit)
        return (goal - time) / math.ceil((goal - time) / longest * (1 - 1e-9))

    def sweeps_for(self, start: float, span: float, longest: float) -> int:
        """Return how many sweeps cover `span`, if each may last `longest` inverse couplings."""
        return math.ceil(abs(span) * self.unit / longest)

    def advance(self, tdvp: TDVP, start: float, span: float, sweeps: int, truncation: Truncation) -> float:
        """Take a step without the constant, and return the mean weight that a sweep discarded."""
        discarded = 0.0
        for operator in self.stages(start, span, sweeps, truncation):
            tdvp.set_generator(operator)
            tdvp.sweep(span * self.unit / sweeps, truncation)
            discarded += tdvp.discarded / sweeps
        return discarded


class DrivenGenerator(TimeGenerator):
    """A `DrivenGenerator` is a sum of parts, whose weights follow a `Drive`."""

    depends_on_time = True

    def __init__(self, drive: Drive, space: Hamiltonian, is_unitary: bool = False, keeps_charge: bool = True) -> None:
        """A uniform potential counts as a constant only if the state `keeps_charge`."""
        sector = space.sector if keeps_charge else Sector(space.chain.sites, None)
        frames = [Frame.of(mpo, sector) for mpo in drive.mpos(space)]
        self._drive, self.is_unitary = drive, is_unitary
        self._units = np.array([frame.unit * bool(frame.mpo.norm()) for frame in frames])
        self._offsets, self.unit = np.array([frame.offset for frame in frames]), float(self._units.max()) or 1.0
        self._parts = [
            Approximations(frame.mpo, space.sector, frame.factor / self.unit, is_sparse=False) for frame in frames
        ]
        self._peaks, self._sum = drive.coefficients.peaks(), cache(lambda parts: WeightedSum(parts, self._peaks))

    def operator(self, time: float, truncation: Truncation) -> BlockMpo:
        return self._sum(self._approximations(time, truncation)).operator

    def offset(self, start: float, stop: float) -> complex:
        integral = self._drive.coefficients.integral(min(start, stop), max(start, stop))
        return complex(integral @ self._offsets) * (1 if stop >= start else -1)

    def constant(self, time: float) -> complex:
        return complex(self._drive.at(time) @ self._offsets)

    def stages(self, start: float, span: float, count: int, truncation: Truncation) -> list[BlockMpo]:
        total = self._sum(self._approximations(max(start, start + span), truncation))
        return [total.weighted(weights) for weights in self._drive.stages(start, span, count)]

    def span(self, time: float, goal: float, step: float, target_error: float) -> float:
        # Steps double from the start, as they do without a drive.
        longest = min(goal - time, max(time, _FIRST_SHARE * step / self.unit))
        return self._drive.span(time, longest, step, self._units, target_error)

    def sweeps_for(self, start: float, span: float, longest: float) -> int:
        times, weights = self._drive.coefficients.quadrature(min(start, start + span), max(start, start + span))
        count = math.ceil(np.linalg.norm(weights @ np.abs(self._drive.coefficients.at(times)) * self._units) / longest)
        return count + count % 2 if count > 1 else 1
