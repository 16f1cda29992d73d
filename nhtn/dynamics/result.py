"""What `evolve` returns."""

from __future__ import annotations

import dataclasses
import json
import os
from collections.abc import KeysView
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..files import container, runs
from ..files.records import SavedProcess
from ..networks import densities
from ..networks.exchange import to_quimb
from ..networks.state import State
from ..operators import Chain
from ..operators.hamiltonian import Hamiltonian
from ..runs.history import Step, as_table, from_table
from ..runs.outcome import Report
from ..runs.settings import Settings
from ..transforms.liouville import Liouvillian

_FIGURES = "times", "log_norm", "error", "converged", "verdict", "method"


@dataclass(frozen=True, eq=False, repr=False)
class Evolution(Report):
    """Observed values at each time, and how far to trust them. ``run[name]`` has time as its first axis.

    Attributes
    ----------
    times : array
    log_norm : array
        The logarithm of the norm of exp(−iHt)|start>, or of the trace of ρ. Values are those of the normalised state.
    error : array
        At each time, the estimated error of <O>, for any operator O of norm one on one site.
    trusted_until : float
        The last of `times` at which that is within `tol`; or minus infinity.
    state : quimb MatrixProductState or MatrixProductOperator
        At the last time: of unit norm, or under a Lindbladian of unit trace.
    converged : bool
        Whether all times were reached, and can be trusted.
    verdict : str
        That in words: up to which time, why not further, and what to try.
    method : {"mps", "exact"}
        Whether sweeps took the steps, or the matrix of the sector did.
    history : list of Step
        A record per step.
    """

    times: np.ndarray
    log_norm: np.ndarray
    error: np.ndarray
    converged: bool
    verdict: str
    method: str
    history: list[Step]
    _values: dict[str, np.ndarray]
    _state: State
    _space: Hamiltonian
    _settings: Settings

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._values:
            raise KeyError(f"{name!r} was not observed; this run has {list(self._values) or 'nothing: pass observe='}")
        return self._values[name]

    def keys(self) -> KeysView[str]:
        """The names of what was observed."""
        return self._values.keys()

    @property
    def chain(self) -> Chain:
        """The chain, from which to build observables."""
        return (self._space.generator if isinstance(self._space, Liouvillian) else self._space).chain

    @property
    def trusted_until(self) -> float:
        return float(self.times[self.error <= self._settings.tol].max(initial=-np.inf))

    @cached_property
    def state(self) -> Any:
        is_open = isinstance(self._space, Liouvillian)
        return densities.to_mpo(self._state, self.chain) if is_open else to_quimb(self._state)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write an HDF5 file that `nhtn.load` reads. A file already at `path` stays until the new one is whole."""
        runs.write(container.resolve(path), self._saved())

    def _saved(self) -> SavedProcess:
        figures = {name: getattr(self, name) for name in _FIGURES}
        figures |= {"names": json.dumps(list(self._values)), "values": container.numbered(self._values.values())}
        settings, history, states = dataclasses.asdict(self._settings), as_table(self.history), {"state": self._state}
        return SavedProcess(runs.EVOLUTION, settings, self._space, history, figures, states)

    @classmethod
    def _restored(cls, saved: SavedProcess) -> Evolution:
        return cls(
            **{name: saved.figures[name] for name in _FIGURES},
            history=from_table(Step, saved.history),
            _values=dict(zip(json.loads(saved.figures["names"]), container.listed(saved.figures["values"]))),
            _state=saved.states["state"],
            _space=saved.space,
            _settings=Settings(**saved.settings),
        )

    def _rows(self) -> list[tuple[str, str]]:
        return [
            ("times", f"{len(self.times)}, from {self.times[0]:g} to {self.times[-1]:g}"),
            ("observed", ", ".join(self._values) or "nothing"),
            ("error", f"{self.error[-1]:.1e} in any one-site value, at the end"),
            ("chain", repr(self.chain)),
            ("run", self._run("evolve", f"{len(self.history)} steps", self._state.bond)),
        ]
