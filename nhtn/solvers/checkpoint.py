"""A result file that also holds all that the solver knows, so that the same call can go on from it."""

from __future__ import annotations

import dataclasses
import json
import os
from typing import Any

import numpy as np

from ..files import codecs, container
from ..files import results as files
from ..files.container import Tree, listed, numbered
from ..networks.state import State
from ..operators.hamiltonian import Hamiltonian
from ..results.result import Result
from ..sweeps.record import Sweep
from .problem import Problem
from .refine.close_pair import Doublet
from .refine.eigenpair import Level
from .refine.gap_probe import GapProbe
from .refine.user_frame import Image
from .refine.vector import Track
from .search.candidate import Candidate
from .search.configurations import Basins
from .search.moves import Hints
from .search.ranking import Ranking
from .search.rough_solve import Scout
from .search.sectors import Survey, Visit

# The only classes that a file can name, besides that of the solver. Their fields are part of the file format.
_PARTS = Basins, Candidate, Doublet, GapProbe, Hints, Image, Level, Ranking, Scout, Survey, Track, Visit
# These define the problem. The other settings only say how far to take it, and may change between calls.
_DEFINING = "solver", "theta", "k", "target", "balance", "step"


class Checkpoint:
    def __init__(self, path: str | os.PathLike[str], problem: Problem) -> None:
        self._path, self._problem = container.resolve(path), problem
        container.check_writable(self._path)

    def resume(self, method: Any) -> tuple[Any, list[Sweep]]:
        """The saved solver and its history, or `method` and none if nothing was saved."""
        container.remove_drafts(self._path)
        if not self._path.exists() or self._path.stat().st_size == 0:
            return method, []
        tree = container.read(self._path, files.KIND)
        with files.reporting_damage(self._path):
            saved = files.decode_results(tree)[0]
        if "resume" not in tree:
            raise ValueError(f"{self._path} is a saved result, not a checkpoint: pass it as p0, and use another path")
        if difference := self._difference(saved):
            raise ValueError(
                f"{self._path} is the checkpoint of a different problem ({difference} differs): use another path"
            )
        with files.reporting_damage(self._path):
            classes = {part.__name__: part for part in (*_PARTS, type(method))}
            plan, states = json.loads(tree["resume"]["plan"].tobytes()), listed(tree["resume"]["states"])
            method = self._decode(plan, classes, states, self._problem)
        if dataclasses.replace(saved._settings, max_sweeps=self._problem.settings.max_sweeps) != self._problem.settings:
            method.reopen()
        return method, saved.history

    def save(self, results: list[Result], method: Any) -> None:
        states: list[Tree] = []
        plan = json.dumps(self._encode(method, states, self._problem)).encode()
        files.save(self._path, results, {"plan": np.frombuffer(plan, np.uint8), "states": numbered(states)})

    def _difference(self, saved: Result) -> str | None:
        ours, theirs = self._problem.hamiltonian, saved._hamiltonian
        if ours.chain != theirs.chain or not _same_operator(ours, theirs):
            return "H"
        if ours.sector.charge != theirs.sector.charge:
            return "the charge"
        names = {"theta": "the direction", "target": "the given energy", "solver": "the solver"}
        changed = (
            name for name in _DEFINING if getattr(self._problem.settings, name) != getattr(saved._settings, name)
        )
        return next((names.get(name, name) for name in changed), None)

    def _encode(self, value: Any, states: list[Tree], problem: Problem) -> Any:
        if isinstance(value, State):
            states.append(codecs.encode_state(value, problem.sector))
            return {"state": len(states) - 1}
        if dataclasses.is_dataclass(value):
            inner = problem.within(value.charge) if isinstance(value, Visit) else problem
            fields = {
                field.name: self._encode(getattr(value, field.name), states, inner)
                for field in dataclasses.fields(value)
            }
            return {"class": type(value).__name__, "fields": fields}
        if isinstance(value, list):
            return [self._encode(entry, states, problem) for entry in value]
        if isinstance(value, complex):
            return {"complex": [value.real, value.imag]}
        return value.item() if isinstance(value, np.generic) else value

    def _decode(self, plan: Any, classes: dict[str, type], states: list[Tree], problem: Problem) -> Any:
        match plan:
            case {"state": number}:
                return codecs.decode_state(states[number], problem.sector)
            case {"class": name, "fields": fields}:
                inner = problem.within(fields["charge"]) if classes[name] is Visit else problem
                return classes[name](
                    **{key: self._decode(entry, classes, states, inner) for key, entry in fields.items()}
                )
            case {"complex": parts}:
                return complex(*parts)
            case list():
                return [self._decode(entry, classes, states, problem) for entry in plan]
        return plan


def _same_operator(a: Hamiltonian, b: Hamiltonian) -> bool:
    """Entry by entry, up to the rounding of another machine."""
    entries: list[list[Any]]
    if a.operator and b.operator:
        terms = a.operator._terms.keys() | b.operator._terms.keys()
        entries = [[[side._terms.get(term, 0) for term in terms]] for side in (a.operator, b.operator)]
    else:
        entries = [[mpo.constant, *mpo.arrays] for mpo in (a.mpo, b.mpo)]
    return all(np.shape(x) == np.shape(y) and np.allclose(x, y, rtol=1e-13, atol=0) for x, y in zip(*entries))
