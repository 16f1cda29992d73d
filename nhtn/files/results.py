"""Results on disk. docs/files.md describes the layout."""

from __future__ import annotations

import dataclasses
import json
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ..operators.hamiltonian import Hamiltonian
from ..results.result import Result, Vectors
from ..results.settings import Settings
from ..sweeps.record import Sweep
from . import codecs, container
from .container import FileFormatError, Tree, listed, numbered

KIND = "nhtn result"

_FIGURES = "energy", "energy_error", "state_error", "residual", "overlap", "converged", "verdict", "coalesced"
_STATES = "right", "left", "balanced_right", "balanced_left"
_COLUMNS = [column.name for column in dataclasses.fields(Sweep)]


def save(path: str | os.PathLike[str], results: Sequence[Result], resume: Tree | None = None) -> None:
    """The results must come from one run."""
    first = results[0]
    settings = dataclasses.asdict(first._settings)
    if settings["target"] is not None:
        settings["target"] = [settings["target"].real, settings["target"].imag]
    history = {name: np.array([getattr(record, name) for record in first.history]) for name in _COLUMNS}
    tree = {
        "settings": json.dumps(settings),
        "hamiltonian": codecs.encode_hamiltonian(first._hamiltonian),
        "history": history | {"stage": history["stage"].astype("S")},
        "results": numbered(map(_encode_result, results)),
        "resume": resume,
    }
    container.write(container.resolve(path), KIND, tree)


def _encode_result(result: Result) -> Tree:
    vectors, sector = result._vectors, result._hamiltonian.sector
    states = {name: codecs.encode_state(state, sector) for name in _STATES if (state := getattr(vectors, name))}
    extras = {"pair_error": vectors.pair_error, "gauge": vectors.gauge and codecs.encode_arrays(vectors.gauge)}
    return {name: getattr(result, name) for name in _FIGURES} | states | extras


def load(path: str | os.PathLike[str]) -> Result | list[Result]:
    """Read what `Result.save` or a checkpoint wrote. The checkpoint of a `spectrum` gives a list."""
    source = container.resolve(path)
    tree = container.read(source, KIND)
    with reporting_damage(source):
        results = decode_results(tree)
    return results if "resume" in tree and results[0]._settings.solver == "spectrum" else results[0]


@contextmanager
def reporting_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise FileFormatError(f"{path} is damaged or incomplete: {error!r}") from error


def decode_results(tree: Tree) -> list[Result]:
    fields = json.loads(tree["settings"])
    settings = Settings(**fields | {"target": fields["target"] and complex(*fields["target"])})
    hamiltonian = codecs.decode_hamiltonian(tree["hamiltonian"])
    columns = tree["history"] | {"stage": tree["history"]["stage"].astype(str)}
    history = [Sweep(*row) for row in zip(*(columns[name].tolist() for name in _COLUMNS), strict=True)]
    first, *others = listed(tree["results"])
    return [_decode_result(entry, history, hamiltonian, settings) for entry in (first, *others)]


def _decode_result(tree: Tree, history: list[Sweep], hamiltonian: Hamiltonian, settings: Settings) -> Result:
    right, left = (
        codecs.decode_state(tree[name], hamiltonian.sector) if name in tree else None for name in _STATES[:2]
    )
    balanced_right, balanced_left = (codecs.decode_state(tree[name], hamiltonian.sector) for name in _STATES[2:])
    gauge = codecs.decode_arrays(tree["gauge"]) if "gauge" in tree else None
    return Result(
        **{name: tree[name] for name in _FIGURES},
        history=list(history),
        _vectors=Vectors(right, left, balanced_right, balanced_left, gauge, tree["pair_error"]),
        _hamiltonian=hamiltonian,
        _settings=settings,
    )
