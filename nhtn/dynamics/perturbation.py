"""The growth of truncation errors under a non-unitary evolution.

Runs at two precisions both lose a tail that lies below their cutoffs. Under gain or uneven loss that tail can become
the whole state, while they still agree. So the error's own equation, dφ/dt = Aφ + (what is discarded), is integrated
separately, with φ scaled to unit norm so that no cutoff removes it. What is discarded is unknown, and a random change
of the state on every site stands in for it as the source term.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.random import Generator

from ..blocks.mpo_tensor import MpoTensor
from ..networks.measures import apply_mpo
from ..networks.state import State, superposed, truncated
from ..operators.sector import Sector
from ..sweeps.tdvp import TDVP
from ..sweeps.two_site import Truncation
from .generator import TimeGenerator

# Only the growth and the rough shape of φ count, so a small bond and long steps will do.
ROUGH, _SOURCE_BOND = Truncation(12, 1e-10, expansion=0.01), 4
# These are the longest time step of φ and the time between two source terms, in inverse couplings.
LONGEST_SWEEP, INTERVAL = 0.5, 1.0
# A random change may carry only this many different charges across a bond: the smallest ones.
_MOST_CHANGES = 9


def randomly_changed(state: State, sector: Sector, rng: Generator) -> State:
    """Return ⊗(1 + Gᵢ/√L)|state>, projected on the sector, for random matrices Gᵢ of norm about one.

    That moves a particle or two from anywhere to anywhere, and more of them with less weight. The entries are pure
    phases, since real random ones would often give the one mode that grows a small amplitude by chance.
    """
    length, mpo_tensors, left = len(state), [], np.zeros(1, np.int64)
    for i, site in enumerate(sector.legs):
        sums = sector.group.wrap(left[:, None, None] + site.charges[:, None] - site.charges)
        changes = np.unique(sums) if i < length - 1 else np.zeros(1, np.int64)
        right = changes[np.argsort(np.abs(sector.group.unpack(changes)).sum(axis=1), kind="stable")[:_MOST_CHANGES]]
        matrix = np.eye(site.size) + np.exp(2j * np.pi * rng.random((site.size,) * 2)) / math.sqrt(length * site.size)
        array = (sums[..., None] == right) * matrix[..., None]
        mpo_tensors.append(MpoTensor.from_dense(array, (sector.leg(left), site, sector.leg(right))))
        left = right
    return apply_mpo(mpo_tensors, truncated(state, _SOURCE_BOND)) or state


class Perturbation:
    """A `Perturbation` is the error φ, the unit `state` times exp(`log_norm`), at `time` in inverse couplings."""

    def __init__(self, generator: TimeGenerator, sector: Sector, state: State, log_norm: float, time: float) -> None:
        self._generator, self._sector, self.time = generator, sector, time
        operator = generator.operator(time / generator.unit, ROUGH)
        self._tdvp = TDVP(operator, truncated(state, ROUGH.max_bond, ROUGH.cutoff), log_norm)
        self._tdvp.expand_subspace(ROUGH)

    @property
    def state(self) -> State:
        return self._tdvp.state

    @property
    def log_norm(self) -> float:
        return self._tdvp.log_norm

    def advance_to(self, time: float) -> None:
        generator = self._generator
        start, span = self.time / generator.unit, (time - self.time) / generator.unit
        if span > 0:
            generator.advance(self._tdvp, start, span, generator.sweeps_for(start, span, LONGEST_SWEEP), ROUGH)
        self.time = time

    def with_source(self, source: State, log_amplitude: float, rng: Generator) -> Perturbation:
        """Return φ plus a source term: a random change of `source`, with the norm exp(`log_amplitude`)."""
        change = randomly_changed(source, self._sector, rng)
        state, log_norm = weighted_sum(self.state, self.log_norm, change, log_amplitude)
        return Perturbation(self._generator, self._sector, state, log_norm, self.time)


def weighted_sum(first: State, log_first: float, second: State, log_second: float) -> tuple[State, float]:
    """Return exp(log_first)|first> + exp(log_second)|second>, as a unit vector and the logarithm of its norm."""
    peak = max(log_first, log_second)
    state, norm = superposed(first, second, [math.exp(log_first - peak), math.exp(log_second - peak)])
    return state, peak + math.log(norm)
