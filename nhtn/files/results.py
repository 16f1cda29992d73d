"""Results and checkpoints on disk. docs/files.md describes the layout."""

from __future__ import annotations

import json
from pathlib import Path

import numpy as np

from ..operators.sector import Sector
from . import codecs, container, version1
from .container import Tree, listed, numbered
from .records import Progress, SavedLevel, SavedResult, SavedRun, SavedVector

KIND = "nhtn result"

_STATES = "right", "left", "balanced_right", "balanced_left"


def write(path: Path, run: SavedRun) -> None:
    target, sector = run.settings["target"], run.hamiltonian.sector
    tree = {
        "settings": json.dumps(run.settings | {"target": None if target is None else [target.real, target.imag]}),
        **codecs.encode_problem(run.hamiltonian),
        "history": codecs.encode_table(run.history),
        "results": numbered(_encode_result(result, sector) for result in run.results),
        "progress": run.progress and _encode_progress(run.progress),
    }
    container.write(path, KIND, tree)


def decode(tree: Tree) -> SavedRun:
    settings, hamiltonian = json.loads(tree["settings"]), codecs.decode_problem(tree)
    settings["target"] = settings["target"] and complex(*settings["target"])
    first, *others = (_decode_result(entry, hamiltonian.sector) for entry in listed(tree["results"]))
    if tree["format_version"] == 1:
        progress = version1.progress(tree, hamiltonian.sector)
    else:
        progress = _decode_progress(tree["progress"], hamiltonian.sector) if "progress" in tree else None
    return SavedRun(settings, hamiltonian, codecs.decode_table(tree["history"]), [first, *others], progress)


def _encode_result(result: SavedResult, sector: Sector) -> Tree:
    states = {name: codecs.encode_state(state, sector) for name, state in result.states.items()}
    return result.figures | states | {"gauge": result.gauge and codecs.encode_arrays(result.gauge)}


def _decode_result(tree: Tree, sector: Sector) -> SavedResult:
    # Before format version 3, a sector was solved exactly where every level was seen.
    method = {"method": "exact" if tree.get("search") == "exhaustive" else "mps"}
    return SavedResult(
        method | {name: value for name, value in tree.items() if not isinstance(value, dict)},
        {name: codecs.decode_state(tree[name], sector) for name in _STATES if name in tree or "balanced" in name},
        codecs.decode_arrays(tree["gauge"]) if "gauge" in tree else None,
    )


def _encode_progress(progress: Progress) -> Tree:
    return {
        "levels": numbered(map(_encode_level, progress.levels)),
        **{name: codecs.encode_table(table) for name, table in progress.tables.items()},
        "finished": progress.is_finished,
    }


def _decode_progress(tree: Tree, sector: Sector) -> Progress:
    levels = [_decode_level(level, sector) for level in listed(tree["levels"])]
    tables = {name: codecs.decode_table(entry) for name, entry in tree.items() if name not in ("levels", "finished")}
    return Progress(levels, tables, tree["finished"])


def _encode_level(level: SavedLevel) -> Tree:
    vectors = {
        role: codecs.encode_state(vector.state, level.sector)
        | {"residuals": np.array(vector.residuals), "moved": vector.moved, "discarded": vector.discarded}
        for role, vector in level.vectors.items()
    }
    return {
        "value": complex(level.value),
        "origin": level.origin,
        "stage": level.stage,
        **codecs.encode_sector(level.sector),
        "vectors": vectors,
        "series": codecs.encode_table(level.series),
    }


def _decode_level(tree: Tree, sector: Sector) -> SavedLevel:
    if sector.charge is None and "charge" in tree:
        sector = codecs.decode_sector(tree, sector.sites)
    vectors = {
        role: SavedVector(
            codecs.decode_state(entry, sector), entry["residuals"].tolist(), entry["moved"], entry["discarded"]
        )
        for role, entry in tree["vectors"].items()
    }
    return SavedLevel(
        tree["value"], tree["origin"], tree["stage"], sector, vectors, codecs.decode_table(tree["series"])
    )
