"""What a run was asked for, checked before any work starts."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ..blocks import devices
from ..operators import checks
from ..operators.hamiltonian import Hamiltonian

DEFAULT_MAX_BOND = 256
AUTO, MPS, EXACT = "auto", "mps", "exact"


@dataclass(frozen=True, kw_only=True)
class Settings:
    """`Settings` holds the keywords that all solvers share. A solver with more of them makes a subclass."""

    solver: str
    tol: float
    max_bond: int = DEFAULT_MAX_BOND
    max_sweeps: int | None = None
    seed: int | None = 0
    method: str = AUTO

    def __post_init__(self) -> None:
        bond = DEFAULT_MAX_BOND if self.max_bond is None else self.max_bond
        self._keep("max_bond", checks.integer("max_bond", bond, least=1))
        self._keep("tol", self._checked_tol())
        if self.max_sweeps is not None:
            self._keep("max_sweeps", checks.integer("max_sweeps", self.max_sweeps, least=1))
        if self.seed is not None:
            self._keep("seed", checks.integer("seed", self.seed, least=0))
        checks.choice("method", self.method, (AUTO, MPS, EXACT))

    def _keep(self, name: str, value: Any) -> None:
        """Store the checked value of a field, although the class is frozen."""
        object.__setattr__(self, name, value)

    def _checked_tol(self) -> float | None:
        return checks.positive("tol", self.tol)

    @property
    def gives_list(self) -> bool:
        """The solver gives a list if it may return several outcomes, as `spectrum` does."""
        return False

    def difference(self, space: Hamiltonian, earlier: Settings, earlier_space: Hamiltonian) -> str | None:
        """Name what makes an earlier run of this solver on the same operator another problem, if anything does.

        Tolerances and limits only say how far to take a problem, and may change between calls.
        """
        if not space.sector.is_same(earlier_space.sector):
            return "the charge"
        return "H" if space.chain != earlier_space.chain else None

    def advice_on_bond(self, limit: int) -> str:
        """Return the verdict's advice for a state whose bond has reached `limit`."""
        if limit < self.max_bond:
            more = "use a card or a host with more" if devices.current() == devices.GPU else "give the process more"
            return f"Memory ran short at bond {limit}, which is too small for the state: {more}."
        return f"The bond is too small for the state: raise max_bond={self.max_bond}."
