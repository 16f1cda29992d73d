"""Time evolution, with an error at each time."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike
from quimb.tensor import MatrixProductOperator, MatrixProductState

from ..blocks.threads import single_threaded_blas
from ..files.container import Tree
from ..networks import measures
from ..networks.state import random_state
from ..operators import Chain, Operator, checks
from ..operators.hamiltonian import Hamiltonian
from ..runs.checkpoint import Checkpoint
from ..runs.driver import Callback, Path, run
from ..runs.history import Step
from ..runs.methods import chosen_method
from ..runs.outcome import network_of
from ..runs.settings import AUTO, DEFAULT_MAX_BOND, EXACT, Settings
from ..steady import verdict as steady
from ..steady.initial import mixed_start
from ..steady.result import SteadyState
from ..transforms import Lindbladian
from . import verdict as dynamics
from .exact_quench import ExactQuench
from .quench import Integrator, Quench, Values
from .result import Evolution
from .start import pure_start
from .swept_quench import SweptQuench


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
    settings = Settings(solver="evolve", tol=tol, max_bond=max_bond, method=method)
    grid, network = checks.times(times), network_of(start, "start")
    if not (observe is None or (isinstance(observe, Mapping) and all(isinstance(name, str) for name in observe))):
        raise TypeError(
            f"observe must be a dict of names, such as {{'n': chain.op('n')}}, not {type(observe).__name__}"
        )
    space: Hamiltonian
    with single_threaded_blas():
        if isinstance(H, Lindbladian):
            (space, first), size = mixed_start(H, network, charge, settings.max_bond), (1 + 0j, 0.0)
        else:
            space, first, size = pure_start(Hamiltonian.of(H, charge, chain), network)
        quench = Quench(space, first, grid, dict(observe or {}))
        for name, observables in quench.observables.items():
            if observables.shape is None:
                raise ValueError(f"observe[{name!r}] has rows of different lengths: give each its own name")
    is_physical = isinstance(network, MatrixProductState) or isinstance(start, SteadyState)
    evolving = functools.partial(Evolving, quench, size, is_physical, settings)
    return run(evolving, space, settings, progress, callback, checkpoint)[0]


class Evolving:
    """`Evolving` is the solver behind `evolve`: it steps an `Integrator`, and records the values at each time.

    `size` holds the phase and the decimal logarithm of the norm that the start had. The start `is_physical` if it is a
    pure or a steady state. Any other may give Hermitian operators complex values.
    """

    def __init__(
        self,
        quench: Quench,
        size: tuple[complex, float],
        is_physical: bool,
        settings: Settings,
        saved: Checkpoint | None,
    ) -> None:
        self._quench, self._size, self._is_physical = quench, size, is_physical
        self._settings, self._method, self._tol = settings, chosen_method(settings, quench.space, saved), settings.tol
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
        if run.time < (goal := float(times[len(self._rows)])):
            run.step_toward(goal, rng)
        if run.time == goal:
            values = run.observed()
            self._rows.append((values, run.log_norm + math.log(10) * self._size[1], run.error))
        return Step(number, self._attempt, run.time, run.error, *run.truncation)

    def outcomes(self, is_out_of_sweeps: bool) -> list[Evolution]:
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
        result = Evolution(
            times=times, log_norm=np.array(logs), error=errors, converged=converged, verdict=verdict,
            method=self._method, _values=observed, _state=state.times(self._size[0]), _space=self._quench.space,
            _settings=self._settings,
        )  # fmt: skip
        return [result]

    @functools.cached_property
    def _fingerprint(self) -> np.ndarray:
        """The fingerprint lets a checkpoint recognise the start's norm and phase, and the observables.

        Observables are recognised by their values in a fixed random state, which has no symmetry beyond its charges.
        """
        probe, parts = random_state(self._quench.space.sector, 4, np.random.default_rng(0)), []
        for values, ops in zip(self._quench.values(probe).values(), self._quench.observables.values()):
            parts.append(values.real if ops.are_hermitian else values)
        return np.concatenate([np.array(self._size, complex), *parts])

    def progress(self) -> Tree:
        start = self._quench.start(self._settings.max_bond)
        return self._run.progress() | {"start": start, "fingerprint": self._fingerprint}

    def _restore(self, saved: Checkpoint) -> None:
        """Go on from a checkpoint, or refuse it if its start, observables or times differ."""
        (earlier,), known, quench = saved.outcomes, saved.progress["fingerprint"], self._quench
        if measures.distance(saved.progress["start"], quench.start(earlier._settings.max_bond)) > 1e-9:
            raise saved.refusal("the start")
        if list(earlier.keys()) != list(quench.observe) or known.shape != self._fingerprint.shape:
            raise saved.refusal("observe")
        if not np.allclose(known, self._fingerprint, rtol=1e-9, atol=1e-12):
            raise saved.refusal("observe, or the start's norm or phase,")
        if not np.array_equal(earlier.times, quench.times[: len(earlier.times)]):
            raise saved.refusal("times")
        goes_on = saved.has_same_limits and self._run.restore(saved.progress)
        self._attempt, count = earlier.history[-1].attempt + (not goes_on), int(np.isfinite(earlier.error).sum())
        if goes_on:
            values = [{name: np.ravel(earlier[name][i]) for name in quench.observe} for i in range(count)]
            # The last error may count a truncation of the state, but the run goes on from the untruncated one.
            self._rows = list(zip(values, earlier.log_norm, np.minimum(earlier.error, self._run.error)))
