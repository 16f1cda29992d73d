"""Running `steady_state` or `evolve`: from a checkpoint, if there is one, through its sweeps to its result."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Protocol, TypeVar

from numpy.random import Generator

from ..blocks.threads import single_threaded_blas
from ..files import runs
from ..files.records import SavedProcess
from ..networks.state import State
from ..operators.hamiltonian import Hamiltonian
from ..results import Evolution, SteadyState
from ..results.checkpoint import Checkpoint
from ..results.settings import Settings
from ..results.shortfall import report_shortfall
from ..sweeps.loop import Callback, check_callback, sweep_until_done
from .run import Path, progress_of

Outcome = TypeVar("Outcome", SteadyState, Evolution, covariant=True)


class Process(Protocol[Outcome]):
    """A solver between two sweeps. Its states belong to `space`."""

    space: Hamiltonian
    settings: Settings
    history: list[Any]

    def sweep(self, number: int, rng: Generator) -> Any:
        """Returns its record, or None if it has finished."""

    def result(self) -> Outcome: ...

    def progress(self) -> tuple[dict[str, State], dict[str, Any]]:
        """The states and figures that it needs to go on, beside those of its result."""

    def restore(self, saved: SavedProcess, has_same_limits: bool) -> str | None:
        """Returns what differs, if `saved` turns out to belong to another problem."""


def run_process(process: Process[Outcome], progress: bool | None, callback: Callback, path: Path) -> Outcome:
    check_callback(callback)
    settings = process.settings
    checkpoint = None if path is None else Checkpoint(path, process.space, settings)
    if checkpoint and (saved := checkpoint.read(SavedProcess)):
        with single_threaded_blas():
            checkpoint.refuse(process.restore(saved, checkpoint.has_same_limits(saved)))

    def save() -> None:
        if checkpoint:
            saved, (states, figures) = process.result()._saved(), process.progress()
            runs.write(checkpoint.path, replace(saved, states=saved.states | states, progress=figures))

    limits: dict[str, Any] = {"limit": settings.max_sweeps, "seed": settings.seed}
    bar = progress_of(settings.solver, progress)
    sweep_until_done(process.sweep, process.history, **limits, bar=bar, callback=callback, save=save)
    with single_threaded_blas():
        result = process.result()
    if not result.converged:
        report_shortfall(result.verdict, stacklevel=3)
    return result
