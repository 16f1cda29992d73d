"""From what a user passes in to what a solver works on."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..blocks.threads import single_threaded_blas
from ..networks.exchange import from_quimb, to_quimb
from ..networks.state import State, gauged
from ..operators import Chain, checks
from ..operators.hamiltonian import Hamiltonian
from ..results import Result
from ..results.settings import Settings
from ..transforms.framed import FramedOperator
from .refine.eigenpair import Eigenpair
from .refine.vector import SweptVector
from .verdict.tolerances import Tolerances


@dataclass(frozen=True)
class Setup:
    """H as it was given, and as `operator`: balanced, rotated and in units of a coupling. `start` is `p0` there."""

    hamiltonian: Hamiltonian
    settings: Settings
    operator: FramedOperator
    start: State | None

    @classmethod
    def of(cls, H: Any, charge: Any, chain: Chain | None, settings: Settings, p0: Any) -> Setup:
        with single_threaded_blas():
            hamiltonian = Hamiltonian.of(H, charge, chain)
            if (size := hamiltonian.sector.dimension(cap=settings.k)) < settings.k:
                raise ValueError(f"k={settings.k} is larger than the sector, which has {size} state{'s' * (size > 1)}")
            _check_memory(hamiltonian, settings.max_bond)
            operator = FramedOperator.of(hamiltonian.mpo, hamiltonian.sector, settings.theta, settings.balance)
            return cls(hamiltonian, settings, operator, None if p0 is None else _in_frame(p0, operator))

    @property
    def tolerances(self) -> Tolerances:
        return Tolerances.of(self.settings, self.operator.frame)

    def first_pair(self) -> Eigenpair:
        """From `p0`, or else at random."""
        operator, max_bond = self.operator, self.settings.max_bond
        if self.start:
            return Eigenpair.starting_from(operator, self.start, max_bond)
        return Eigenpair(
            operator, SweptVector.random(operator.right, max_bond, np.random.default_rng(self.settings.seed))
        )


def _in_frame(p0: Any, operator: FramedOperator) -> State:
    logs = operator.frame.gauge and [-local for local in operator.frame.gauge]
    if not isinstance(p0, Result):
        state = from_quimb(p0, operator.sector, "p0")
    elif logs or p0._vectors.right is None:
        # From one balanced frame straight to the other, since the way through the user's loses digits.
        state = from_quimb(to_quimb(p0._vectors.balanced_right), operator.sector, "p0")
        old = p0._vectors.gauge
        logs = [a + b for a, b in zip(old, logs)] if old and logs else old or logs
    else:
        state = from_quimb(to_quimb(p0._vectors.right), operator.sector, "p0")
    return gauged(state, logs)[0] if logs else state


def _check_memory(hamiltonian: Hamiltonian, max_bond: int) -> None:
    logs = np.cumsum(np.log(hamiltonian.mpo.dims))
    largest = math.log(hamiltonian.sector.dimension(cap=min(max_bond, 2**53)))
    bonds = np.exp(np.minimum(np.minimum(logs, logs[-1] - logs), largest))
    dim, stored = max(hamiltonian.mpo.dims), 1 if hamiltonian.sector.charge is None else 0.25
    # Environments and a few states on every bond, and a Krylov space on one.
    entries = (hamiltonian.mpo.max_bond + 2 * dim) * np.sum(bonds**2) + 24 * (dim * bonds.max()) ** 2
    checks.fits_in_memory(8 * stored * entries, f"max_bond={max_bond}", "lower max_bond")
