"""The keywords of the solvers that find eigenvalues."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ..operators import checks
from ..operators.hamiltonian import Hamiltonian
from ..runs.settings import Settings

# These fields define the problem. A checkpoint in which one differs is refused in these words.
_DEFINING = {"theta": "the direction", "k": "k", "target": "the given energy", "balance": "balance", "step": "step"}


@dataclass(frozen=True, kw_only=True)
class EigenSettings(Settings):
    """`EigenSettings` holds the keywords of the solvers that find eigenvalues.

    `target` is the energy of `hvmps`, the start of `gvmps`, or the `near` of `spectrum`. If `tol` is None, it follows
    from the size of H.
    """

    tol: float | None  # type: ignore[assignment]
    state_tol: float
    theta: float = math.pi
    vectors: str = "both"
    balance: bool = False
    k: int = 1
    target: complex | None = None
    step: str = "two-sided"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._keep("k", checks.integer("k", self.k, least=1))
        self._keep("state_tol", checks.positive("state_tol", self.state_tol))
        checks.choice("vectors", self.vectors, ("right", "both", "none"))
        checks.choice("step", self.step, ("two-sided", "paper"))
        if self.balance not in (True, False):
            raise TypeError(f"balance must be True or False, not {self.balance!r}")
        self._keep("balance", bool(self.balance))

    def _checked_tol(self) -> float | None:
        return None if self.tol is None else super()._checked_tol()

    @property
    def gives_list(self) -> bool:
        return self.solver in ("spectrum", "relaxation")

    def difference(self, space: Hamiltonian, earlier: Settings, earlier_space: Hamiltonian) -> str | None:
        changed = (words for name, words in _DEFINING.items() if getattr(self, name) != getattr(earlier, name))
        return super().difference(space, earlier, earlier_space) or next(changed, None)
