"""A result file that also holds the progress of its run, so that the same call can go on from it."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..files import container
from ..files import results as result_files
from ..files.records import Progress
from ..operators.hamiltonian import Hamiltonian
from .result import Result, from_saved, to_saved
from .settings import Settings

# These define the problem. The other settings only say how far to take it, and may change between calls.
_DEFINING = {
    "solver": "the solver",
    "theta": "the direction",
    "k": "k",
    "target": "the given energy",
    "balance": "balance",
    "step": "step",
}


@dataclass(frozen=True)
class EarlierRun:
    """`has_same_limits` says whether it was asked for what is asked for now, apart from the number of sweeps."""

    results: list[Result]
    progress: Progress
    has_same_limits: bool


class Checkpoint:
    def __init__(self, path: str | os.PathLike[str], hamiltonian: Hamiltonian, settings: Settings) -> None:
        self._path, self._hamiltonian, self._settings = container.resolve(path), hamiltonian, settings
        container.check_writable(self._path)

    def read(self) -> EarlierRun | None:
        container.remove_drafts(self._path)
        if not self._path.exists() or self._path.stat().st_size == 0:
            return None
        run = result_files.read(self._path)
        if run.progress is None:
            raise ValueError(f"{self._path} is a saved result, not a checkpoint: pass it as p0, and use another path")
        results = from_saved(run)
        if difference := self._difference(run.hamiltonian, settings := results[0]._settings):
            raise ValueError(
                f"{self._path} is the checkpoint of a different problem ({difference} differs): use another path"
            )
        return EarlierRun(
            results, run.progress, replace(settings, max_sweeps=self._settings.max_sweeps) == self._settings
        )

    def write(self, results: list[Result], progress: Progress) -> None:
        result_files.write(self._path, to_saved(results, progress))

    def _difference(self, hamiltonian: Hamiltonian, settings: Settings) -> str | None:
        if self._hamiltonian.chain != hamiltonian.chain or not _same_operator(self._hamiltonian, hamiltonian):
            return "H"
        if not self._hamiltonian.sector.is_same(hamiltonian.sector):
            return "the charge"
        return next(
            (words for name, words in _DEFINING.items() if getattr(self._settings, name) != getattr(settings, name)),
            None,
        )


def _same_operator(a: Hamiltonian, b: Hamiltonian) -> bool:
    """Entry by entry, up to the rounding of another machine."""
    entries: list[list[Any]]
    if a.operator and b.operator:
        terms = a.operator._terms.keys() | b.operator._terms.keys()
        entries = [[[side._terms.get(term, 0) for term in terms]] for side in (a.operator, b.operator)]
    else:
        entries = [[mpo.constant, *mpo.arrays] for mpo in (a.mpo, b.mpo)]
    return all(np.shape(x) == np.shape(y) and np.allclose(x, y, rtol=1e-13, atol=0) for x, y in zip(*entries))
