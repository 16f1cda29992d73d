"""The eigenvector of a known eigenvalue."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from quimb.tensor import MatrixProductOperator

from ..blocks.threads import single_threaded_blas
from ..networks.state import random_state
from ..operators import Chain, Operator, checks
from ..operators.hamiltonian import Hamiltonian
from ..results.result import Result
from ..results.settings import DEFAULT_MAX_BOND, Settings
from ..sweeps.two_site import Deflation
from .problem import Problem
from .refine.companion_run import CompanionRun
from .refine.eigenpair import Level
from .refine.vector import Track
from .run import Callback, Path, run, start_state


@dataclass
class Hvmps(CompanionRun):
    def sweeps(self, problem: Problem) -> Iterator[str]:
        level = self.level
        while not self.is_finished(problem):
            goal = self.goal(problem)
            for track, side in level.tracks(problem):
                # The left vector is there for the verdict, and needs no more digits than that does.
                if not side.is_left:
                    track.minimise(problem, side, self.eps, min(goal, problem.tol / 2), Deflation())
                elif track.residual > 2 * goal or track.remaining_motion() > problem.settings.state_tol:
                    track.minimise(problem, side, self.eps, goal, Deflation())
            level.measure(problem, at=self.eps)
            level.trail[-1] = level.right.residual + (0 if self.is_converged(problem) else level.residual)
            if level.residual < 0.1 or len(level.trail) > 3:
                self.probe_gap(problem)
            yield "hvmps"

    def is_finished(self, problem: Problem) -> bool:
        right = self.level.right
        at_bond_limit = right.state.bond >= problem.settings.max_bond and right.gain > 0.5 and right.is_stationary()
        reached = (right.residual <= problem.tol or at_bond_limit) and self.is_converged(problem)
        return reached or (self.level.stalled(problem) and self.probe.is_settled(self.eps))

    def doubt(self, problem: Problem) -> str:
        level = self.level
        if level.overlap < 1e-3 or abs(level.value - self.eps) * level.overlap < max(level.residual / 2, problem.tol):
            return ""
        nearest = problem.frame.energy(level.value)
        return f"The given energy is not an eigenvalue; one seems to lie near {nearest:.10g}: try gvmps(start=...)."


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
) -> Result:
    """The right and left eigenvectors for a known eigenvalue, as ground states of the companions at `energy`.

    It works on H as given, without balancing, and sweeps until the residual is below `tol` or stops falling.
    The result's energy is the given one, and its `energy_error` says how far that lies from an eigenvalue.
    The other parameters are those of `ground_state`.
    """
    energy = checks.scalar("energy", energy)
    settings = Settings("hvmps", max_bond, tol, state_tol, max_sweeps, seed, math.pi, target=energy)
    with single_threaded_blas():
        problem = Problem(Hamiltonian.of(H, charge, chain), settings)
        state = start_state(problem, p0) or random_state(problem.sector, min(8, settings.max_bond), problem.rng)
    method = Hvmps(Level(Track(state)), problem.frame.value(energy), reports_eps=True)
    return run(problem, method, progress, callback, checkpoint)[0]
