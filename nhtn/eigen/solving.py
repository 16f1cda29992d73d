"""An algorithm that finds eigenpairs, as a solver for the driver."""

from __future__ import annotations

from dataclasses import replace
from typing import Protocol

from numpy.random import Generator

from ..files.container import Tree
from ..runs.checkpoint import Checkpoint
from ..runs.history import Sweep
from .conclusion import conclude
from .progress import Progress
from .refine.answer import Answer
from .refine.eigenpair import Eigenpair
from .result import Result
from .setup import Setup


class Algorithm(Protocol):
    """This works in the solver's frame, and on the basis states that the sector can reach."""

    def is_finished(self) -> bool: ...

    def sweep(self, rng: Generator) -> str:
        """Sweep each vector that needs it once, and return the stage."""

    def estimate(self) -> tuple[Eigenpair, complex, float]:
        """Return the first level, its value and the error of that."""

    def answers(self) -> list[Answer]: ...

    def progress(self) -> Progress: ...

    def restore(self, progress: Progress) -> None: ...

    def reopen(self) -> None:
        """Forget having stalled, since the tolerances or limits have changed."""


class EigenSolver:
    """This translates between an `algorithm` and the user's frame and sites."""

    def __init__(self, setup: Setup, algorithm: Algorithm, saved: Checkpoint | None) -> None:
        self._setup, self._algorithm = setup, algorithm
        self._was_finished = bool(saved and saved.has_same_limits and saved.progress.get("finished"))
        if saved and not self._was_finished:
            algorithm.restore(setup.progress_on(setup.operator.sector, Progress.from_tree(saved.progress)))
            if not saved.has_same_limits:
                algorithm.reopen()

    def sweep(self, number: int, rng: Generator) -> Sweep | None:
        if self._was_finished or self._algorithm.is_finished():
            return None
        stage = self._algorithm.sweep(rng)
        pair, value, error = self._algorithm.estimate()
        frame, right = pair.operator.frame, pair.right
        errors = error * frame.unit, right.residual_at(value) * frame.unit
        return Sweep(number, stage, frame.energy(value), *errors, right.state.bond, right.discarded)

    def outcomes(self, is_out_of_sweeps: bool) -> list[Result]:
        if self._was_finished:
            return []
        is_cut_off = is_out_of_sweeps and not self._algorithm.is_finished()
        return [conclude(self._setup, answer, is_cut_off) for answer in self._algorithm.answers()]

    def progress(self) -> Tree:
        progress = replace(self._algorithm.progress(), is_finished=self._algorithm.is_finished())
        return self._setup.progress_on(self._setup.hamiltonian.sector, progress).tree()
