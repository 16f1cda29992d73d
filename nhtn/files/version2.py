"""From format version 2 to 3. Version 2 had two layouts, and named no method."""

from __future__ import annotations

import math

from ..operators.sector import Sector
from .codecs import encode_table
from .container import Tree

# Version 2 solved steady states of up to this many entries from their matrix.
_MOST_EXACT = 2048


def upgraded(tree: Tree, sector: Sector) -> Tree:
    """Return the tree of a file of version 2 in the layout of version 3."""
    if tree["format"] == "nhtn result":
        return _eigenpairs(tree)
    states, is_steady = dict(tree["states"]), tree["format"] == "nhtn steady state"
    method = "exact" if is_steady and sector.dimension(cap=2**53) <= _MOST_EXACT else "mps"
    role = "rho" if is_steady else "state"
    tree = tree | {"results": {"0": tree["figures"] | {"method": method, role: states.pop(role)}}}
    if "progress" in tree:
        # The probes of a steady state did not measure their distance from it, and start again.
        own = {name: x for name, x in tree["progress"].items() if name == "first" or not is_steady}
        names = {"aim": "target_error", "haste": "step_factor"}
        tree["progress"] = {names.get(name, name): x for name, x in own.items()} | ({} if is_steady else states)
    return tree


def _eigenpairs(tree: Tree) -> Tree:
    results = {
        number: result | {"method": "exact" if result.get("search") == "exhaustive" else "mps"}
        for number, result in tree["results"].items()
    }
    if "progress" not in tree:
        return tree | {"results": results}
    progress = tree["progress"]
    progress = progress | {"levels": {number: _level(level) for number, level in progress["levels"].items()}}
    if "starts" in progress:
        # The evidence of that search was of a weaker kind, so its levels become the given starts of a new one.
        start = {"kind": "given", "deflated": "", "source": -1, "label": -1, "level": -1, "steps": 0, "most_steps": 0}
        row = start | {"predicted": math.nan, "value": math.nan, "error": math.nan, "overlap": 1.0}
        pending = encode_table({name: [entry] * len(progress["levels"]) for name, entry in row.items()})
        progress = {"levels": progress["levels"], "pending": pending, "finished": progress["finished"]}
    return tree | {"results": results, "progress": progress}


def _level(level: Tree) -> Tree:
    vectors = {
        role: {"state": vector} | {name: vector[name] for name in ("residuals", "moved", "discarded")}
        for role, vector in level["vectors"].items()
    }
    return level | {"vectors": vectors, "sector": {x: level[x] for x in ("charge", "named_charge") if x in level}}
