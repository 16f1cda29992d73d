"""The eigenvector of a known eigenvalue."""

from __future__ import annotations

from functools import partial
from typing import Any

from numpy.random import Generator
from quimb.tensor import MatrixProductOperator

from ..blocks import devices
from ..operators import Chain, Operator, checks
from ..runs.driver import Callback, Path, run
from ..runs.settings import DEFAULT_MAX_BOND
from ..sweeps.two_site import Deflation
from .refine.companion_run import CompanionRun
from .result import Result
from .settings import EigenSettings
from .setup import Setup
from .solving import EigenSolver
from .verdict import errors, messages


class Hvmps(CompanionRun):
    def sweep(self, rng: Generator) -> str:
        pair, goal = self.pair, self.goal()
        for vector in pair.swept_vectors():
            # The left vector is there for the verdict, and needs no more digits than that does.
            if not vector.side.is_left:
                vector.sweep_companion(self.eps, min(goal, self.tolerances.value / 2), Deflation(), rng)
            elif vector.residual > 2 * goal or errors.remaining_motion(vector) > self.tolerances.state:
                vector.sweep_companion(self.eps, goal, Deflation(), rng)
        pair.measure(at=self.eps)
        pair.residuals[-1] = pair.right.residual + (0 if self.is_converged() else pair.residual)
        if pair.residual < 0.1 or len(pair.residuals) > 3:
            self.probe_gap(rng)
        return self.stage

    def is_finished(self) -> bool:
        right = self.pair.right
        at_bond_limit = right.is_full and right.gain > 0.5 and errors.is_stationary(right)
        reached = (right.residual <= self.tolerances.value or at_bond_limit) and self.is_converged()
        return reached or (self.pair.has_stalled() and self.probe.is_settled(self.eps))

    def doubt(self) -> str:
        pair = self.pair
        return messages.doubt_of_energy(
            pair.figures, self.eps, self.tolerances.value, pair.operator.frame.energy(pair.value)
        )


def hvmps(
    H: Operator | MatrixProductOperator,
    energy: complex,
    *,
    charge: Any = None,
    max_bond: int = DEFAULT_MAX_BOND,
    tol: float | None = None,
    state_tol: float = 1e-4,
    max_sweeps: int | None = None,
    p0: Any = None,
    seed: int | None = 0,
    progress: bool | None = None,
    callback: Callback = None,
    checkpoint: Path = None,
    chain: Chain | None = None,
    device: str = devices.CPU,
) -> Result:
    """The right and left eigenvectors for a known eigenvalue, as ground states of the companions at `energy`.

    It works on H as given, without balancing, and sweeps until the residual is below `tol` or stops falling.
    The result's energy is the given one, and its `energy_error` says how far that lies from an eigenvalue.
    The other parameters are those of `ground_state`.
    """
    devices.checked(device)
    energy = checks.scalar("energy", energy)
    settings = EigenSettings(
        solver="hvmps", max_bond=max_bond, tol=tol, state_tol=state_tol, max_sweeps=max_sweeps, seed=seed,
        target=energy,
    )  # fmt: skip
    setup = Setup.of(H, charge, chain, settings, p0)
    algorithm = Hvmps(setup.first_pair(), setup.operator.frame.value(energy), True, setup.tolerances, "hvmps")
    solver = partial(EigenSolver, setup, algorithm)
    return run(solver, setup.hamiltonian, settings, progress, callback, checkpoint, device)[0]
