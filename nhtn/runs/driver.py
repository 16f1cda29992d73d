"""The loop around every solver: its checkpoint, its random numbers, its history, progress, callbacks and warnings."""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from typing import Any, Protocol, TypeVar

import numpy as np

from ..blocks import devices
from ..blocks.threads import single_threaded_blas
from ..files import container, runs
from ..files.container import Tree
from ..files.saving import retrying_save
from ..operators.hamiltonian import Hamiltonian
from ..operators.memory import naming_shortage
from .checkpoint import Checkpoint
from .history import Step, Sweep
from .limits import check_settings
from .outcome import Outcome, to_saved
from .progress import SweepProgress
from .settings import Settings
from .shortfall import report_shortfall, shortfalls

Found = TypeVar("Found", bound=Outcome, covariant=True)
Callback = Callable[[Any], object] | None
Path = str | os.PathLike[str] | None


class Solver(Protocol[Found]):
    """This is a solver between two sweeps."""

    def sweep(self, number: int, rng: np.random.Generator) -> Sweep | Step | None:
        """Do the next piece of work and return its record, or None if there is none left."""

    def outcomes(self, is_out_of_sweeps: bool) -> Sequence[Found]:
        """Return what has been found so far, each with its verdict. If that is nothing, the checkpoint's stand."""

    def progress(self) -> Tree:
        """Return what it needs to go on, beside its outcomes: numbers, strings, arrays and states, in nested dicts."""


def finished(solver: Solver[Found], rng: np.random.Generator) -> Sequence[Found]:
    """Sweep a solver to its end inside another one, which keeps the history and gives the warnings."""
    number = 1
    while solver.sweep(number, rng):
        number += 1
    return solver.outcomes(False)


@contextmanager
def _working(device: str) -> Iterator[None]:
    """Let a solver work meanwhile. The user's callback runs outside, with the user's own settings."""
    with single_threaded_blas(), devices.using(device), naming_shortage("the solver"):
        yield


def run(
    begin: Callable[[Checkpoint | None], Solver[Found]], space: Hamiltonian, settings: Settings,
    progress: bool | None = None, callback: Callback = None, checkpoint: Path = None, device: str = devices.CPU,
) -> list[Found]:  # fmt: skip
    """Sweep the solver that `begin` makes, from any checkpoint, and warn of outcomes that fall short."""
    if not (callback is None or callable(callback)):
        raise TypeError(f"callback must be a function of one sweep record, not {callback!r}")
    check_settings(settings, space)
    path = None if checkpoint is None else container.resolve(checkpoint)
    with _working(device):
        saved = Checkpoint.read(path, space, settings) if path else None
        solver = begin(saved)
    earlier = saved.outcomes if saved else []
    history = list(earlier[0].history) if saved else []

    def is_out_of_sweeps() -> bool:
        return settings.max_sweeps is not None and len(history) >= settings.max_sweeps

    def outcomes() -> list[Found]:
        return [replace(found, history=list(history)) for found in solver.outcomes(is_out_of_sweeps())] or earlier

    def save() -> None:
        if path:
            runs.write(path, to_saved(outcomes(), solver.progress()))

    # Inside a scan, there is no bar unless it is asked for.
    bar = SweepProgress(settings.solver, progress if shortfalls.get() is None else bool(progress))
    with closing(bar), retrying_save(save) as try_to_save:
        while not is_out_of_sweeps():
            with _working(device):
                # Every sweep draws from its own stream, so that a resumed run needs no generator state.
                rng = np.random.default_rng(None if settings.seed is None else [settings.seed, len(history)])
                began = time.perf_counter()
                if (record := solver.sweep(len(history) + 1, rng)) is None:
                    break
                history.append(replace(record, seconds=time.perf_counter() - began))
                try_to_save()
            bar.show(history[-1])
            if callback:
                callback(history[-1])
    with _working(device):
        found = outcomes()
    for number, outcome in enumerate(found):
        if not outcome.converged:
            level = f"Level {number}: " if len(found) > 1 else ""
            report_shortfall(level + outcome.verdict, stacklevel=3)
    return found
