"""A start of the search, which is also the record of where it ended."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from ...networks.state import State
from ...operators.sector import Sector

# The first three kinds are independent of all levels found, and so can vote on them.
HERMITIAN, EVOLVED, CONFIGURATION = INDEPENDENT = "hermitian", "evolved", "configuration"
GIVEN, SECTOR, PARTICLE_HOLE, REARRANGEMENT, GAP = "given", "sector", "particle-hole", "rearrangement", "gap"
NOWHERE = -1


@dataclass(eq=False)
class Start:
    """A `Start` is a `state`, or a random one, that is solved with the levels numbered in `deflated` out of its way.

    An excitation comes from the level `source`, and is `predicted` to end at a value. With `charge=None`, the state
    may lie in a narrower `sector`. `label` tells starts of one kind apart: it is the packed charge of a sector, or the
    rank of a configuration. A time evolution has taken `steps` of at most `most_steps`.

    It ended on the level numbered `level`, at `value` ± `error`, which holds the share `overlap` of it.
    """

    kind: str
    state: State | None = None
    deflated: tuple[int, ...] = ()
    source: int = NOWHERE
    predicted: complex = complex(math.nan)
    sector: Sector | None = None
    label: int = NOWHERE
    steps: int = 0
    most_steps: int = 0
    level: int = NOWHERE
    value: complex = complex(math.nan)
    error: float = math.nan
    overlap: float = 1.0


_COLUMNS = "kind", "source", "predicted", "label", "steps", "most_steps", "level", "value", "error", "overlap"


def as_table(starts: list[Start]) -> dict[str, list[Any]]:
    table = {column: [getattr(start, column) for start in starts] for column in _COLUMNS}
    return table | {"deflated": [" ".join(map(str, start.deflated)) for start in starts]}


def from_table(table: dict[str, list[Any]]) -> list[Start]:
    return [
        Start(deflated=tuple(map(int, numbers.split())), **{column: table[column][row] for column in _COLUMNS})
        for row, numbers in enumerate(table.get("deflated", []))
    ]
