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
from ..files.records import SavedProcess
from ..networks import measures
from ..networks.exchange import amplitude, from_quimb
from ..networks.state import State, normalized, random_state
from ..operators import Chain, Operator, checks
from ..operators.exchange import check_dimensions
from ..operators.hamiltonian import Hamiltonian
from ..results import Evolution
from ..results.settings import DEFAULT_MAX_BOND, Settings
from ..sweeps.loop import Callback
from ..sweeps.record import Step
from ..transforms import Lindbladian
from ..transforms.liouville import LiouvilleSpace
from .initial import OutsideSectorError, density_start, narrowed_to, network_of
from .process import run_process
from .refine.trajectory import Dynamics, Trajectory
from .run import Path
from .verdict import dynamics

# The next attempt aims at least this many times lower, and none aims below the second.
_TIGHTER, _LOWEST_AIM = 8.0, 1e-14
# No attempt has steps more than this many times shorter than the first. It only limits the time.
_SLOWEST = 20.0


def evolve(
    H: Operator | MatrixProductOperator | Lindbladian,
    start: Any,
    times: ArrayLike,
    observe: Mapping[str, Any] | None = None,
    tol: float = 1e-6,
    *,
    charge: Any = None,
    max_bond: int = DEFAULT_MAX_BOND,
    progress: bool | None = None,
    callback: Callback = None,
    checkpoint: Path = None,
    chain: Chain | None = None,
) -> Evolution:
    """Apply exp(−iHt), or exp(Lt) for a Lindbladian, and observe the normalised state at the given times.

    Steps and bond follow from `tol`. The error comes from a second, coarser run; where it exceeds `tol`, both start
    again more finely. If that cannot help, the run goes on to its end, and comes with a `ConvergenceWarning` that says
    up to which time it can be trusted.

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
    callback : callable, optional
        Called with the `Step` record of every step.

    The other parameters are those of `ground_state`.
    """
    settings = Settings("evolve", max_bond, checks.positive("tol", tol), 1.0, None, 0, 0.0)
    grid, network = _checked_times(times), network_of(start, "start")
    if not (observe is None or (isinstance(observe, Mapping) and all(isinstance(name, str) for name in observe))):
        raise TypeError(
            f"observe must be a dict of names, such as {{'n': chain.op('n')}}, not {type(observe).__name__}"
        )
    with single_threaded_blas():
        if isinstance(H, Lindbladian):
            process = _open(H, network, charge, settings)
        else:
            process = _closed(Hamiltonian.of(H, charge, chain), network, settings)
        process.plan(grid, dict(observe or {}))
    return run_process(process, progress, callback, checkpoint)


def _checked_times(times: Any) -> np.ndarray:
    grid = np.atleast_1d(checks.numeric("times", times))
    if grid.ndim != 1 or not grid.size or grid.dtype.kind == "c":
        raise ValueError(f"times must be a sequence of one or more real numbers, not {times!r}")
    if grid[0] < 0 or (np.diff(grid) <= 0).any():
        raise ValueError(f"times must be increasing, from zero or later, not {times!r}")
    return grid


def _closed(hamiltonian: Hamiltonian, psi: Any, settings: Settings) -> Evolving:
    if not isinstance(psi, MatrixProductState):
        raise TypeError("start is a density matrix, and H evolves pure states: use nhtn.Lindbladian(H, [])")
    check_dimensions([psi.phys_dim(i) for i in range(psi.L)], hamiltonian.mpo.dims, "start")
    hamiltonian = narrowed_to(psi, hamiltonian)
    state = normalized(from_quimb(psi, hamiltonian.sector, "start").tensors)
    return Evolving(hamiltonian, None, lambda _: state, amplitude(state, psi), settings)


def _open(L: Lindbladian, network: Any, charge: Any, settings: Settings) -> Evolving:
    def within(space: LiouvilleSpace) -> Evolving:
        start = functools.cache(lambda bond: density_start(network, space, bond, "start"))
        return Evolving(space.hamiltonian, L, start, (1, 0.0), settings)

    try:
        return within(LiouvilleSpace.of(L, charge))
    except OutsideSectorError:
        # It has coherences between charges.
        return within(LiouvilleSpace.of(L, charge, may_split=False))


class Evolving:
    """`size` is the phase and the decimal logarithm of the norm that the start had."""

    def __init__(
        self, space: Hamiltonian, L: Lindbladian | None, start: Callable[[int], State],
        size: tuple[complex, float], settings: Settings,
    ) -> None:  # fmt: skip
        self.space, self.settings, self._generator, self._start, self._size = space, settings, L, start, size
        self._law, self.history = Dynamics(space, L.chain if L else None), list[Step]()
        self._tol, self._attempt, self._failed_at = settings.tol or 0.0, 1, 0.0
        self._run = Trajectory(self._law, start, self._tol, 1.0, settings.max_bond)

    def plan(self, times: np.ndarray, observe: dict[str, Any]) -> None:
        self._times, self._observe = times, observe
        self._first = self._law.values(observe, self._start(self.settings.max_bond))
        if ragged := [name for name, values in self._first.items() if isinstance(values, list)]:
            raise ValueError(f"observe[{ragged[0]!r}] has rows of different lengths: give each its own name")
        self._rows: list[tuple[dict[str, Any], float, float]] = []

    def _begin(self, aim: float, haste: float) -> None:
        self._run, self._rows = Trajectory(self._law, self._start, aim, haste, self.settings.max_bond), []

    def _finer(self) -> tuple[float, float] | None:
        """The aim and the haste of another attempt, if this one has just failed and another may get further."""
        run, end = self._run, self._times[-1]
        if run.error <= self._tol or self._failed_at == math.inf:
            return None
        # Errors grow at least in proportion to the time.
        factor = min(max(2 * run.error / self._tol * (min(end / run.time, 10) if run.time else 1), _TIGHTER), 1e4)
        has_gained, self._failed_at = run.time > self._failed_at, run.time
        # With the aim, steps only shrink so far as to keep their share of an error that truncation dominates.
        slower = 1.0 if has_gained and run.is_truncated else factor**-0.25
        aim, slowness = max(run.aim / factor, _LOWEST_AIM), (self._tol / run.aim) ** 0.25
        least = (self._tol / aim) ** 0.25 / _SLOWEST
        is_futile = run.aim <= _LOWEST_AIM or (
            slowness > 0.6 * _SLOWEST * run.haste and not (has_gained and run.is_truncated)
        )
        if run.is_full or is_futile:
            # The rest goes at the pace of the first attempt.
            self._failed_at, run.haste = math.inf, slowness
            return None
        return aim, max(run.haste * slower, least)

    def sweep(self, number: int, rng: Generator) -> Step | None:
        if finer := self._finer():
            self._attempt += 1
            self._begin(*finer)
        run = self._run
        if len(self._rows) == len(self._times):
            return None
        if run.time < (goal := float(self._times[len(self._rows)])):
            run.step_toward(goal)
        if run.time == goal:
            fine, coarse = (self._law.values(self._observe, flow.state) for flow in (run.fine, run.coarse))
            run.count(max((dynamics.relative_difference(fine[name], coarse[name]) for name in fine), default=0.0))
            self._rows.append((fine, run.log_norm + math.log(10) * self._size[1], run.error))
        return Step(number, self._attempt, run.time, run.error, run.fine.state.bond, run.fine.discarded)

    def result(self) -> Evolution:
        unreached = ({name: np.nan * x for name, x in self._first.items()}, math.nan, math.inf)
        values, logs, errors = zip(*self._rows, *[unreached] * (len(self._times) - len(self._rows)))
        full_at = self._run.max_bond * self._run.is_full
        converged, verdict = dynamics.verdict(self._times, np.array(errors), full_at, self.settings)
        observed = {name: np.array([row[name] for row in values]) for name in self._observe}
        return Evolution(
            self._times, np.array(logs), np.array(errors), converged, verdict, list(self.history), observed,
            self._run.state(self._size[0]), self._generator, self.space, self.settings,
        )  # fmt: skip

    @functools.cached_property
    def _fingerprint(self) -> np.ndarray:
        """Of the start's size and of what is observed: the values in a state that has no symmetry to spare."""
        probe = random_state(self.space.sector, 4, np.random.default_rng(0))
        values = self._law.values(self._observe, probe).values()
        return np.concatenate([np.array(self._size, complex), *map(np.ravel, values)])

    def progress(self) -> tuple[dict[str, State], dict[str, Any]]:
        run, start = self._run, self._start(self.settings.max_bond)
        figures = run.figures() | {"failed_at": self._failed_at, "fingerprint": self._fingerprint}
        return {"fine": run.fine.state, "coarse": run.coarse.state, "start": start}, figures

    def restore(self, saved: SavedProcess, has_same_limits: bool) -> str | None:
        earlier, figures, states = Evolution._restored(saved), saved.progress or {}, saved.states
        count, known = int(np.isfinite(earlier.error).sum()), figures["fingerprint"]
        if measures.distance(states["start"], self._start(earlier._settings.max_bond)) > 1e-9:
            return "the start"
        if list(earlier.keys()) != list(self._observe) or known.shape != self._fingerprint.shape:
            return "observe"
        if not np.allclose(known, self._fingerprint, rtol=1e-9, atol=1e-12):
            return "observe, or the start's norm or phase,"
        if not np.array_equal(earlier.times, self._times[: len(earlier.times)]):
            return "times"
        self.history[:], self._attempt = earlier.history, earlier.history[-1].attempt + (not has_same_limits)
        if has_same_limits:
            self._begin(figures["aim"], figures["haste"])
            self._run.restore(states["fine"], states["coarse"], figures)
            values = [{name: earlier[name][i] for name in self._observe} for i in range(count)]
            self._rows, self._failed_at = list(zip(values, earlier.log_norm, earlier.error)), figures["failed_at"]
        return None
