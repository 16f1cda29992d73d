"""Steady states and time evolutions on disk. docs/files.md describes the layout."""

from __future__ import annotations

import json
from pathlib import Path

from ..operators.hamiltonian import Hamiltonian
from ..transforms import Lindbladian
from . import codecs, container
from .container import Tree, listed, numbered
from .records import SavedProcess

STEADY_STATE, EVOLUTION = "nhtn steady state", "nhtn evolution"


def write(path: Path, run: SavedProcess) -> None:
    generator, sector = run.generator, run.space.sector
    tree = {
        "settings": json.dumps(run.settings),
        "hamiltonian": codecs.encode_hamiltonian(run.space),
        "lindbladian": generator and _encode_generator(generator),
        "history": codecs.encode_table(run.history),
        "figures": run.figures,
        "states": {role: codecs.encode_state(state, sector) for role, state in run.states.items()},
        "progress": run.progress,
    }
    container.write(path, run.kind, tree)


def decode(tree: Tree) -> SavedProcess:
    space = codecs.decode_hamiltonian(tree["hamiltonian"])
    return SavedProcess(
        tree["format"],
        json.loads(tree["settings"]),
        space,
        _decode_generator(tree["lindbladian"]) if "lindbladian" in tree else None,
        codecs.decode_table(tree["history"]),
        tree["figures"],
        {role: codecs.decode_state(entry, space.sector) for role, entry in tree["states"].items()},
        tree.get("progress"),
    )


def _encode_generator(L: Lindbladian) -> Tree:
    return {"H": codecs.encode_hamiltonian(Hamiltonian.of(L.H)), "jumps": numbered(map(codecs.encode_terms, L.jumps))}


def _decode_generator(tree: Tree) -> Lindbladian:
    H = codecs.decode_hamiltonian(tree["H"]).operator
    if H is None:
        raise ValueError("the Lindbladian lacks its terms")
    return Lindbladian(H, [codecs.decode_terms(jump, H.chain) for jump in listed(tree["jumps"])])
