"""Time evolution, with an error at each time."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike
from quimb.tensor import MatrixProductOperator, MatrixProductState

from ..blocks import devices
from ..blocks.threads import single_threaded_blas
from ..files.container import Tree
from ..networks import measures
from ..operators import Chain, Operator, checks
from ..operators.hamiltonian import Hamiltonian
from ..operators.list_form import is_list_form, pieces_of
from ..runs.checkpoint import Checkpoint
from ..runs.driver import Callback, Path, run
from ..runs.history import Step
from ..runs.limits import check_duration
from ..runs.methods import chosen_method
from ..runs.outcome import network_of
from ..runs.settings import AUTO, DEFAULT_MAX_BOND, EXACT, Settings
from ..steady import verdict as steady
from ..steady.initial import mixed_start
from ..steady.mixed_state import MixedState
from ..transforms import Lindbladian
from . import verdict as dynamics
from .drive import is_same_drive
from .driven import drive_of, driven_hamiltonian, fixed_like
from .exact_quench import ExactQuench
from .observed import Observed, Values, is_same
from .quench import Integrator, Quench
from .result import Evolution
from .start import pure_start, without_jumps
from .swept_quench import SweptQuench


def evolve(
    H: Operator | MatrixProductOperator | Lindbladian | Sequence[Any],
    start: Any,
    times: ArrayLike,
    observe: Mapping[str, Any] | None = None,
    tol: float = 1e-6,
    *,
    charge: Any = None,
    method: str = AUTO,
    max_bond: int = DEFAULT_MAX_BOND,
    progress: bool | None = None,
    callback: Callback = None,
    checkpoint: Path = None,
    chain: Chain | None = None,
    device: str = devices.CPU,
) -> Evolution:
    """Apply exp(−iHt), or exp(Lt) for a Lindbladian, and observe the normalised state at the given times.

    With sweeps, steps and bond follow from `tol`. The error comes from a second, coarser run, and from checks of what
    both would miss; where it exceeds `tol`, both start again more finely. If that cannot help, the run goes on to its
    end, and comes with a `ConvergenceWarning` that says up to which time it can be trusted.

    Parameters
    ----------
    H : Operator, quimb MPO, list or Lindbladian
        ``[H0, [H1, f], ...]`` stands for H0 + f(t) H1 + …, where f may be complex, and may have steps or pulses.
    start : quimb MatrixProductState, Result or Evolution
        The state at time zero. Under a Lindbladian or a Hermitian H also a `SteadyState`, a `ThermalState`, or a
        density matrix as a quimb MPO.
    times : sequence of float
        Increasing, from zero or later.
    observe : dict, optional
        For each name an operator or an MPO, or a nested sequence of them; or a function of the normalised quimb state
        that returns a number or an array.
    tol : float
        The error allowed in <O>, for any operator O of norm one on one site.
    charge : int, tuple of int or dict, optional
        The sector, which the start must lie in. By default, charges that the start has and H conserves are used.
    method : {"auto", "mps", "exact"}
        Sweeps, or the sparse matrix of the sector. By default the matrix, up to 100,000 entries.
    callback : callable, optional
        Called with the `Step` record of every step.

    The other parameters are those of `ground_state`.
    """
    devices.checked(device)
    settings = Settings(solver="evolve", tol=tol, max_bond=max_bond, method=method)
    grid, network = checks.times(times), network_of(start, "start")
    with single_threaded_blas():
        quench, log = _posed(H, network, grid, observe, charge, chain, settings)
    if quench.drive and quench.drive.failure and checkpoint is None:
        raise quench.drive.failure
    is_physical = isinstance(network, MatrixProductState) or isinstance(start, MixedState)
    evolving = functools.partial(Evolving, quench, log, is_physical, settings)
    return run(evolving, quench.space, settings, progress, callback, checkpoint, device)[0]


def _posed(
    H: Any, network: Any, times: np.ndarray, observe: Any, charge: Any, chain: Chain | None, settings: Settings
) -> tuple[Quench, float]:
    """Return the quench, and the decimal logarithm of the norm that the start had."""
    space: Hamiltonian
    drive, is_hermitian, phase, log = None, False, 1 + 0j, 0.0
    if not isinstance(H, Lindbladian) and not isinstance(network, MatrixProductState):
        H = without_jumps(H)
    if isinstance(H, Lindbladian):
        space, first = mixed_start(fixed_like(H), network, charge, settings.max_bond)
        drive = drive_of(H, times, settings.tol) if H._is_driven else None
    else:
        if is_list_form(H):
            space, drive, is_hermitian = driven_hamiltonian(pieces_of("H", H), charge, chain, times, settings.tol)
        else:
            space = Hamiltonian.of(H, charge, chain)
        space, first, (phase, log) = pure_start(space, network)
    observed = Observed(observe, space, first(settings.max_bond).times(phase))
    return Quench(space, first, times, observed, phase, drive, is_hermitian), log


class Evolving:
    """`Evolving` is the solver behind `evolve`: it steps an `Integrator`, and records the values at each time.

    `log` is the decimal logarithm of the norm that the start had. The start `is_physical` if it is a pure, steady or
    thermal state. Any other may give Hermitian operators complex values.
    """

    def __init__(
        self, quench: Quench, log: float, is_physical: bool, settings: Settings, saved: Checkpoint | None
    ) -> None:
        self._quench, self._log, self._is_physical = quench, log, is_physical
        self._settings, self._method, self._tol = settings, chosen_method(settings, quench.space, saved), settings.tol
        check_duration("times", quench.times[-1], quench.space, self._method)
        self._run: Integrator = (ExactQuench if self._method == EXACT else SweptQuench)(quench, settings)
        self._attempt = 1
        self._rows: list[tuple[Values, float, float]] = []
        if saved:
            self._restore(saved)

    def sweep(self, number: int, rng: Generator) -> Step | None:
        """Take one step in time, after starting a finer attempt if one is needed. Return None at the end."""
        if finer := self._run.next_attempt(self._tol):
            self._run, self._rows, self._attempt = finer, [], self._attempt + 1
        run, times = self._run, self._quench.times
        if len(self._rows) == len(times):
            return None
        goal, drive = float(times[len(self._rows)]), self._quench.drive
        if drive and drive.failure and drive.end <= run.time < goal:
            raise drive.failure
        if run.time < goal:
            run.step_toward(min(goal, drive.end) if drive else goal, rng)
        if run.time == goal:
            values = run.observed()
            self._rows.append((values, run.log_norm + math.log(10) * self._log, run.error))
        return Step(number, self._attempt, run.time, run.error, *run.truncation)

    def outcomes(self, is_out_of_sweeps: bool) -> list[Evolution]:
        times, observed = self._quench.times, self._quench.observed
        unreached = observed.unknown(), math.nan, math.inf
        rows, logs, estimates = zip(*self._rows, *[unreached] * (len(times) - len(self._rows)))
        (state, truncation_error), errors, arranged = self._run.state(), np.array(estimates), {}
        if len(self._rows) == len(times):
            errors[-1] = steady.bounded(errors[-1], truncation_error)
        for name in observed.names:
            values = np.array([row[name] for row in rows])
            arranged[name] = observed.arranged(
                name, values, self._is_physical or dynamics.is_real(values, errors, self._tol)
            )
        converged, verdict = dynamics.verdict(times, errors, self._run.cause(self._tol), self._tol)
        result = Evolution(
            times=times, log_norm=np.array(logs), error=errors, converged=converged, verdict=verdict,
            method=self._method, _values=arranged, _state=state, _space=self._quench.space,
            _settings=self._settings,
        )  # fmt: skip
        return [result]

    @functools.cached_property
    def _fingerprint(self) -> np.ndarray:
        """The fingerprint lets a checkpoint recognise the start's norm and phase, and the observed operators."""
        return np.concatenate([np.array([self._quench.phase, self._log], complex), self._quench.observed.fingerprint()])

    def progress(self) -> Tree:
        quench, observed = self._quench, self._quench.observed
        figures = {"start": quench.start(self._settings.max_bond), "fingerprint": self._fingerprint}
        functions = observed.fingerprint_of_functions(self._run.state()[0]) if observed.functions else None
        return (
            self._run.progress() | figures | {"functions": functions, "drive": quench.drive and quench.drive.figures()}
        )

    def _restore(self, saved: Checkpoint) -> None:
        """Go on from a checkpoint, or refuse it if its start, drive, observables or times differ."""
        (earlier,), known, quench = saved.outcomes, saved.progress["fingerprint"], self._quench
        if measures.distance(saved.progress["start"], quench.start(earlier._settings.max_bond)) > 1e-9:
            raise saved.refusal("the start")
        if not is_same_drive(quench.drive, saved.progress.get("drive")):
            raise saved.refusal("the drive")
        if list(earlier.keys()) != quench.observed.names or known.shape != self._fingerprint.shape:
            raise saved.refusal("observe")
        if not is_same(known, self._fingerprint):
            raise saved.refusal("observe, or the start's norm or phase,")
        if not is_same(
            saved.progress.get("functions", np.zeros(0)), quench.observed.fingerprint_of_functions(earlier._state)
        ):
            raise saved.refusal("observe")
        if not np.array_equal(earlier.times, quench.times[: len(earlier.times)]):
            raise saved.refusal("times")
        goes_on = saved.has_same_limits and self._run.restore(saved.progress)
        self._attempt, count = earlier.history[-1].attempt + (not goes_on), int(np.isfinite(earlier.error).sum())
        if goes_on:
            values = [{name: np.ravel(earlier[name][i]) for name in quench.observed.names} for i in range(count)]
            # The last error may count a truncation of the state, but the run goes on from the untruncated one.
            self._rows = list(zip(values, earlier.log_norm, np.minimum(earlier.error, self._run.error)))
