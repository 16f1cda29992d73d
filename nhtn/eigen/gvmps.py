"""The outer loop of Guo, Xu, Li, You and Yang: move ε until the companion has a null vector."""

from __future__ import annotations

from functools import partial
from typing import Any

from numpy.random import Generator
from quimb.tensor import MatrixProductOperator

from ..blocks import devices
from ..krylov import Davidson
from ..networks.measures import matrix_element
from ..operators import Chain, Operator, checks
from ..runs.driver import Callback, Path, run
from ..runs.settings import DEFAULT_MAX_BOND
from ..sweeps.trends import has_stalled
from ..sweeps.two_site import Deflation, Truncation
from ..transforms.rotation import direction
from .progress import Progress
from .refine.companion_run import CompanionRun
from .result import Result
from .settings import EigenSettings
from .setup import Setup
from .solving import EigenSolver
from .verdict import messages
from .verdict.tolerances import least_residual

START, GVMPS = "start", "gvmps"
_START_BONDS = 8, 16, 16


class Gvmps(CompanionRun):
    """`rate` and `gradient` are the α and g of the paper's step rule. `starts` holds ε after each warming sweep."""

    def __init__(self, setup: Setup) -> None:
        settings, target = setup.settings, setup.settings.target
        eps = 0j if target is None else setup.operator.frame.value(target)
        stage = START if target is None or setup.start is None else GVMPS
        super().__init__(setup.first_pair(), eps, settings.step == "paper", setup.tolerances, stage)
        self.seeks_tau, self.rate, self.gradient = target is None, 1.0, 0j
        self.starts: list[complex] = []

    def progress(self, **series: list[Any]) -> Progress:
        return super().progress(start=self.starts, alpha=[self.rate], g=[self.gradient])

    def restore(self, progress: Progress) -> None:
        super().restore(progress)
        series: dict[str, list[Any]] = {"start": [], "alpha": [1.0], "g": [0j], **progress.levels[0].series}
        self.starts, self.rate, self.gradient = series["start"], series["alpha"][-1], series["g"][-1]

    def sweep(self, rng: Generator) -> str:
        """The paper's algorithm. `run` repeats it until `is_finished`."""
        if self.stage == START:
            self._warm_up(rng)  # 1. Start at τ, the lowest level of (H + H†)/2.
            return START
        if self.pair.residuals:
            self.eps = self._paper_step() if self.reports_eps else self.pair.value  # 2. Move ε toward the energy.
        self.pair.sweep_companions(self.eps, self._residual_goal(), rng)  # 3. Sweep (H − ε)†(H − ε) with DMRG2.
        self._measure(rng)  # 4. Measure the energy and η.
        return GVMPS

    def _residual_goal(self) -> float:
        if not self.reports_eps:
            return self.goal()
        # The paper's rule settles where ε = <r|H|r>, which is only of first order in the residual.
        return max(self.tolerances.value * self.pair.overlap, least_residual(self.pair.operator.length))

    def _measure(self, rng: Generator) -> None:
        pair = self.pair
        pair.measure(at=self.eps if self.reports_eps else None)
        pair.residuals[-1] += abs(pair.value - self.eps)
        if abs(pair.value - self.eps) < 0.1 or self._is_stuck():
            self.probe_gap(rng)

    def _warm_up(self, rng: Generator) -> None:
        """A sweep toward τ, the lowest eigenvalue of the Hermitian part, or of the companion at a given start."""
        right = self.pair.right
        truncation = Truncation(min(_START_BONDS[len(self.starts)], right.max_bond), noise=0.01)
        ham = right.side.for_quimb(right.side.parts[0]) if self.seeks_tau else right.side.companion(self.eps)
        value = right.solve(ham, Davidson(1e-8, 0.01, steps=80, space=18), truncation, Deflation(), rng)
        self.eps = complex(value) if self.seeks_tau else self.eps
        self.starts.append(self.eps)
        self.stage = START if len(self.starts) < len(_START_BONDS) else GVMPS

    def _paper_step(self) -> complex:
        right = self.pair.right
        gradient = self.eps - matrix_element(right.state, right.side.operator, right.state)
        self.rate *= 0.5 if gradient.real * self.gradient.real < 0 else 1.1
        self.gradient = gradient
        return self.eps - self.rate * gradient

    def _is_stuck(self) -> bool:
        # The paper's rate takes tens of steps to grow into a flat gradient.
        return has_stalled(self.pair.residuals, 25) if self.reports_eps else self.pair.has_stalled(patience=6)

    def is_finished(self) -> bool:
        if self.stage == START:
            return False
        return self.is_converged() or (self._is_stuck() and self.probe.is_settled(self.eps))

    def doubt(self) -> str:
        return messages.doubt_of_loop(self.pair.value, self.eps)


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
    device: str = devices.CPU,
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
    devices.checked(device)
    if start is None and isinstance(p0, Result):
        start = p0.energy
    target = None if start is None else checks.scalar("start", start)
    settings = EigenSettings(
        solver="gvmps", max_bond=max_bond, tol=tol, state_tol=state_tol, max_sweeps=max_sweeps, seed=seed,
        theta=direction(which, theta), target=target, step=step,
    )  # fmt: skip
    setup = Setup.of(H, charge, chain, settings, p0)
    solver = partial(EigenSolver, setup, Gvmps(setup))
    return run(solver, setup.hamiltonian, settings, progress, callback, checkpoint, device)[0]
