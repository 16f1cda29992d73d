"""What was asked for, checked before any work starts."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ..operators import checks

DEFAULT_MAX_BOND = 256
AUTO, MPS, EXACT = "auto", "mps", "exact"


@dataclass(frozen=True)
class Settings:
    """`target` is the energy of `hvmps`, the start of `gvmps`, or the `near` of `spectrum`."""

    solver: str
    max_bond: int
    tol: float | None
    state_tol: float
    max_sweeps: int | None
    seed: int | None
    theta: float
    vectors: str = "both"
    balance: bool = False
    k: int = 1
    target: complex | None = None
    step: str = "two-sided"
    method: str = AUTO

    def __post_init__(self) -> None:
        def keep(name: str, value: Any) -> None:
            object.__setattr__(self, name, value)

        keep("max_bond", checks.integer("max_bond", DEFAULT_MAX_BOND if self.max_bond is None else self.max_bond, 1))
        keep("k", checks.integer("k", self.k, least=1))
        keep("state_tol", checks.positive("state_tol", self.state_tol))
        if self.tol is not None:
            keep("tol", checks.positive("tol", self.tol))
        if self.max_sweeps is not None:
            keep("max_sweeps", checks.integer("max_sweeps", self.max_sweeps, least=1))
        if self.seed is not None:
            keep("seed", checks.integer("seed", self.seed, least=0))
        checks.choice("vectors", self.vectors, ("right", "both", "none"))
        checks.choice("step", self.step, ("two-sided", "paper"))
        checks.choice("method", self.method, (AUTO, MPS, EXACT))
        if self.balance not in (True, False):
            raise TypeError(f"balance must be True or False, not {self.balance!r}")
        keep("balance", bool(self.balance))
