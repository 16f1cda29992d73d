"""Steady states and time evolutions on disk. docs/files.md describes the layout."""

from __future__ import annotations

import json
from pathlib import Path

from . import codecs, container
from .container import Tree
from .records import SavedProcess

STEADY_STATE, EVOLUTION = "nhtn steady state", "nhtn evolution"
# Format version 2 names no method. It solved steady states of up to this many entries exactly, and nothing else.
_EXACT_IN_VERSION_2 = 2048


def write(path: Path, run: SavedProcess) -> None:
    tree = {
        "settings": json.dumps(run.settings),
        **codecs.encode_problem(run.space),
        "history": codecs.encode_table(run.history),
        "figures": run.figures,
        "states": {role: codecs.encode_state(state, run.space.sector) for role, state in run.states.items()},
        "progress": run.progress,
    }
    container.write(path, run.kind, tree)


def decode(tree: Tree) -> SavedProcess:
    space = codecs.decode_problem(tree)
    was_exact = tree["format"] == STEADY_STATE and space.sector.dimension(cap=2**53) <= _EXACT_IN_VERSION_2
    return SavedProcess(
        tree["format"],
        json.loads(tree["settings"]),
        space,
        codecs.decode_table(tree["history"]),
        {"method": "exact" if was_exact else "mps"} | tree["figures"],
        {role: codecs.decode_state(entry, space.sector) for role, entry in tree["states"].items()},
        tree.get("progress"),
    )
