"""What `steady_state` returns."""

from __future__ import annotations

import dataclasses
import os
from dataclasses import dataclass
from typing import Any

from quimb.tensor import MatrixProductOperator

from ..files import container, runs
from ..files.records import SavedProcess
from ..networks import densities
from ..networks.state import State
from ..operators import Chain
from ..runs.history import Sweep, as_table, from_table
from ..runs.outcome import Report
from ..runs.settings import Settings
from ..transforms.liouville import Liouvillian

_FIGURES = "error", "residual", "purity", "converged", "verdict", "method"


@dataclass(frozen=True, eq=False, repr=False)
class SteadyState(Report):
    """A density matrix ρ with Lρ = 0, and how far to trust it.

    Attributes
    ----------
    error : float
        The estimated error of <O>, for any operator O of norm one on one site.
    residual : float
        ‖Lρ‖ / ‖ρ‖, in the Hilbert–Schmidt norm.
    purity : float
        Tr ρ².
    converged : bool
        Whether `error` is within `tol`, and nothing points to a second steady state.
    verdict : str
        That in words: what fell short, why, and what to try.
    method : {"mps", "exact"}
        Whether sweeps found it, or the matrix of the sector did.
    history : list of Sweep
        A record per sweep.
    """

    error: float
    residual: float
    purity: float
    converged: bool
    verdict: str
    method: str
    history: list[Sweep]
    _rho: State
    _space: Liouvillian
    _settings: Settings

    @property
    def chain(self) -> Chain:
        """The chain, from which to build observables."""
        return self._space.generator.chain

    def expect(self, ops: Any) -> Any:
        """Tr Oρ of an operator or a quimb MPO, or of any nested sequence of them, in the same shape.

        The values are real if every O is Hermitian.
        """
        observables = densities.observables_of(ops, self.chain)
        values = observables.values(self._rho, densities.identity(self._space.sector))
        return observables.nested(values.real if observables.are_hermitian else values)

    def to_mpo(self) -> MatrixProductOperator:
        """ρ as a quimb MPO of unit trace."""
        return densities.to_mpo(self._rho, self.chain)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write an HDF5 file that `nhtn.load` reads. A file already at `path` stays until the new one is whole."""
        runs.write(container.resolve(path), self._saved())

    def _saved(self) -> SavedProcess:
        settings, figures = dataclasses.asdict(self._settings), {name: getattr(self, name) for name in _FIGURES}
        history, states = as_table(self.history), {"rho": self._rho}
        return SavedProcess(runs.STEADY_STATE, settings, self._space, history, figures, states)

    @classmethod
    def _restored(cls, saved: SavedProcess) -> SteadyState:
        assert isinstance(saved.space, Liouvillian)
        return cls(
            **saved.figures,
            history=from_table(Sweep, saved.history),
            _rho=saved.states["rho"],
            _space=saved.space,
            _settings=Settings(**saved.settings),
        )

    def _rows(self) -> list[tuple[str, str]]:
        return [
            ("error", f"{self.error:.1e} in any one-site value, residual {self.residual:.1e}"),
            ("purity", f"{self.purity:.6g}"),
            ("chain", repr(self.chain)),
            ("run", self._run("steady_state", f"{len(self.history)} sweeps", self._rho.bond)),
        ]
