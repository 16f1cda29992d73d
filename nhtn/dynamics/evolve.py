"""Time evolution, with an error at each time."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike
from quimb.tensor import MatrixProductOperator, MatrixProductState

from ..blocks.threads import single_threaded_blas
from ..eigen.solving import Path
from ..files.records import SavedProcess
from ..networks import measures
from ..networks.exchange import amplitude, from_quimb
from ..networks.state import State, normalized, random_state
from ..operators import Chain, Operator, checks
from ..operators.exchange import check_dimensions
from ..operators.hamiltonian import Hamiltonian
from ..runs.driver import run_process
from ..runs.history import Step
from ..runs.loop import Callback
from ..runs.settings import AUTO, DEFAULT_MAX_BOND, EXACT, Settings
from ..steady import verdict as steady
from ..steady.initial import OutsideSectorError, density_start, narrowed_to, network_of
from ..steady.result import SteadyState
from ..transforms import Lindbladian
from ..transforms.liouville import NONE, LiouvilleSpace
from . import verdict as dynamics
from .exact_trajectory import ExactTrajectory
from .quench import Integrator, Quench, Values
from .result import Evolution
from .trajectory import Trajectory

_Start = Callable[[int], State]


def evolve(
    H: Operator | MatrixProductOperator | Lindbladian,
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
) -> Evolution:
    """Apply exp(−iHt), or exp(Lt) for a Lindbladian, and observe the normalised state at the given times.

    With sweeps, steps and bond follow from `tol`. The error comes from a second, coarser run, and from checks of what
    both would miss; where it exceeds `tol`, both start again more finely. If that cannot help, the run goes on to its
    end, and comes with a `ConvergenceWarning` that says up to which time it can be trusted.

    Parameters
    ----------
    start : quimb MatrixProductState, Result or Evolution
        The state at time zero. Under a Lindbladian also a `SteadyState`, or a density matrix as a quimb MPO.
    times : sequence of float
        Increasing, from zero or later.
    observe : dict, optional
        For each name an operator or an MPO, or a nested sequence of them.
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
    settings = Settings("evolve", max_bond, checks.positive("tol", tol), 1.0, None, 0, 0.0, method=method)
    grid, network = _checked_times(times), network_of(start, "start")
    if not (observe is None or (isinstance(observe, Mapping) and all(isinstance(name, str) for name in observe))):
        raise TypeError(
            f"observe must be a dict of names, such as {{'n': chain.op('n')}}, not {type(observe).__name__}"
        )
    with single_threaded_blas():
        if isinstance(H, Lindbladian):
            (space, first), size = _open(H, network, charge, settings.max_bond), (1 + 0j, 0.0)
        else:
            space, first, size = _closed(Hamiltonian.of(H, charge, chain), network)
        quench = Quench(space, first, grid, dict(observe or {}))
        for name, observables in quench.observables.items():
            if isinstance(observables.nested(np.zeros(len(observables.found))), list):
                raise ValueError(f"observe[{name!r}] has rows of different lengths: give each its own name")
    is_physical = isinstance(network, MatrixProductState) or isinstance(start, SteadyState)
    evolving = functools.partial(Evolving, quench, size, is_physical, settings)
    return run_process(evolving, space, settings, progress, callback, checkpoint)


def _checked_times(times: Any) -> np.ndarray:
    grid = np.atleast_1d(checks.numeric("times", times))
    if grid.ndim != 1 or not grid.size or grid.dtype.kind == "c":
        raise ValueError(f"times must be a sequence of one or more real numbers, not {times!r}")
    if grid[0] < 0 or (np.diff(grid) <= 0).any():
        raise ValueError(f"times must be increasing, from zero or later, not {times!r}")
    return grid


def _closed(hamiltonian: Hamiltonian, psi: Any) -> tuple[Hamiltonian, _Start, tuple[complex, float]]:
    if not isinstance(psi, MatrixProductState):
        raise TypeError("start is a density matrix, and H evolves pure states: use nhtn.Lindbladian(H, [])")
    check_dimensions([psi.phys_dim(i) for i in range(psi.L)], hamiltonian.dims, "start")
    hamiltonian = narrowed_to(psi, hamiltonian)
    state = normalized(from_quimb(psi, hamiltonian.sector, "start").tensors)
    return hamiltonian, lambda _: state, amplitude(state, psi)


def _open(L: Lindbladian, network: Any, charge: Any, max_bond: int) -> tuple[Hamiltonian, _Start]:
    def within(space: LiouvilleSpace) -> tuple[Hamiltonian, _Start]:
        start = functools.cache(lambda bond: density_start(network, space, bond, "start"))
        start(max_bond)
        return space.hamiltonian, start

    try:
        return within(LiouvilleSpace.of(L, charge))
    except OutsideSectorError:
        # It has coherences between charges.
        return within(LiouvilleSpace.of(L, charge, uses=NONE))


class Evolving:
    """`size` is the phase and the decimal logarithm of the norm that the start had.

    A start that `is_physical` is a pure or a steady state. Any other may give Hermitian operators complex values.
    """

    def __init__(
        self, quench: Quench, size: tuple[complex, float], is_physical: bool, settings: Settings, method: str
    ) -> None:
        self._quench, self._size, self._is_physical = quench, size, is_physical
        self._settings, self._method, self._tol = settings, method, settings.tol or 0.0
        self._run: Integrator = (ExactTrajectory if method == EXACT else Trajectory)(quench, settings)
        self.history, self._attempt = list[Step](), 1
        self._rows: list[tuple[Values, float, float]] = []

    def sweep(self, number: int, rng: Generator) -> Step | None:
        if finer := self._run.next_attempt(self._tol):
            self._run, self._rows, self._attempt = finer, [], self._attempt + 1
        run, times = self._run, self._quench.times
        if len(self._rows) == len(times):
            return None
        if run.time < (goal := float(times[len(self._rows)])):
            run.step_toward(goal, rng)
        if run.time == goal:
            values = run.observed()
            self._rows.append((values, run.log_norm + math.log(10) * self._size[1], run.error))
        return Step(number, self._attempt, run.time, run.error, *run.truncation)

    def result(self) -> Evolution:
        times, observables = self._quench.times, self._quench.observables
        unreached = {name: np.full(len(x.found), np.nan) for name, x in observables.items()}, math.nan, math.inf
        rows, logs, estimates = zip(*self._rows, *[unreached] * (len(times) - len(self._rows)))
        (state, truncation_error), errors, observed = self._run.state(), np.array(estimates), {}
        if len(self._rows) == len(times):
            errors[-1] = steady.bounded(errors[-1], truncation_error)
        for name, ops in observables.items():
            values = np.array([row[name] for row in rows])
            if ops.are_hermitian and (self._is_physical or dynamics.is_real(values, errors, self._tol)):
                values = values.real
            observed[name] = np.array([ops.nested(row) for row in values])
        converged, verdict = dynamics.verdict(times, errors, self._run.cause(self._tol), self._tol)
        return Evolution(
            times, np.array(logs), errors, converged, verdict, self._method, list(self.history), observed,
            state.times(self._size[0]), self._quench.space, self._settings,
        )  # fmt: skip

    @functools.cached_property
    def _fingerprint(self) -> np.ndarray:
        """Of the start's size and of what is observed: the values in a state that has no symmetry to spare."""
        probe, parts = random_state(self._quench.space.sector, 4, np.random.default_rng(0)), []
        for values, ops in zip(self._quench.values(probe).values(), self._quench.observables.values()):
            parts.append(values.real if ops.are_hermitian else values)
        return np.concatenate([np.array(self._size, complex), *parts])

    def progress(self) -> tuple[dict[str, State], dict[str, Any]]:
        states, figures = self._run.progress()
        start = self._quench.start(self._settings.max_bond)
        return states | {"start": start}, figures | {"fingerprint": self._fingerprint}

    def restore(self, saved: SavedProcess, has_same_limits: bool) -> str | None:
        earlier, figures, quench = Evolution._restored(saved), saved.progress or {}, self._quench
        count, known = int(np.isfinite(earlier.error).sum()), figures["fingerprint"]
        if measures.distance(saved.states["start"], quench.start(earlier._settings.max_bond)) > 1e-9:
            return "the start"
        if list(earlier.keys()) != list(quench.observe) or known.shape != self._fingerprint.shape:
            return "observe"
        if not np.allclose(known, self._fingerprint, rtol=1e-9, atol=1e-12):
            return "observe, or the start's norm or phase,"
        if not np.array_equal(earlier.times, quench.times[: len(earlier.times)]):
            return "times"
        goes_on = has_same_limits and self._run.restore(saved.states, figures)
        self.history[:], self._attempt = earlier.history, earlier.history[-1].attempt + (not goes_on)
        if goes_on:
            values = [{name: np.ravel(earlier[name][i]) for name in quench.observe} for i in range(count)]
            # The last error may count a truncation of the state, which is not what the run goes on from.
            self._rows = list(zip(values, earlier.log_norm, np.minimum(earlier.error, self._run.error)))
        return None
