"""From what a user passes in to what a solver works on."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..blocks.threads import single_threaded_blas
from ..networks.exchange import from_quimb, to_quimb
from ..networks.state import State, gauged, normalized, on_sites
from ..operators import Chain
from ..operators.hamiltonian import Hamiltonian
from ..operators.sector import Sector
from ..transforms.framed import FramedOperator
from .progress import Progress
from .refine.eigenpair import Eigenpair
from .refine.vector import SweptVector
from .result import Result
from .settings import EigenSettings
from .verdict.tolerances import Tolerances


@dataclass(frozen=True)
class Setup:
    """A `Setup` holds H as it was given, and as `operator`: balanced, rotated and in units of a coupling.

    `start` is `p0` in that frame. The sites of `operator` lack the basis states that its sector cannot reach. If it
    `is_transposed`, it is made from the transpose of H, and so its right vectors are the conjugates of left ones.
    """

    hamiltonian: Hamiltonian
    settings: EigenSettings
    operator: FramedOperator
    start: State | None
    is_transposed: bool

    @classmethod
    def of(cls, H: Any, charge: Any, chain: Chain | None, settings: EigenSettings, p0: Any) -> Setup:
        with single_threaded_blas():
            return cls.on(Hamiltonian.of(H, charge, chain), settings, p0)

    @classmethod
    def on(cls, hamiltonian: Hamiltonian, settings: EigenSettings, p0: Any, is_transposed: bool = False) -> Setup:
        with single_threaded_blas():
            if (size := hamiltonian.sector.dimension(cap=settings.k)) < settings.k:
                states = "states" if size > 1 else "state"
                raise ValueError(f"k={settings.k} is larger than the sector, which has {size} {states}")
            mpo, sector = hamiltonian.narrowed()
            operator = FramedOperator.of(
                mpo.transpose() if is_transposed else mpo, sector, settings.theta, settings.balance
            )
            if is_transposed and isinstance(p0, Result):
                p0 = replace(p0, _vectors=p0._vectors.transposed())
            start = None if p0 is None else _in_frame(p0, hamiltonian, operator)
            return cls(hamiltonian, settings, operator, start, is_transposed)

    @property
    def tolerances(self) -> Tolerances:
        """The tolerances are in the solver's units. Under a transpose, the user's right vector needs both."""
        tolerances = Tolerances.of(self.settings, self.operator.frame)
        return replace(tolerances, vectors=2) if self.is_transposed and tolerances.vectors else tolerances

    def on_sites_of(self, sector: Sector, state: State) -> State:
        """Return the state on the sites of `sector`, which is that of the Hamiltonian or of the operator."""
        kept = self.hamiltonian.kept_states
        return on_sites(state, sector.legs, kept) if kept else state

    def progress_on(self, sector: Sector, progress: Progress) -> Progress:
        """Return `progress` with every vector on the sites of `sector`."""
        if not self.hamiltonian.kept_states:
            return progress
        levels = []
        for level in progress.levels:
            vectors = {role: replace(x, state=self.on_sites_of(sector, x.state)) for role, x in level.vectors.items()}
            levels.append(replace(level, sector=sector, vectors=vectors))
        return replace(progress, levels=levels)

    @property
    def users_gauge(self) -> list[np.ndarray] | None:
        """The user's gauge has an entry for every basis state of their sites, with zero for unreachable ones."""
        gauge, kept = self.operator.frame.gauge, self.hamiltonian.kept_states
        if not (gauge and kept):
            return gauge
        return [
            np.bincount(states, logs, site.dim) for states, logs, site in zip(kept, gauge, self.hamiltonian.chain.sites)
        ]

    def first_pair(self) -> Eigenpair:
        """Return the eigenpair to start from: `p0`, or else a random state."""
        operator, max_bond = self.operator, self.settings.max_bond
        if self.start:
            return Eigenpair.starting_from(operator, self.start, max_bond)
        return Eigenpair(
            operator, SweptVector.random(operator.right, max_bond, np.random.default_rng(self.settings.seed))
        )


def _in_frame(p0: Any, hamiltonian: Hamiltonian, operator: FramedOperator) -> State:
    """Return `p0` as a state in the frame and on the sites of `operator`."""
    logs, kept = operator.frame.gauge and [-local for local in operator.frame.gauge], hamiltonian.kept_states
    old = None
    if isinstance(p0, Result):
        vectors = p0._vectors
        # Go straight from one balanced frame to the other, since the way through the user's loses digits.
        start, old = (vectors.balanced_right, vectors.gauge) if logs or not vectors.right else (vectors.right, None)
        p0 = to_quimb(start, as_blocks=True)
    state = from_quimb(p0, hamiltonian.sector, "p0")
    if kept:
        state = normalized(on_sites(state, operator.sector.legs, kept).tensors)
        old = old and [local[states] for local, states in zip(old, kept)]
    logs = [a + b for a, b in zip(old, logs)] if old and logs else old or logs
    return gauged(state, logs)[0] if logs else state
