"""Thermal states, by evolving the identity in imaginary time."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random import Generator
from quimb.tensor import MatrixProductOperator

from ..blocks import devices
from ..blocks.threads import single_threaded_blas
from ..files.container import Tree
from ..networks import densities
from ..networks.state import State, gauged
from ..operators import Chain, Operator, checks
from ..operators.hamiltonian import Hamiltonian
from ..runs.checkpoint import Checkpoint
from ..runs.driver import Callback, Path, finished, run
from ..runs.history import Step
from ..runs.limits import check_duration
from ..runs.methods import chosen_method
from ..runs.settings import AUTO, DEFAULT_MAX_BOND, EXACT, Settings
from ..steady import verdict as steady
from ..steady.mixed_state import MixedState
from ..transforms.balance import gauged_mpo
from ..transforms.frame import Frame
from ..transforms.liouville import LiouvilleSpace, Liouvillian
from ..transforms.two_sided import TwoSided
from .exact_quench import ExactQuench
from .observed import Observed
from .quench import Integrator, Quench
from .swept_quench import SweptQuench


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ThermalState(MixedState, kind="nhtn thermal state"):
    """A `ThermalState` holds ρ = exp(−βH)/Z, and how far to trust it. It has the methods of a `SteadyState`.

    Attributes
    ----------
    beta : float
    log_partition : float or complex
        ln Z. For an H that is not Hermitian it is complex, and known only up to a multiple of 2πi.
    error : float
        The estimated error of <O>, for any operator O of norm one on one site; and that of ln Z per site.
    purity : float
        Tr ρ†ρ.
    converged : bool
        Whether `error` is within `tol`.
    verdict : str
        In words, what fell short, why, and what to try.
    method : {"mps", "exact"}
        Whether sweeps found it, or the matrix of the sector did.
    history : list of Step
        A record per step, whose `time` is the β reached.
    """

    beta: float
    log_partition: complex

    _record_class = Step

    @property
    def _is_hermitian(self) -> bool:
        return not isinstance(self.log_partition, complex)

    def _rows(self) -> list[tuple[str, str]]:
        return [
            ("beta", f"{self.beta:g}"),
            ("ln Z", f"{self.log_partition:.8g}"),
            ("error", f"{self.error:.1e} in any one-site value"),
            ("chain", repr(self.chain)),
            self._run("steps", self._rho.bond),
        ]


def thermal_state(
    H: Operator | MatrixProductOperator,
    beta: float,
    charge: Any = None,
    tol: float = 1e-6,
    *,
    method: str = AUTO,
    max_bond: int = DEFAULT_MAX_BOND,
    progress: bool | None = None,
    callback: Callback = None,
    checkpoint: Path = None,
    chain: Chain | None = None,
    device: str = devices.CPU,
) -> ThermalState:
    """Return exp(−βH)/Z, for any H. Its error comes from the checks of `evolve`.

    Parameters
    ----------
    beta : float
        The inverse temperature, of either sign.
    charge : int, tuple of int or dict, optional
        The sector of a canonical ensemble. By default all sectors count, with no chemical potential.
    tol : float
        The error allowed in <O>, for any operator O of norm one on one site, and in ln Z per site.
    checkpoint : path, optional
        A file that is saved after every step. A call with the same or a larger `beta` goes on from it.

    The other parameters are those of `evolve`.
    """
    devices.checked(device)
    settings, beta = (
        Settings(solver="thermal_state", tol=tol, max_bond=max_bond, method=method),
        checks.real("beta", beta),
    )
    with single_threaded_blas():
        parsed = Hamiltonian.of(H, charge, chain)
        space = LiouvilleSpace.of(TwoSided(parsed, -1j, 1j), parsed.sector.label).hamiltonian
    cooling = functools.partial(Cooling, space, beta, settings)
    return run(cooling, space, settings, progress, callback, checkpoint, device)[0]


def refined_thermal_state(rho: ThermalState, goal: float, method: str, max_bond: int, rng: Generator) -> ThermalState:
    """Return the same thermal state with an error of `goal`, or as near as `max_bond` allows."""
    settings = replace(rho._settings, tol=goal, method=method, max_bond=max(max_bond, rho._rho.bond))
    return finished(Cooling(rho._space, rho.beta, settings, None), rng)[0]


class Cooling:
    """`Cooling` is the solver behind `thermal_state`. Sweeps work on the balanced H, and the gauge is put back last."""

    def __init__(self, space: Liouvillian, beta: float, settings: Settings, saved: Checkpoint | None) -> None:
        assert isinstance(space.generator, TwoSided)
        self._space, self._beta, self._settings, H = space, beta, settings, space.generator.hamiltonian
        self._method, self._is_hermitian = chosen_method(settings, space, saved), H.mpo.is_hermitian()
        check_duration("beta", abs(beta), space, self._method)
        gauge = None if self._method == EXACT else Frame.of(H.mpo, H.sector).balanced(math.pi).gauge
        H, half = (
            Hamiltonian(H.chain, H.sector, None, gauged_mpo(H.mpo, gauge)) if gauge else H,
            math.copysign(0.5, -beta),
        )
        identity, cooled = densities.identity(space.sector), replace(space, generator=TwoSided(H, half, half))
        assert identity
        self._log_of_states = 2 * densities.log_trace(identity).real
        observed, times = Observed(None, cooled, identity), np.array([abs(beta)])
        self._quench = Quench(cooled, lambda _: identity, times, observed, gauge=gauge)
        self._run: Integrator = (ExactQuench if self._method == EXACT else SweptQuench)(self._quench, settings)
        self._attempt, self._is_finished = 1, False
        if saved:
            self._restore(saved)

    def sweep(self, number: int, rng: Generator) -> Step | None:
        if finer := self._run.next_attempt(self._settings.tol):
            self._run, self._attempt, self._is_finished = finer, self._attempt + 1, False
        if self._is_finished:
            return None
        run = self._run
        if run.time < abs(self._beta):
            run.step_toward(abs(self._beta), rng)
        self._is_finished = run.time == abs(self._beta)
        return Step(number, self._attempt, math.copysign(run.time, self._beta), run.error, *run.truncation)

    def _in_users_frame(self, state: State) -> State:
        gauge = self._quench.gauge
        return gauged(state, [(x[:, None] - x).ravel() for x in gauge])[0] if gauge else state

    def outcomes(self, is_out_of_sweeps: bool) -> list[ThermalState]:
        run, tol = self._run, self._settings.tol
        state, truncation = run.state()
        rho, phase = self._in_users_frame(state), densities.log_trace(state).imag
        # A steep gauge may cost the trace its digits.
        rounding = steady.difference(densities.reduced_matrices(rho), self._quench.matrices(state))
        if (error := steady.bounded(run.error, truncation, rounding)) == steady.WORST and not self._is_hermitian:
            error = math.inf
        cause = run.cause(tol) if rounding < error else "The skin effect costs the trace its digits: loosen tol."
        verdict = (
            "converged"
            if error <= tol
            else f"The thermal state fell short (error about {error:.1e}, {tol=:.1e}). {cause}"
        )
        if not self._is_finished:
            verdict = f"The run has not reached beta = {self._beta:g} yet."
        log = self._log_of_states + run.log_norm
        samples = {"coarse": self._in_users_frame(run.coarse.state)} if isinstance(run, SweptQuench) else {}
        result = ThermalState(
            beta=math.copysign(run.time, self._beta), log_partition=log if self._is_hermitian else complex(log, phase),
            error=error, purity=densities.purity(rho), converged=verdict == "converged", verdict=verdict,
            method=self._method, _rho=rho, _samples=samples, _space=self._space, _settings=self._settings,
        )  # fmt: skip
        return [result]

    def progress(self) -> Tree:
        return self._run.progress()

    def _restore(self, saved: Checkpoint) -> None:
        (earlier,) = saved.outcomes
        if earlier.beta * self._beta < 0 or abs(earlier.beta) > abs(self._beta):
            raise saved.refusal("beta")
        goes_on = saved.has_same_limits and self._run.restore(saved.progress)
        self._attempt = earlier.history[-1].attempt + (not goes_on)
        self._is_finished = goes_on and earlier.beta == self._beta
