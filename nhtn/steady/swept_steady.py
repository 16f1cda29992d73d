"""A steady state by sweeps, and the search for a second one."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.random import Generator

from ..files.container import Tree
from ..networks import densities, measures
from ..networks.exchange import from_quimb, to_quimb
from ..networks.state import State, combined, superposed, truncated
from ..runs.checkpoint import Checkpoint
from ..runs.history import Sweep
from ..runs.settings import Settings
from ..transforms.liouville import LiouvilleSpace
from . import verdict as steady
from .density_solve import DensitySolve
from .ladder import FIRST_BOND
from .null_vector import NullVectorSolve, StabilisedSide
from .probe_starts import far_apart, global_rotations
from .probes import Probe, Restart
from .result import SteadyState
from .slow_observable import slowest_observable
from .strong_symmetries import has_no_strong_symmetry, reflection_rate

# The bond of a deflated probe lies between these two.
_PROBE_BONDS = 8, 24
# Probes are named by their roles: one is swept under L, two under L†, and the restarts share a prefix.
_MODE, _OBSERVABLE, _ROTATION, _RESTART = "mode", "observable", "rotation", "restart "
_MIXTURE = _RESTART + "mixture"


class SweptSteady:
    """`SweptSteady` solves for the steady state by sweeps, and `first` is that solve.

    Once it seems good enough, `probes` are swept side by side, to bound the gap and to look for a second steady state.
    """

    def __init__(
        self, space: LiouvilleSpace, settings: Settings, start: State | None, saved: Checkpoint | None
    ) -> None:
        self._liouville, self._space, self._settings = space, space.hamiltonian, settings
        sector, self._unit = self._space.sector, space.generator._unit
        self._side = StabilisedSide.of(space.generator._interleaved, sector)
        self._adjoint = StabilisedSide(self._side.mpo.dag(), sector)
        identity = densities.identity(sector)
        assert identity
        self.first = DensitySolve(self._side, start or identity, settings.max_bond).measure()
        self._identity = NullVectorSolve(self._adjoint, identity, identity.bond).measure()
        self.probes: dict[str, Probe] = {}
        # A checkpoint of method="exact" holds nothing that sweeps could go on from.
        if saved and "first" in saved.progress:
            self._restore(saved)

    @cached_property
    def _is_irreducible(self) -> bool:
        """It is true if the terms of L show that there is no strong symmetry."""
        return has_no_strong_symmetry(self._space.generator)

    @cached_property
    def _reflection_rate(self) -> float:
        return math.inf if self._is_irreducible else reflection_rate(self._space.generator, self._liouville.charge)

    @cached_property
    def _probe_bond(self) -> int:
        """A probe gets twice the bond of ρ, since a slow mode tends to be an operator on a few sites times ρ.

        A conserved quantity may need more, so it gets the most unless L is irreducible.
        """
        least, most = _PROBE_BONDS
        needed = 2 * truncated(self.first.vector.state, most, 1e-6).bond if self._is_irreducible else most
        return min(max(needed, least), most, self._settings.max_bond)

    def _probe(self, role: str, state: State) -> Probe:
        if role in (_OBSERVABLE, _ROTATION):
            return Probe(NullVectorSolve(self._adjoint, state, self._probe_bond), self._identity)
        if role == _MODE:
            return Probe(NullVectorSolve(self._side, state, self._probe_bond), self.first)
        solve = NullVectorSolve(self._side, state, self._settings.max_bond, min(FIRST_BOND, self._settings.max_bond))
        return Restart(solve, self.first, must_agree=role == _MIXTURE)

    def _begin_probes(self, rng: Generator) -> None:
        sector, jumps, rho = self._space.sector, self._space.generator.jumps, self.first.vector.state
        mixture = densities.random_mixture(sector, rng)
        outside, size = superposed(mixture, rho, [1, -measures.overlap(rho, mixture)])
        starts = {_MODE: truncated(outside if size else mixture, self._probe_bond, 1e-10)}
        identity = self._identity.vector.state
        if observable := slowest_observable(self._adjoint.companions.at(0), sector, identity, self._probe_bond):
            starts[_OBSERVABLE] = observable
        pure = far_apart(sector, self.first.reduced_matrices[-1], jumps, rng)
        starts |= {f"{_RESTART}{number}": state for number, state in enumerate(pure)}
        self.probes = {role: self._probe(role, state).measure() for role, state in starts.items()}
        if not self._is_irreducible:
            rotations = (self._probe(_ROTATION, x).measure() for x in global_rotations(sector, jumps))
            self.probes[_ROTATION] = min(rotations, key=lambda probe: probe.gap)
            # A random mixture of those starts differs from the identity in the value of any conserved quantity.
            start = combined(pure, rng.dirichlet(np.ones(len(pure))), self._settings.max_bond, 1e-20)
            self.probes[_MIXTURE] = self._probe(_MIXTURE, start).measure()

    def _due(self) -> list[Probe]:
        """Return the probes that need another sweep.

        Of those under L†, the rotation needs sweeps only while it is slower than the mode. So does the observable,
        unless it may be conserved.
        """
        optional = (_OBSERVABLE,) if self._is_irreducible else (_ROTATION,)
        return [
            probe
            for role, probe in self.probes.items()
            if not probe.is_finished() and (role not in optional or probe.gap < self.probes[_MODE].gap)
        ]

    def _has_second(self) -> bool:
        """Return whether a reflection or a finished probe points to a second steady state."""
        finished = (probe for probe in self.probes.values() if probe.is_finished())
        return self._reflection_rate <= steady.UNRESOLVABLE_GAP or any(x.points_to_second() for x in finished)

    @property
    def _restarts(self) -> list[Restart]:
        return [probe for probe in self.probes.values() if isinstance(probe, Restart)]

    def sweep(self, number: int, rng: Generator) -> Sweep | None:
        """Sweep ρ until it is within `tol` or exhausted, and then the probes. Return None once all are finished."""
        first, tol, symptoms = self.first, self._settings.tol, self._symptoms()
        is_short = not symptoms.known_error(tol) <= tol
        if is_short and not (first.is_exhausted() or (self.probes and symptoms.has_second)):
            if number == 1:
                first.decay()
            first.advance(rng)
        elif symptoms.is_searched or symptoms.known_error(tol) >= steady.WORST:
            return None
        else:
            if not self.probes:
                self._begin_probes(rng)
                self._symptoms()
            if any(restart.waits_for_known() for restart in self._restarts):
                first.advance(rng)
            for probe in self._due():
                probe.sweep(rng)
        vector, error = first.vector, self._symptoms().known_error(tol)
        return Sweep(number, "steady", 0j, error, vector.residual * self._unit, vector.state.bond, vector.discarded)

    def _symptoms(self, is_out_of_sweeps: bool = False) -> steady.Symptoms:
        """Return the symptoms, and tell the restarts which estimate they have to vouch for."""
        first, vector = self.first, self.first.vector
        symptoms = steady.Symptoms(
            length=len(vector.state),
            residual=vector.residual,
            along_ladder=first.ladder.error,
            gap=min([self._reflection_rate, *(probe.gap for probe in self.probes.values())]),
            gap_seen=first.gap_seen,
            unphysical=first.unphysical,
            trace_norm=max(float(np.linalg.norm(matrix, "nuc")) for matrix in first.reduced_matrices[-1]),
            full_at=vector.max_bond * (vector.is_full or vector.max_bond < self._settings.max_bond),
            is_out_of_sweeps=is_out_of_sweeps,
        )
        for restart in self._restarts:
            restart.goes_by_values = symptoms.relies_on_bonds(self._settings.tol)
        has_second, apart = self._has_second(), max((x.apart[-1] for x in self._stragglers()), default=0.0)
        is_searched = has_second or bool(self.probes and not self._due())
        return replace(symptoms, apart=apart, has_second=has_second, is_searched=is_searched)

    def _stragglers(self) -> list[Restart]:
        """Return the restarts that should have come back, and have stopped short."""
        return [x for x in self._restarts if x.goes_by_values and x.is_finished() and not x.has_come_back]

    def outcomes(self, is_out_of_sweeps: bool) -> list[SteadyState]:
        symptoms, rho = self._symptoms(is_out_of_sweeps), self.first.vector.state
        converged, verdict = steady.verdict(symptoms, self._settings)
        result = SteadyState(
            error=symptoms.error(self._settings.tol), residual=symptoms.residual * self._unit,
            purity=densities.purity(rho), converged=converged, verdict=verdict, _rho=rho,
            _samples={} if symptoms.apart else dict(self.first.samples), _space=self._space, _settings=self._settings,
        )  # fmt: skip
        return [result]

    def progress(self) -> Tree:
        probes = {role: x.figures() | {"state": x.solve.vector.state} for role, x in self.probes.items()}
        return {"first": self.first.figures(), "probes": probes}

    def _restore(self, saved: Checkpoint) -> None:
        (earlier,), has_same_limits = saved.outcomes, saved.has_same_limits
        rho = earlier._rho
        if not (is_same_sector := earlier._space.sector.is_same(self._space.sector)):
            rho = from_quimb(to_quimb(rho), self._space.sector, "the checkpoint's state")
        self.first.restore(rho, saved.progress["first"], has_same_limits)
        self.first.samples = dict(earlier._samples) if is_same_sector else {}
        for role, own in saved.progress.get("probes", {}).items() if is_same_sector else ():
            self.probes[role] = self._probe(role, own["state"]).restore(own["state"], own, has_same_limits)
