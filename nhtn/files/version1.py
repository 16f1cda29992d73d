"""From format version 1 to 2. A checkpoint's `resume/plan` is JSON of that release's objects.

The class and field names here belong to the file format, and to no code.
"""

from __future__ import annotations

import json
from typing import Any

import numpy as np

from .codecs import encode_table
from .container import Tree, listed, numbered


def upgraded(tree: Tree) -> Tree:
    """Return the tree of a file of version 1 in the layout of version 2."""
    return tree | {"progress": _progress(tree)} if "resume" in tree else tree


def _progress(tree: Tree) -> Tree:
    """Carry over the levels with their vectors, but not their search, whose evidence was of a weaker kind."""
    plan = json.loads(tree["resume"]["plan"].tobytes(), object_hook=_plain)
    states = listed(tree["resume"]["states"])

    def vector(track: dict[str, Any]) -> Tree:
        # The residual before the last one follows from the gain, and 1 stood for "not measured".
        residuals = [track["residual"] / track["gain"], track["residual"]] if track["residual"] != 1.0 else []
        figures = {"residuals": np.array(residuals), "moved": track["moved"], "discarded": track["discarded"]}
        return states[track["state"]["state"]] | figures

    def level(fields: dict[str, Any], stage: str, **series: list[Any]) -> Tree:
        vectors = {role: vector(fields[role]) for role in ("right", "left") if fields[role]}
        figures = {"value": complex(fields["value"]), "stage": stage}
        return figures | {"vectors": vectors, "series": encode_table(series)}

    if "ranking" in plan:
        levels = [level(entry["level"], "refine") for entry in plan["ranking"]["candidates"]]
        return {"levels": numbered(levels), "starts": {}, "finished": False}
    stage = "start" if plan.get("start_sweeps") else json.loads(tree["settings"])["solver"]
    is_converged = all(result["converged"] for result in listed(tree["results"]))
    return {"levels": numbered([level(plan["level"], stage, eps=[complex(plan["eps"])])]), "finished": is_converged}


def _plain(entry: dict[str, Any]) -> Any:
    if "complex" in entry:
        return complex(*entry["complex"])
    return entry["fields"] if "class" in entry else entry
