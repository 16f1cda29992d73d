"""The outer loop of Guo, Xu, Li, You and Yang: move ε until the companion has a null vector."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from quimb.tensor import MatrixProductOperator

from ..blocks.threads import single_threaded_blas
from ..networks.measures import matrix_element
from ..networks.state import random_state
from ..operators import Chain, Operator, checks
from ..operators.hamiltonian import Hamiltonian
from ..results.result import Result
from ..results.settings import DEFAULT_MAX_BOND, Settings
from ..sweeps.local_solvers import Lowest
from ..sweeps.two_site import Deflation, Truncation
from ..transforms.rotation import direction
from .problem import Problem
from .refine.companion_run import CompanionRun
from .refine.eigenpair import Level
from .refine.vector import Track, has_stalled
from .run import Callback, Path, run, start_state

_START_BONDS = 8, 16, 16


@dataclass
class Gvmps(CompanionRun):
    """`rate` and `gradient` are the α and g of the paper's step rule."""

    start_sweeps: int = 0
    rate: float = 1.0
    gradient: complex = 0j

    def sweeps(self, problem: Problem) -> Iterator[str]:
        level = self.level
        while self.start_sweeps:
            self._warm_up(problem)
            yield "start"
        while not self.is_finished(problem):
            if level.trail:
                self.eps = self._paper_step(problem) if self.reports_eps else level.value
            # The paper's rule settles where ε = <r|H|r>, which is only of first order in the residual.
            goal = max(problem.tol * level.overlap, problem.least_residual) if self.reports_eps else self.goal(problem)
            level.sweep_companions(problem, self.eps, goal)
            level.measure(problem, at=self.eps if self.reports_eps else None)
            level.trail[-1] += abs(level.value - self.eps)
            if abs(level.value - self.eps) < 0.1 or self._is_stuck(problem):
                self.probe_gap(problem)
            yield "gvmps"

    def _warm_up(self, problem: Problem) -> None:
        """A sweep toward τ, the lowest eigenvalue of the Hermitian part, or of the companion at a given start."""
        truncation = Truncation(min(_START_BONDS[-self.start_sweeps], problem.settings.max_bond), noise=0.01)
        seeks_tau = problem.settings.target is None
        operator = problem.right.hermitian_part if seeks_tau else problem.right.companion(self.eps)
        value = self.level.right.sweep(
            problem, operator, Lowest(1e-8, 0.01, steps=80, space=18), truncation, Deflation()
        )
        self.eps, self.start_sweeps = value if seeks_tau else self.eps, self.start_sweeps - 1

    def _paper_step(self, problem: Problem) -> complex:
        state = self.level.right.state
        gradient = self.eps - matrix_element(state, problem.right.operator, state)
        self.rate *= 0.5 if gradient.real * self.gradient.real < 0 else 1.1
        self.gradient = gradient
        return self.eps - self.rate * gradient

    def _is_stuck(self, problem: Problem) -> bool:
        # The paper's rate takes tens of steps to grow into a flat gradient.
        return has_stalled(self.level.trail, 25) if self.reports_eps else self.level.stalled(problem, patience=6)

    def is_finished(self, problem: Problem) -> bool:
        return self.is_converged(problem) or self._is_stuck(problem)

    def doubt(self, problem: Problem) -> str:
        if abs(self.level.value - self.eps) < 1e-3:
            return ""
        return "The flow has not settled, and on a real H it never leaves the real axis: use ground_state, or a start."


def gvmps(
    H: Operator | MatrixProductOperator,
    *,
    charge: Any = None,
    which: str | None = None,
    theta: float | None = None,
    start: complex | None = None,
    step: str = "two-sided",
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
    """An eigenvalue near the starting point, with both vectors, by the paper's loop on H as given.

    The level that it finds need not be the outermost one; `ground_state` searches for that.

    Parameters
    ----------
    start : complex, optional
        The first ε. By default the energy of `p0` if that is a result, and otherwise τ: the extreme eigenvalue of the
        Hermitian part in the direction of `which` or `theta`.
    step : {"two-sided", "paper"}
        Move ε to <l|H|r>/<l|r>, which converges quadratically, or by the paper's adaptive gradient rule.

    The other parameters are those of `ground_state`.
    """
    if start is None and isinstance(p0, Result):
        start = p0.energy
    target = None if start is None else checks.scalar("start", start)
    angle = direction(which, theta)
    settings = Settings("gvmps", max_bond, tol, state_tol, max_sweeps, seed, angle, target=target, step=step)
    with single_threaded_blas():
        problem = Problem(Hamiltonian.of(H, charge, chain), settings)
        state = start_state(problem, p0) or random_state(problem.sector, min(8, settings.max_bond), problem.rng)
    eps = 0j if target is None else problem.frame.value(target)
    start_sweeps = len(_START_BONDS) if target is None or p0 is None else 0
    method = Gvmps(Level(Track(state)), eps, reports_eps=step == "paper", start_sweeps=start_sweeps)
    return run(problem, method, progress, callback, checkpoint)[0]
