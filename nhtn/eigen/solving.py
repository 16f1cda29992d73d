"""Running a solver: from a checkpoint, if there is one, through its sweeps to its results."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

from numpy.random import Generator

from ..blocks.threads import single_threaded_blas
from ..files import results as result_files
from ..files.records import Progress, SavedRun
from ..runs.checkpoint import Checkpoint
from ..runs.history import Sweep
from ..runs.loop import Callback, check_callback, sweep_until_done
from ..runs.progress import SweepProgress
from ..runs.shortfall import report_shortfall, shortfalls
from .conclusion import conclude
from .refine.answer import Answer
from .refine.eigenpair import Eigenpair
from .result import Result, from_saved, to_saved
from .setup import Setup

Path = str | os.PathLike[str] | None


class Method(Protocol):
    """A solver between two sweeps."""

    def is_finished(self) -> bool: ...

    def sweep(self, rng: Generator) -> str:
        """One pass along the chain of each vector that needs one. Returns the stage."""

    def estimate(self) -> tuple[Eigenpair, complex, float]:
        """The first level, its value and the error of that."""

    def answers(self) -> list[Answer]: ...

    def progress(self) -> Progress: ...

    def restore(self, progress: Progress) -> None: ...

    def reopen(self) -> None:
        """The tolerances or limits have changed, so forget having stalled."""


def run(setup: Setup, method: Method, progress: bool | None, callback: Callback, path: Path) -> list[Result]:
    check_callback(callback)
    settings = setup.settings
    checkpoint = None if path is None else Checkpoint(path, setup.hamiltonian, settings)
    history, earlier = list[Sweep](), list[Result]()
    if checkpoint and (saved := checkpoint.read(SavedRun)) and saved.progress:
        earlier, has_same_limits = from_saved(saved), checkpoint.has_same_limits(saved)
        if saved.progress.is_finished and has_same_limits:
            return reported(earlier)
        history = earlier[0].history
        with single_threaded_blas():
            method.restore(setup.progress_on(setup.operator.sector, saved.progress))
        if not has_same_limits:
            method.reopen()

    def results() -> list[Result]:
        is_cut_off = len(history) >= (settings.max_sweeps or len(history) + 1) and not method.is_finished()
        # Another method may have had no sweep left in which to find anything.
        return [conclude(setup, answer, history, is_cut_off) for answer in method.answers()] or earlier

    def sweep(number: int, rng: Generator) -> Sweep | None:
        return None if method.is_finished() else _record(number, method.sweep(rng), method)

    def save() -> None:
        assert checkpoint
        now = replace(method.progress(), is_finished=method.is_finished())
        result_files.write(checkpoint.path, to_saved(results(), setup.progress_on(setup.hamiltonian.sector, now)))

    bar = progress_of(settings.solver, progress)
    saving: Callable[[], None] | None = save if checkpoint else None
    sweep_until_done(
        sweep, history, limit=settings.max_sweeps, seed=settings.seed, bar=bar, callback=callback, save=saving
    )
    with single_threaded_blas():
        return reported(results())


def progress_of(solver: str, wanted: bool | None) -> SweepProgress:
    """Inside a scan, there is no bar unless it is asked for."""
    return SweepProgress(solver, wanted if shortfalls.get() is None else bool(wanted))


def _record(number: int, stage: str, method: Method) -> Sweep:
    pair, value, error = method.estimate()
    frame, right = pair.operator.frame, pair.right
    residual = right.residual_at(value) * frame.unit
    return Sweep(number, stage, frame.energy(value), error * frame.unit, residual, right.state.bond, right.discarded)


def reported(results: list[Result]) -> list[Result]:
    for number, result in enumerate(results):
        if not result.converged:
            report_shortfall(f"Level {number}: " * (len(results) > 1) + result.verdict, stacklevel=4)
    return results
