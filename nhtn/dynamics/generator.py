"""The generator of an evolution, as the block MPOs that TDVP takes."""

from __future__ import annotations

import math

import numpy as np

from ..blocks.mpo_tensor import MpoTensor
from ..networks.block_mpo import BlockMpo
from ..operators.hamiltonian import Hamiltonian
from ..operators.sector import Sector
from ..sweeps.tdvp import TDVP
from ..sweeps.two_site import Truncation
from ..transforms.frame import Frame
from .drive import Drive

# A bond has to grow first, so the first step is this share of a full one, and each later one at most doubles the time.
_FIRST_SHARE = 1 / 64


class TimeGenerator:
    """A `TimeGenerator` G does not depend on time. `operator` is G less its constant, in couplings of the size `unit`.

    Times are in the user's unit.
    """

    depends_on_time = False

    def __init__(self, frame: Frame, sector: Sector, turn: complex = 1) -> None:
        """Make the generator that is `turn` times the operator of the frame."""
        self.unit, self._offset, factor = frame.unit, turn * frame.offset, turn * frame.factor
        self.operator = BlockMpo(frame.mpo.scaled(factor / frame.unit), sector)
        self.is_unitary = frame.hermitian and abs(complex(factor).real) <= 1e-14 * frame.unit

    def offset(self, start: float, stop: float) -> complex:
        """Return the integral of the constant between two times."""
        return self._offset * (stop - start)

    def constant(self, time: float) -> complex:
        return self._offset

    def stages(self, start: float, span: float, count: int) -> list[BlockMpo]:
        """Return the operators for `count` sweeps of equal length, which make up a step."""
        return [self.operator] * count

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
        for operator in self.stages(start, span, sweeps):
            tdvp.set_generator(operator)
            tdvp.sweep(span * self.unit / sweeps, truncation)
            discarded += tdvp.discarded / sweeps
        return discarded


class DrivenGenerator(TimeGenerator):
    """A `DrivenGenerator` has one MPO, with the bond indices of all parts side by side. Only its values change."""

    depends_on_time = True

    def __init__(self, drive: Drive, space: Hamiltonian, is_unitary: bool = False, keeps_charge: bool = True) -> None:
        """A uniform potential counts as a constant only if the state `keeps_charge`."""
        sector = space.sector if keeps_charge else Sector(space.chain.sites, None)
        frames = [Frame.of(mpo, sector) for mpo in drive.mpos(space)]
        self._drive, self.is_unitary = drive, is_unitary
        self._units = np.array([frame.unit * bool(frame.mpo.norm()) for frame in frames])
        self._offsets, self.unit = np.array([frame.offset for frame in frames]), float(self._units.max()) or 1.0
        mpos = [frame.mpo.scaled(frame.factor / self.unit) for frame in frames]
        total = BlockMpo(sum(mpos[1:], mpos[0]), space.sector)
        self._sites = [_entries([mpo.arrays[i] for mpo in mpos]) for i in range(len(space.chain))]
        tensors = zip(self._sites, total.mpo_tensors)
        self.operator = total.with_tensors(
            [MpoTensor.from_entries(at, values, x.legs) for (at, values, _), x in tensors]
        )

    def offset(self, start: float, stop: float) -> complex:
        integral = self._drive.coefficients.integral(min(start, stop), max(start, stop))
        return complex(integral @ self._offsets) * (1 if stop >= start else -1)

    def constant(self, time: float) -> complex:
        return complex(self._drive.at(time) @ self._offsets)

    def _weighted(self, weights: np.ndarray) -> BlockMpo:
        factors, tensors = np.append(weights, 1), zip(self.operator.mpo_tensors, self._sites)
        return self.operator.with_tensors(
            [x.with_values(values * factors[owners]) for x, (_, values, owners) in tensors]
        )

    def stages(self, start: float, span: float, count: int) -> list[BlockMpo]:
        return [self._weighted(weights) for weights in self._drive.stages(start, span, count)]

    def span(self, time: float, goal: float, step: float, target_error: float) -> float:
        # Steps double from the start, as they do without a drive.
        longest = min(goal - time, max(time, _FIRST_SHARE * step / self.unit))
        return self._drive.span(time, longest, step, self._units, target_error)

    def sweeps_for(self, start: float, span: float, longest: float) -> int:
        times, weights = self._drive.coefficients.quadrature(min(start, start + span), max(start, start + span))
        count = math.ceil(np.linalg.norm(weights @ np.abs(self._drive.coefficients.at(times)) * self._units) / longest)
        return count + count % 2 if count > 1 else 1


def _entries(arrays: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the nonzero entries of the sum of MPOs on one site, their values, and the part whose weight each takes.

    A weight multiplies the entries at which a term ends. The others belong to the part −1.
    """
    lefts, rights = (np.cumsum([0, *(array.shape[axis] - 2 for array in arrays)]) for axis in (0, 3))
    steps, last = np.arange(arrays[0].shape[1]), (lefts[-1] + 1, rights[-1] + 1)
    blocks = [
        (np.array([0 * steps + w, steps, steps, 0 * steps + v]), np.ones(len(steps)), 0 * steps - 1)
        for w, v in ((0, 0), last)
    ]
    for number, array in enumerate(arrays):
        w, out, taken, v = array[:-1, :, :, 1:].nonzero()
        is_end = v + 2 == array.shape[3]
        entries = [np.where(w, w + lefts[number], 0), out, taken, np.where(is_end, last[1], v + 1 + rights[number])]
        blocks.append((np.array(entries), array[w, out, taken, v + 1], np.where(is_end, number, -1)))
    entries, values, owners = zip(*blocks)
    return np.hstack(entries), np.concatenate(values).astype(complex), np.concatenate(owners)
