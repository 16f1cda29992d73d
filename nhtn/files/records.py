"""What files hold. These records follow docs/files.md, and change only with the format version."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..networks.state import State
from ..operators.hamiltonian import Hamiltonian
from ..operators.sector import Sector


@dataclass(frozen=True)
class SavedVector:
    """A vector with its residual after each sweep, how far the last one moved it, and the weight that it discarded."""

    state: State
    residuals: list[float] = field(default_factory=list)
    moved: float = 1.0
    discarded: float = 0.0


@dataclass(frozen=True)
class SavedLevel:
    """A level under way. `vectors` go by their roles, and `series` holds figures with one entry per sweep."""

    value: complex
    origin: str
    stage: str
    sector: Sector
    vectors: dict[str, SavedVector]
    series: dict[str, list[Any]] = field(default_factory=dict)


@dataclass(frozen=True)
class Progress:
    """All that a run needs to go on: its levels in order, and tables, such as that of the starts that it has tried."""

    levels: list[SavedLevel]
    tables: dict[str, dict[str, list[Any]]] = field(default_factory=dict)
    is_finished: bool = False


@dataclass(frozen=True)
class SavedResult:
    figures: dict[str, Any]
    states: dict[str, State]
    gauge: list[np.ndarray] | None


@dataclass(frozen=True)
class SavedRun:
    """`history` is a table by column. Only a checkpoint has `progress`."""

    settings: dict[str, Any]
    hamiltonian: Hamiltonian
    history: dict[str, list[Any]]
    results: list[SavedResult]
    progress: Progress | None = None


@dataclass(frozen=True)
class SavedProcess:
    """A steady state or a time evolution. The `states` belong to `space`: that of H, or a `Liouvillian`.

    `figures` and `progress` are trees of numbers, strings and arrays. Only a checkpoint has the latter.
    """

    kind: str
    settings: dict[str, Any]
    space: Hamiltonian
    history: dict[str, list[Any]]
    figures: dict[str, Any]
    states: dict[str, State]
    progress: dict[str, Any] | None = None
