"""Checkpoints of format version 1, whose `resume/plan` is JSON of that release's objects.

The class and field names here belong to the file format, and to no code.
"""

from __future__ import annotations

import json
import math
from typing import Any

from ..operators.sector import Sector
from . import codecs
from .container import Tree, listed
from .records import Progress, SavedLevel, SavedVector


def progress(tree: Tree, sector: Sector) -> Progress | None:
    """The levels with their vectors. Their search is not carried over, since its evidence was of a weaker kind."""
    if "resume" not in tree:
        return None
    plan = json.loads(tree["resume"]["plan"].tobytes(), object_hook=_plain)
    states = listed(tree["resume"]["states"])

    def vector(track: dict[str, Any]) -> SavedVector:
        # The residual before the last one follows from the gain, and 1 stood for "not measured".
        residuals = [track["residual"] / track["gain"], track["residual"]] * (track["residual"] != 1.0)
        state = codecs.decode_state(states[track["state"]["state"]], sector)
        return SavedVector(state, residuals, track["moved"], track["discarded"])

    def level(fields: dict[str, Any], stage: str, **series: list[Any]) -> SavedLevel:
        vectors = {role: vector(fields[role]) for role in ("right", "left") if fields[role]}
        return SavedLevel(complex(fields["value"]), "given", stage, sector, vectors, series)

    if "ranking" in plan:
        # Each level becomes a given start, from which the search goes on.
        found = [entry["level"] for entry in plan["ranking"]["candidates"]]
        levels = [level(fields, "hold", start=[i]) for i, fields in enumerate(found)]
        start = {"origin": "given", "source": -1, "predicted": math.nan, "avoided": 0, "level": -1}
        start |= {"value": math.nan, "error": math.nan, "charge": sector.total, "kept": 1.0}
        return Progress(levels, {"starts": {name: [entry] * len(levels) for name, entry in start.items()}})
    stage = "start" if plan.get("start_sweeps") else json.loads(tree["settings"])["solver"]
    is_converged = all(result["converged"] for result in listed(tree["results"]))
    return Progress([level(plan["level"], stage, eps=[complex(plan["eps"])])], is_finished=is_converged)


def _plain(entry: dict[str, Any]) -> Any:
    if "complex" in entry:
        return complex(*entry["complex"])
    return entry["fields"] if "class" in entry else entry
