"""What `steady_state` returns."""

from __future__ import annotations

from dataclasses import dataclass

from ..operators.hamiltonian import Hamiltonian
from ..runs.settings import Settings
from ..transforms.liouville import ket_charge
from .mixed_state import MixedState


@dataclass(frozen=True, kw_only=True)
class SteadySettings(Settings):
    """A run that `has_start` looks for where that start ends, and so its steady state need not be the only one."""

    has_start: bool = False

    def difference(self, space: Hamiltonian, earlier: Settings, earlier_space: Hamiltonian) -> str | None:
        """Name the charge if it differs from that of the earlier run.

        Only the ket's charge counts. The solver itself chooses the charges of ket minus bra, and so the doubled sites.
        """
        return None if ket_charge(space) == ket_charge(earlier_space) else "the charge"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SteadyState(MixedState, kind="nhtn steady state"):
    """A `SteadyState` holds a density matrix ρ with Lρ = 0, and how far to trust it.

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
        In words, what fell short, why, and what to try.
    method : {"mps", "exact"}
        Whether sweeps found it, or the matrix of the sector did.
    history : list of Sweep
        A record per sweep.
    """

    residual: float

    _settings_class = SteadySettings
    # This share is calibrated.
    _least_share = 1 / 30

    def _rows(self) -> list[tuple[str, str]]:
        return [
            ("error", f"{self.error:.1e} in any one-site value, residual {self.residual:.1e}"),
            ("purity", f"{self.purity:.6g}"),
            ("chain", repr(self.chain)),
            self._run("sweeps", self._rho.bond),
        ]
