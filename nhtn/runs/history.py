"""What a solver reports after each sweep."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any, TypeVar


@dataclass(frozen=True)
class Sweep:
    """A `Sweep` in `Result.history` records one pass along the chain, of every vector that still needed one.

    In the search, one record stands for the few cheap passes that take a start to a level, or for a part of a time
    evolution.

    Attributes
    ----------
    sweep : int
        Its number, from 1.
    stage : str
        ``"start"``, ``"scout"``, ``"refine"``, ``"map"``, ``"gvmps"``, ``"hvmps"`` or ``"steady"``. A response has
        ``"refine"`` for its state, ``"time"`` for a stretch of an evolution, and ``"point"`` for a solve.
    energy, energy_error : complex, float
        The estimate so far. For `spectrum`, that of the first level. For `steady_state`, zero and its `error`.
        For a response, the time or the point, and the error there. For a ``"trajectory"``, its number and error.
    residual : float
        ‖(H − energy)|state>‖ in the frame that the solver works in; `eta` is its square.
    bond : int
        The largest bond of the state.
    discarded : float
        The weight that truncation discarded, summed over the bonds.
    seconds : float
        How long the sweep took.
    """

    sweep: int
    stage: str
    energy: complex
    energy_error: float
    residual: float
    bond: int
    discarded: float
    seconds: float = field(default=0.0, compare=False)

    @property
    def eta(self) -> float:
        """η is the squared residual, and so the expectation value of the companion."""
        return self.residual**2

    def _status(self) -> str:
        places = {"time": f"t={self.energy.real:.6g}, error", "point": f"z={self.energy:.6g}, error"}
        places["trajectory"] = f"number {self.energy.real:.0f}, error"
        where = places.get(self.stage, f"E={self.energy:.10g} ±")
        return f"{self.stage}, {where} {self.energy_error:.0e}, bond {self.bond}"


@dataclass(frozen=True)
class Step:
    """A `Step` in `Evolution.history` records one step in time.

    Attributes
    ----------
    sweep : int
        Its number, from 1.
    attempt : int
        The number of the attempt, from 1. Each starts again at time zero, with smaller steps and a larger bond.
    time, error : float
        The time reached, and the estimated error there.
    bond : int
        The largest bond of the state; zero with ``method="exact"``, whose steps hold all amplitudes.
    discarded : float
        The weight that truncation discarded in the last sweep.
    seconds : float
        How long the step took.
    """

    sweep: int
    attempt: int
    time: float
    error: float
    bond: int
    discarded: float
    seconds: float = field(default=0.0, compare=False)

    def _status(self) -> str:
        return f"attempt {self.attempt}, t={self.time:.6g} ± {self.error:.0e}, bond {self.bond}"


Record = TypeVar("Record", Sweep, Step)


def as_table(history: Sequence[Record]) -> dict[str, list[Any]]:
    """Return the records as one list per field, which is how a file holds them."""
    names = [entry.name for entry in fields(history[0])] if history else []
    return {name: [getattr(record, name) for record in history] for name in names}


def from_table(kind: type[Record], table: dict[str, list[Any]]) -> list[Record]:
    return [kind(*row) for row in zip(*(table.get(entry.name, []) for entry in fields(kind)), strict=True)]
