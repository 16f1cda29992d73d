"""What a checkpoint holds of a search or a refinement. docs/files.md describes the layout."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..files.codecs import decode_table, encode_table
from ..files.container import Tree, listed, numbered
from ..networks.state import State
from ..operators.sector import Sector


@dataclass(frozen=True)
class SavedVector:
    """A `SavedVector` holds a state and its residual after each sweep.

    `moved` is how far the last sweep took it, and `discarded` the weight that this sweep lost.
    """

    state: State
    residuals: list[float] = field(default_factory=list)
    moved: float = 1.0
    discarded: float = 0.0


@dataclass(frozen=True)
class SavedLevel:
    """A `SavedLevel` holds a level under way: its `vectors` by role, and `series` of numbers, mostly one per sweep."""

    value: complex
    stage: str
    sector: Sector
    vectors: dict[str, SavedVector]
    series: dict[str, list[Any]] = field(default_factory=dict)


@dataclass(frozen=True)
class Progress:
    """`Progress` holds all that a run needs to go on: its levels in order, and tables such as the starts tried."""

    levels: list[SavedLevel]
    tables: dict[str, dict[str, list[Any]]] = field(default_factory=dict)
    is_finished: bool = False

    def tree(self) -> Tree:
        tables = {name: encode_table(table) for name, table in self.tables.items()}
        return {"levels": numbered(map(_level_tree, self.levels)), "finished": self.is_finished, **tables}

    @classmethod
    def from_tree(cls, tree: Tree) -> Progress:
        tables = {name: decode_table(entry) for name, entry in tree.items() if name not in ("levels", "finished")}
        return cls([_level_from(level) for level in listed(tree.get("levels", {}))], tables, tree["finished"])


def _level_tree(level: SavedLevel) -> Tree:
    vectors = {role: vars(x) | {"residuals": np.array(x.residuals)} for role, x in level.vectors.items()}
    return vars(level) | {"value": complex(level.value), "vectors": vectors, "series": encode_table(level.series)}


def _level_from(tree: Tree) -> SavedLevel:
    vectors = {role: SavedVector(**x | {"residuals": x["residuals"].tolist()}) for role, x in tree["vectors"].items()}
    series = decode_table(tree["series"])
    return SavedLevel(tree["value"], tree["stage"], tree["sector"], vectors, series)
