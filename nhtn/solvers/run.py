"""The loop around every solver: limits, progress, callbacks, checkpoints, and the result."""

from __future__ import annotations

import math
import os
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from typing import Any, Protocol

from ..blocks.threads import single_threaded_blas
from ..networks.exchange import from_quimb, to_quimb
from ..networks.state import State, gauged
from ..results.result import Result
from ..sweeps.progress import SweepProgress
from ..sweeps.record import Sweep
from .checkpoint import Checkpoint
from .conclusion import conclude
from .problem import Problem
from .refine.eigenpair import Level
from .verdict.messages import Finding, report_shortfall, shortfalls

Callback = Callable[[Sweep], object] | None
Path = str | os.PathLike[str] | None


class Method(Protocol):
    """A dataclass that holds all that a solver knows between sweeps, so that it can be saved and resumed."""

    def sweeps(self, problem: Problem) -> Iterator[str]:
        """Sweep on from the present state, yielding the stage after each sweep."""

    def is_finished(self, problem: Problem) -> bool: ...

    def estimate(self, problem: Problem) -> tuple[Level, complex, float]:
        """The first level, its value and the error of that."""

    def findings(self, problem: Problem) -> list[Finding]: ...

    def reopen(self) -> None:
        """The tolerances or limits have changed, so forget having stalled."""


def start_state(problem: Problem, p0: Any) -> State | None:
    """`p0` in the problem's frame."""
    if p0 is None:
        return None
    logs = problem.frame.gauge and [-local for local in problem.frame.gauge]
    if not isinstance(p0, Result):
        state = from_quimb(p0, problem.sector, "p0")
    elif logs or p0._vectors.right is None:
        # From one balanced frame straight to the other, since the way through the user's loses digits.
        state = from_quimb(to_quimb(p0._vectors.balanced_right), problem.sector, "p0")
        old = p0._vectors.gauge
        logs = [a + b for a, b in zip(old, logs)] if old and logs else old or logs
    else:
        state = from_quimb(to_quimb(p0._vectors.right), problem.sector, "p0")
    return gauged(state, logs)[0] if logs else state


def run(problem: Problem, method: Method, progress: bool | None, callback: Callback, path: Path) -> list[Result]:
    if not (callback is None or callable(callback)):
        raise TypeError(f"callback must be a function of one sweep record, not {callback!r}")
    history: list[Sweep] = []
    checkpoint = None if path is None else Checkpoint(path, problem)
    if checkpoint:
        method, history = checkpoint.resume(method)
    sweeps, limit = method.sweeps(problem), problem.settings.max_sweeps or math.inf
    wanted = progress if shortfalls.get() is None else bool(progress)
    with closing(SweepProgress(problem.settings.solver, wanted)) as bar:
        while len(history) < limit:
            with single_threaded_blas():
                problem.reseed(len(history))
                began = time.perf_counter()
                if (stage := next(sweeps, None)) is None:
                    break
                history.append(_record(problem, method, len(history) + 1, stage, time.perf_counter() - began))
                if checkpoint:
                    checkpoint.save(_results(problem, method, history), method)
            bar.show(history[-1])
            if callback:
                callback(history[-1])
    with single_threaded_blas():
        results = _results(problem, method, history)
    for number, result in enumerate(results):
        if not result.converged:
            report_shortfall(f"Level {number}: " * (len(results) > 1) + result.verdict, stacklevel=3)
    return results


def _record(problem: Problem, method: Method, number: int, stage: str, seconds: float) -> Sweep:
    level, value, error = method.estimate(problem)
    frame, track = problem.frame, level.right
    return Sweep(
        number, stage, frame.energy(value), error * frame.unit, track.residual_at(problem.right, value) * frame.unit,
        track.state.bond, track.discarded, seconds,
    )  # fmt: skip


def _results(problem: Problem, method: Method, history: list[Sweep]) -> list[Result]:
    unfinished = not method.is_finished(problem)
    return [conclude(problem, finding, history, unfinished) for finding in method.findings(problem)]
