"""The file of a run, for every solver: a saved result, or a checkpoint. docs/files.md describes the layout."""

from __future__ import annotations

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..operators.hamiltonian import Hamiltonian
from . import codecs, container, version1, version2
from .container import Tree, listed, numbered


@dataclass(frozen=True)
class SavedRun:
    """A `SavedRun` holds the contents of a result file or a checkpoint.

    `results` and `progress` are trees of numbers, strings, arrays and states of `space`. Only a checkpoint has the
    latter. `history` is a table by column.
    """

    kind: str
    settings: dict[str, Any]
    space: Hamiltonian
    history: dict[str, list[Any]]
    results: list[Tree]
    progress: Tree | None = None


def write(path: Path, run: SavedRun) -> None:
    tree = {
        "settings": json.dumps(run.settings, default=lambda number: [number.real, number.imag]),
        **codecs.encode_problem(run.space),
        "history": codecs.encode_table(run.history),
        **codecs.encode_tree({"results": numbered(run.results), "progress": run.progress}),
    }
    container.write(path, run.kind, tree)


def decode(tree: Tree) -> SavedRun:
    """Read the contents of a file of any format version."""
    space = codecs.decode_problem(tree)
    if tree["format_version"] == 1:
        tree = version1.upgraded(tree)
    if tree["format_version"] <= 2:
        tree = version2.upgraded(tree, space.sector)
    settings = {name: complex(*x) if isinstance(x, list) else x for name, x in json.loads(tree["settings"]).items()}
    results = [codecs.decode_tree(result, space.sector) for result in listed(tree["results"])]
    progress = codecs.decode_tree(tree["progress"], space.sector) if "progress" in tree else None
    return SavedRun(tree["format"], settings, space, codecs.decode_table(tree["history"]), results, progress)
