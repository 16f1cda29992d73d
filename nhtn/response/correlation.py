"""Two-time correlations, with an error at each time."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from ..blocks import devices
from ..blocks.threads import single_threaded_blas
from ..files.container import Tree
from ..operators import checks
from ..runs.checkpoint import Checkpoint
from ..runs.curve import NOT_REACHED, Curve, allowed_errors
from ..runs.driver import Callback, Path, run
from ..runs.history import Sweep
from ..runs.limits import check_duration
from ..runs.settings import AUTO, DEFAULT_MAX_BOND, Settings
from . import verdict
from .problem import Response
from .signal import Signal
from .solver import ResponseSolver, State, posed
from .verdict import Errors


def correlation(
    state: State,
    A: Any,
    B: Any,
    times: ArrayLike,
    C: Any = None,
    tol: float = 1e-6,
    *,
    kind: str = "biorthogonal",
    method: str = AUTO,
    max_bond: int = DEFAULT_MAX_BOND,
    seed: int | None = 0,
    progress: bool | None = None,
    callback: Callback = None,
    checkpoint: Path = None,
    device: str = devices.CPU,
) -> Curve:
    """Return <C(0) A(t) B(0)> for every A, from one evolution of the source.

    In an eigenstate that is <l|C e^{iHt} A e^{−iHt} B|r> / <l|r>, and in a steady state Tr A e^{Lt}(BρC). The error
    counts that of the state, a copy of which is refined if `tol` needs it. Times at which it exceeds `tol` come with
    a `ConvergenceWarning`.

    Parameters
    ----------
    state : Result, SteadyState or ThermalState
        It brings its H or L. For a thermal state, L is −i[H, ·].
    A : Operator or quimb MPO, or any nested sequence of them
    B, C : Operator or quimb MPO
        All three may change a charge, and be odd in fermions. Without C, it is the identity.
    times : sequence of float
        Increasing, from zero or later.
    tol : float
        The error allowed in each value, relative to the largest at its time if that is above one.
    kind : {"biorthogonal", "right"}
        With ``"right"``, <r| stands in the place of <l|.
    method : {"auto", "mps", "exact"}
        Sweeps, or the sparse matrix of the source's sector. By default the matrix, up to 100,000 entries.

    The other parameters are those of `ground_state`.
    """
    devices.checked(device)
    settings, grid = (
        Settings(solver="correlation", tol=tol, max_bond=max_bond, seed=seed, method=method),
        checks.times(times),
    )
    with single_threaded_blas():
        pose = posed(state, A, B, C, kind, is_in_time=True)
    begin = functools.partial(Correlating, pose, state, kind, grid, settings)
    return run(begin, state._space, settings, progress, callback, checkpoint, device)[0]


class Correlating(ResponseSolver):
    """`Correlating` is the solver behind `correlation`. `_rows` holds the values, error and cause by time."""

    def __init__(
        self, pose: Callable[[Any], Response], state: State, kind: str, times: np.ndarray, settings: Settings,
        saved: Checkpoint | None,
    ) -> None:  # fmt: skip
        super().__init__(pose, state, kind, times, settings, saved)
        check_duration("times", times[-1], self.response.largest_space, self.method)
        self._signal: Signal | None = None
        self._rows: list[tuple[np.ndarray, float, str]] = []
        self._has_given_up = False
        self.aim_for(float(allowed_errors(self.response.first_values, settings.tol)), 1.0)
        if saved:
            self._restore(saved)

    def _new_signal(self, rng: Generator) -> Signal:
        return self.new_signal(1, float(self.points[-1]), not self.response.is_contractive, rng)

    def sweep(self, number: int, rng: Generator) -> Sweep | None:
        """Take one step in time, or refine the state. Start again more finely as soon as that is needed."""
        if len(self._rows) == len(self.points):
            return None
        if not self._signal and (record := self.refine(number, rng)):
            return record
        signal = self._signal = self._signal or self._new_signal(rng)
        if signal.time < (goal := float(self.points[len(self._rows)])):
            signal.step_toward(goal, rng)
            signal.measure()
        values, errors = signal.values + self.response.constant, self._errors(signal)
        (bond, discarded, full_at), error = signal.truncation, float(errors.total)
        if error > (allowed := float(allowed_errors(values, self.settings.tol))) and not self._has_given_up:
            # Errors grow at least in proportion to the time.
            to_go = min(self.points[-1] / signal.time, 10) if signal.time else 1
            if self.can_improve(errors, allowed, bool(full_at), to_go):
                self._signal, self._rows = None, []
            self._has_given_up = bool(self._signal and (full_at or error > 3 * allowed))
        if self._signal and signal.time == goal:
            self._rows.append((values, error, self.cause(errors, full_at, verdict.ERRORS_GROW)))
        return Sweep(number, "time", complex(signal.time), error, 0.0, bond, discarded)

    def _errors(self, signal: Signal) -> Errors:
        """Return the present errors. What was lost earlier has since grown like the source, or like the probe."""
        response, samples = self.response, signal.samples
        growth = np.maximum(samples.norm, samples.probe) / (samples.norm[0] + 1e-300)
        lost = signal.reach * (samples.lost * np.interp(signal.time - samples.time, samples.time, growth)).max()
        size, connected = np.abs(signal.values + response.constant).max(), np.abs(signal.values).max()
        state = response.error * (response.scale * growth.max(initial=1) + size)
        return Errors(samples.seen.max(), lost, state + response.energy_error * signal.time * connected, np.zeros(()))

    def outcomes(self, is_out_of_sweeps: bool) -> list[Curve]:
        unreached = np.full(len(self.response.constant), complex(math.nan)), math.inf, NOT_REACHED
        values, errors, causes = zip(*self._rows, *[unreached] * (len(self.points) - len(self._rows)))
        return [self.curve("t", np.array(values), np.array(errors), causes)]

    def progress(self) -> Tree:
        own = {"signal": self._signal and self._signal.figures(), "has_given_up": self._has_given_up}
        return super().progress() | own | {"causes": "".join(f"{cause}\n" for *_, cause in self._rows)}

    def _restore(self, saved: Checkpoint) -> None:
        """Go on from a checkpoint. Later times may follow its own, but other limits start the evolution again."""
        (earlier,), figures = saved.outcomes, saved.progress
        if not np.array_equal(earlier.points, self.points[: len(earlier.points)]):
            raise saved.refusal("times")
        if saved.has_same_limits:
            self.restore_goals(figures)
            rows = earlier.values.reshape(len(earlier.points), -1), earlier.error, figures["causes"].splitlines()
            self._rows, self._has_given_up = list(zip(*rows)), figures["has_given_up"]
            if "signal" in figures:
                self._signal = self._new_signal(np.random.default_rng(0))
                self._signal.restore(figures["signal"])
