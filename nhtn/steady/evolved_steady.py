"""The steady state that a given start ends in, by TDVP.

Sweeps toward a null vector keep no conserved quantity, so the start is evolved until it is at rest. Errors of the
steps and of truncation stay in those quantities for good. So each run is followed by a finer one, until two agree.
A bond that is too small leads every run to the same wrong state, so all that it discards counts as error.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.random import Generator

from ..files.container import Tree
from ..networks import densities, measures
from ..networks.block_mpo import BlockMpo
from ..networks.state import State, truncated
from ..runs.checkpoint import Checkpoint
from ..runs.history import Sweep
from ..runs.settings import Settings
from ..sweeps.growth import affordable_bond
from ..sweeps.tdvp import TDVP
from ..sweeps.two_site import Truncation
from ..transforms.liouville import Liouvillian
from . import verdict as steady
from .initial import Start
from .result import SteadyState

# The first run has steps of `_STEP` · tol^¼ inverse couplings and discards `_CUTOFF` · tol². Each later one has half
# the step and 1/30 of the cutoff, and so at most a quarter of the error.
_STEP, _CUTOFF, _MOST_RUNS = 4.0, 0.3, 5
_FIRST_SHARE, _LONGEST_STEP, _STEPS_PER_RECORD, _SHARE_OF_MOTION = 1 / 64, 1.0, 20, 1e-3
# A run gives up once doubling its time no longer halves its speed, but not before this time, plus 4 · length².
_LEAST_TIME = 200.0


class EvolvedSteady:
    """`EvolvedSteady` evolves `start` to rest, again and again. `_earlier` is where the last run ended.

    `_times` and `_speeds` hold, for each record of the present run, its time and how fast ρ was changing. `_lost`
    is the amplitude that it has lost at a full bond.
    """

    def __init__(self, space: Liouvillian, settings: Settings, start: Start, saved: Checkpoint | None) -> None:
        self._space, self._settings, self._start, self._unit = space, settings, start, space.generator._unit
        self._generator = BlockMpo(space.mpo.scaled(1 / self._unit), space.sector)
        self._number = 0
        self._earlier: State | None = None
        self._begin_run()
        if saved and saved.has_same_limits:
            figures = saved.progress
            self._number, self._lost = figures["number"], figures["lost"]
            self._earlier, self._bond = figures.get("earlier"), figures["bond"]
            self._tdvp = TDVP(self._generator, saved.outcomes[0]._rho)
            self._times, self._speeds = figures["times"].tolist(), figures["speeds"].tolist()

    def _begin_run(self) -> None:
        self._bond = self._settings.max_bond
        start = self._start(self._bond)
        self._tdvp = TDVP(self._generator, truncated(start, self._bond, self._cutoff))
        self._times, self._speeds, self._lost = [0.0], [1.0], measures.distance(start, self._tdvp.state)

    @property
    def _cutoff(self) -> float:
        return max(_CUTOFF * min(self._settings.tol, 1e-3) ** 2 / 30**self._number, 1e-30)

    @property
    def _step(self) -> float:
        """Steps begin short, while the bond grows. They lengthen as ρ slows down, since their error falls with it."""
        usual = _STEP * min(self._settings.tol, 1e-4) ** 0.25
        first = max(self._times[-1] / _STEPS_PER_RECORD, _FIRST_SHARE * usual / 2**self._number)
        return min(min(usual * (self._speeds[-1] + 1e-300) ** -0.25, _LONGEST_STEP) / 2**self._number, first)

    @property
    def _still_to_go(self) -> float:
        """This is how far ρ would yet move, if its speed were all in the slowest mode to be expected."""
        if self._speeds[-1] > steady.UNRESOLVABLE_GAP:
            return steady.WORST
        return self._speeds[-1] / min(steady.least_usual_gap(len(self._space.chain)), 1 / self._times[-1])

    @property
    def _has_ended(self) -> bool:
        time, length = self._times[-1], len(self._space.chain)
        quarters = np.digitize(self._times, [time / 4, time / 2, 3 * time / 4])
        earlier, latest = (np.max(self._speeds, where=quarters == k, initial=0) for k in (1, 3))
        has_stalled = time > _LEAST_TIME + 4 * length**2 and not latest < earlier / 2
        return has_stalled or self._still_to_go <= self._settings.tol / 10

    @property
    def _error(self) -> float:
        rho = self._tdvp.state
        if not self._earlier:
            return steady.WORST
        apart = steady.difference(*map(densities.pair_matrices, (rho, self._earlier)))
        error = apart / 3 + self._lost + self._still_to_go + math.sqrt(self._cutoff) + steady.ROUNDING
        return steady.bounded(error, steady.unphysical(densities.reduced_matrices(rho), densities.purity(rho)))

    def sweep(self, number: int, rng: Generator) -> Sweep | None:
        """Evolve for a while, after going back to the start if a finer run is due."""
        if self._has_ended:
            tol = self._settings.tol
            is_futile = max(self._still_to_go, self._lost) > tol or self._number + 1 == _MOST_RUNS
            if self._still_to_go == steady.WORST or (self._earlier and (is_futile or self._error <= tol)):
                return None
            self._number, self._earlier = self._number + 1, self._tdvp.state
            self._begin_run()
        tdvp, step, before = self._tdvp, self._step, self._tdvp.state
        # Truncation must not keep the state moving, nor hold back a slow change.
        cutoff = max(min(self._cutoff, (_SHARE_OF_MOTION * self._speeds[-1]) ** 2), 1e-30)
        for _ in range(_STEPS_PER_RECORD):
            wanted = min(self._bond, 4 * tdvp.state.bond)
            if (bond := affordable_bond(tdvp.state, self._generator, wanted)) < wanted:
                self._bond = bond
            truncation = Truncation(self._bond, cutoff, expansion=0.05 * step * self._speeds[-1])
            if tdvp.state is before and len(self._times) == 1:
                tdvp.expand_subspace(truncation)
            tdvp.sweep(step, truncation)
            if tdvp.discarded > len(before) * cutoff:
                self._lost += math.sqrt(tdvp.discarded)
        if tdvp.state.bond >= self._bond:
            self._lost += _STEPS_PER_RECORD * step * tdvp.projection_error()
        self._times.append(self._times[-1] + _STEPS_PER_RECORD * step)
        # At a full bond the residual stays, although the projected equation comes to rest.
        turning = measures.distance(before, tdvp.state) / (_STEPS_PER_RECORD * step)
        self._speeds.append(turning if tdvp.state.bond >= self._bond else self._residual / self._unit)
        return Sweep(number, "steady", 0j, self._error, self._residual, tdvp.state.bond, tdvp.discarded)

    @property
    def _residual(self) -> float:
        return measures.residual(self._generator, 0j, self._tdvp.state) * self._unit

    def outcomes(self, is_out_of_sweeps: bool) -> list[SteadyState]:
        rho, error, is_moving = self._tdvp.state, self._error, self._still_to_go > self._settings.tol
        full_at = self._bond * (self._lost > self._settings.tol / 2)
        converged, verdict = steady.evolved_verdict(error, is_moving, is_out_of_sweeps, full_at, self._settings)
        result = SteadyState(
            error=error, residual=self._residual, purity=densities.purity(rho), converged=converged, verdict=verdict,
            _rho=rho, _samples={}, _space=self._space, _settings=self._settings,
        )  # fmt: skip
        return [result]

    def progress(self) -> Tree:
        figures = {"number": self._number, "bond": self._bond, "lost": self._lost}
        figures |= {"times": np.array(self._times), "speeds": np.array(self._speeds)}
        return figures | {"start": self._start(self._settings.max_bond), "earlier": self._earlier}
