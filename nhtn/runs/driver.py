"""Running `steady_state` or `evolve`: from a checkpoint, if there is one, through its sweeps to its result."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Protocol, TypeVar

from numpy.random import Generator

from ..blocks.threads import single_threaded_blas
from ..dynamics.result import Evolution
from ..eigen.methods import chosen_method
from ..eigen.solving import Path, progress_of
from ..files import runs
from ..files.records import SavedProcess
from ..networks.state import State
from ..operators.hamiltonian import Hamiltonian
from ..steady.result import SteadyState
from .checkpoint import Checkpoint
from .loop import Callback, check_callback, sweep_until_done
from .settings import Settings
from .shortfall import report_shortfall

Outcome = TypeVar("Outcome", SteadyState, Evolution, covariant=True)


class Process(Protocol[Outcome]):
    """A solver between two sweeps."""

    history: list[Any]

    def sweep(self, number: int, rng: Generator) -> Any:
        """Returns its record, or None if it has finished."""

    def result(self) -> Outcome: ...

    def progress(self) -> tuple[dict[str, State], dict[str, Any]]:
        """The states and figures that it needs to go on, beside those of its result."""

    def restore(self, saved: SavedProcess, has_same_limits: bool) -> str | None:
        """Returns what differs, if `saved` turns out to belong to another problem."""


def run_process(
    make: Callable[[str], Process[Outcome]], space: Hamiltonian, settings: Settings,
    progress: bool | None, callback: Callback, path: Path,
) -> Outcome:  # fmt: skip
    """`make` gives the solver for a method. The same call goes on with the method of its checkpoint."""
    check_callback(callback)
    method = chosen_method(settings, space)
    checkpoint = None if path is None else Checkpoint(path, space, settings)
    with single_threaded_blas():
        if checkpoint and (saved := checkpoint.read(SavedProcess)):
            has_same_limits = checkpoint.has_same_limits(saved)
            process = make(saved.figures["method"] if has_same_limits else method)
            checkpoint.refuse(process.restore(saved, has_same_limits))
        else:
            process = make(method)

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
