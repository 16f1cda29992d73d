"""What all kinds of start have in common, and the record of those that were tried."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, Protocol

from numpy.random import Generator

from ...networks.state import State
from ...operators.sector import Sector

GIVEN, RANDOM, CONFIGURATION, SECTOR = "given", "random", "configuration", "sector"
MOVE, REARRANGEMENT = "move", "rearrangement"
NOWHERE = -1


@dataclass(frozen=True)
class Start:
    """A state, the `stage` at which its rough solve begins, and the numbers of the levels to keep it clear of.

    A move or a rearrangement comes from the level `source`, and is `predicted` to end at a value. With
    `charge=None`, the state may lie in a narrower `sector`.
    """

    origin: str
    state: State
    stage: str
    clear_of: tuple[int, ...] = ()
    tilt: float = 0.0
    source: int = NOWHERE
    predicted: complex = complex(math.nan)
    sector: Sector | None = None


class Starts(Protocol):
    """One kind of start. It reads the ranking and the log, and so needs no memory of its own."""

    def is_due(self) -> bool:
        """Whether it may have some to try now."""

    def take(self, rng: Generator) -> list[Start]:
        """Those to try now. If there are none, it is no longer due."""


@dataclass
class Attempt:
    """A start that was tried. It ended at `value` with the error `error`, on the level numbered `level`.

    `deflated` counts the leading levels that it was kept clear of, and `charge` is that of its sector, packed.
    `kept` is the share of the start that its end holds.
    """

    origin: str
    source: int
    predicted: complex
    deflated: int
    level: int = NOWHERE
    value: complex = complex(math.nan)
    error: float = math.nan
    charge: int = 0
    kept: float = 1.0

    @property
    def has_ended(self) -> bool:
        return not math.isnan(self.error)


def as_table(log: list[Attempt]) -> dict[str, list[Any]]:
    return {column: [getattr(x, column.replace("avoided", "deflated")) for x in log] for column in _COLUMNS}


def from_table(table: dict[str, list[Any]]) -> list[Attempt]:
    return [Attempt(*row) for row in zip(*(table.get(column, []) for column in _COLUMNS))]


_COLUMNS = "origin", "source", "predicted", "avoided", "level", "value", "error", "charge", "kept"
