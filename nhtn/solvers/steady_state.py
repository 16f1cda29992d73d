"""The steady state of a Lindbladian."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg
from numpy.random import Generator

from ..blocks.threads import single_threaded_blas
from ..files.records import SavedProcess
from ..networks import densities, measures
from ..networks.block_mpo import BlockMpo
from ..networks.slow_observable import slowest_observable
from ..networks.state import State, superposed, truncated
from ..operators import checks
from ..results import SteadyState
from ..results.settings import DEFAULT_MAX_BOND, Settings
from ..sweeps.loop import Callback
from ..sweeps.record import Sweep
from ..sweeps.whole import WholeProblem, is_small
from ..transforms import Lindbladian
from ..transforms.framed import Side
from ..transforms.liouville import LiouvilleSpace
from .initial import density_start
from .process import run_process
from .refine.settling import Settling, stabilised
from .run import Path
from .verdict import steady

# Slow modes and conserved quantities tend to involve few sites.
_PROBE_BOND = 24


def steady_state(
    L: Lindbladian,
    charge: Any = None,
    tol: float = 1e-6,
    *,
    max_bond: int = DEFAULT_MAX_BOND,
    max_sweeps: int | None = None,
    p0: Any = None,
    seed: int | None = 0,
    progress: bool | None = None,
    callback: Callback = None,
    checkpoint: Path = None,
) -> SteadyState:
    """The density matrix that L annihilates.

    It is ``converged`` only if its `error` is within `tol`, and a search for a second one finds none.
    Otherwise it comes with a `ConvergenceWarning`. Up to 2,048 matrix entries, it is solved exactly.

    Parameters
    ----------
    charge : int, tuple of int or dict, optional
        The sector, where H and every jump conserve a charge. One that only ket minus bra conserves is used anyway.
    tol : float
        The error allowed in <O>, for any operator O of norm one on one site.
    p0 : SteadyState, Evolution, Result, or quimb MPS or MPO, optional
        A start. By default the identity.

    The other parameters are those of `ground_state`.
    """
    settings = Settings("steady_state", max_bond, checks.positive("tol", tol), 1.0, max_sweeps, seed, 0.0)
    with single_threaded_blas():
        space = LiouvilleSpace.of(L, charge)
        space.check_unique()
        process = Steady(space, settings, None if p0 is None else density_start(p0, space, settings.max_bond, "p0"))
    return run_process(process, progress, callback, checkpoint)


class Steady:
    """`first` is the answer. `second` is kept clear of it, so that its residual falls as far as the gap, or to zero.

    If that stalls above what a simple observable reaches under L†, a third goes on from that observable.
    """

    def __init__(self, space: LiouvilleSpace, settings: Settings, start: State | None) -> None:
        self._generator, self.space, self.settings = space.generator, space.hamiltonian, settings
        mpo, sector = self.space.mpo, self.space.sector
        self._unit = mpo.centred().norm() / math.sqrt(len(mpo)) or 1.0
        self._side = Side(mpo.scaled(-1 / self._unit), sector, is_left=False, is_hermitian=False)
        self._adjoint = Side(self._side.mpo.dag(), sector, is_left=True, is_hermitian=False)
        identity = densities.identity(sector)
        assert identity
        self._identity, self._probe_bond = identity, min(_PROBE_BOND, settings.max_bond)
        self.first = Settling(self._side, start or identity, settings.max_bond)
        self.first.measure()
        self.second: Settling | None = None
        self.history: list[Sweep] = []
        self._exact_gap: float | None = None

    @cached_property
    def _operator(self) -> BlockMpo:
        return stabilised(self._side)

    @cached_property
    def _adjoint_operator(self) -> BlockMpo:
        return stabilised(self._adjoint)

    @cached_property
    def _observable(self) -> Settling | None:
        start = slowest_observable(self._adjoint.companions.at(0), self.space.sector, self._identity, self._probe_bond)
        if not start:
            return None
        (probe := Settling(self._adjoint, start, self._probe_bond)).measure()
        return probe

    def _third(self) -> Settling | None:
        if not (self.second and self.second.has_levelled_off() and (probe := self._observable)):
            return None
        return probe if probe.vector.residuals[0] < min(self.second.vector.residuals) else None

    def sweep(self, number: int, rng: Generator) -> Sweep | None:
        first = self.first
        if is_small(self.space.sector):
            if self._exact_gap is not None:
                return None
            self._solve_whole()
        elif self._symptoms().known_error > (self.settings.tol or 0) and not (
            first.has_stalled() or self._has_second()
        ):
            if number == 1:
                first.decay()
            first.sweep(self._operator, rng)
        elif self._gap() is None and first.vector.residual < steady.HOPELESS:
            self.second = self.second or self._probe(rng)
            if third := self._third():
                third.sweep(self._adjoint_operator, rng, [self._identity])
            else:
                self.second.sweep(self._operator, rng, [first.vector.state])
        else:
            return None
        vector, error = first.vector, self._symptoms().known_error
        return Sweep(number, "steady", 0j, error, vector.residual * self._unit, vector.state.bond, vector.discarded)

    def _probe(self, rng: Generator) -> Settling:
        rho, mixture = self.first.vector.state, densities.random_mixture(self.space.sector, rng)
        start = truncated(superposed(mixture, rho, [1, -measures.overlap(rho, mixture)])[0], self._probe_bond, 1e-10)
        (probe := Settling(self._side, start, self._probe_bond)).measure()
        return probe

    def _solve_whole(self) -> None:
        first = self.first
        whole = WholeProblem(self._side.operator, self.space.sector)
        _, values, vectors = scipy.linalg.svd(whole.matrix)
        # Among several null vectors, some have no trace.
        nulls = [whole.state(x.conj()) for x in vectors[-max(int((values <= steady.NO_GAP).sum()), 1) :][:16]]
        rho = truncated(max(nulls, key=lambda x: densities.log_trace(x).real), first.vector.max_bond, 1e-30)
        first.vector.state, self._exact_gap = rho, float(np.append(1.0, values)[-2])
        first.measure()

    def _gap(self) -> float | None:
        if (probe := self._third() or self.second) and probe.has_levelled_off():
            return min(probe.vector.residuals)
        return self._exact_gap

    def _has_second(self) -> bool:
        if (gap := self._gap()) is None or not (probe := self._third() or self.second):
            return gap is not None and gap <= steady.NO_GAP
        state, operator = probe.vector.state, probe.vector.side.operator
        return steady.points_to_second(gap, abs(measures.matrix_element(state, operator, state)), len(state))

    def _symptoms(self) -> steady.Symptoms:
        vector, now = self.first.vector, self.first.views[-1]
        seen = steady.gap_seen(
            vector.residual, [(steady.difference(now, view), x) for view, x in self.first.milestones()]
        )
        unphysical = steady.unphysical(now, densities.purity(vector.state))
        limits = vector.max_bond * vector.is_full, len(self.history) >= (self.settings.max_sweeps or math.inf)
        return steady.Symptoms(vector.residual, self._gap(), seen, unphysical, self._has_second(), *limits)

    def result(self) -> SteadyState:
        symptoms, rho = self._symptoms(), self.first.vector.state
        figures = symptoms.error, symptoms.residual * self._unit, densities.purity(rho)
        converged, verdict = steady.verdict(symptoms, self.settings)
        return SteadyState(
            *figures, converged, verdict, list(self.history), rho, self._generator, self.space, self.settings
        )

    def progress(self) -> tuple[dict[str, State], dict[str, Any]]:
        probes = {name: probe for name, probe in (("second", self.second), ("third", self._third())) if probe}
        figures = {name: settling.figures() for name, settling in ({"first": self.first} | probes).items()}
        return {name: probe.vector.state for name, probe in probes.items()}, figures | {"gap": self._exact_gap}

    def restore(self, saved: SavedProcess, has_same_limits: bool) -> None:
        figures = saved.progress or {}
        self.history[:] = SteadyState._restored(saved).history
        self._exact_gap = figures.get("gap") if has_same_limits else None
        self.first.restore(saved.states["rho"], figures["first"], has_same_limits)
        if "second" in figures:
            self.second = Settling(self._side, saved.states["second"], self._probe_bond)
            self.second.restore(saved.states["second"], figures["second"], has_same_limits)
        if "third" in figures and self._observable:
            self._observable.restore(saved.states["third"], figures["third"], has_same_limits)
