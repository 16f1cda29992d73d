"""Imports point up the list of packages in docs/developing.md, and never in a circle."""

import ast
import graphlib
import importlib.util
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
MODULES = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in (ROOT / "nhtn").rglob("*.py")}


def imports(module):
    """Including those inside functions and those for type checkers."""
    for node in ast.walk(ast.parse(MODULES[module].read_text())):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = importlib.util.resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
            for name in node.names:
                options = f"{base}.{name.name}", f"{base}.{name.name}.__init__", base, f"{base}.__init__"
                yield next(option for option in options if option in MODULES and option != module)


def test_there_is_no_cycle():
    assert len(list(graphlib.TopologicalSorter({m: set(imports(m)) for m in MODULES}).static_order())) == len(MODULES)


def test_imports_point_up_the_documented_list():
    listed = re.findall(r"^\| `([\w/]+)`", (ROOT / "docs" / "developing.md").read_text(), re.MULTILINE)
    layers = [
        f"nhtn.{name.replace('/', '.')}" for name in ("version", "extras", "cgroups", "read_only", "saving", *listed)
    ]

    def layer(module):
        return next((i for i, name in enumerate(layers) if f"{module}.".startswith(f"{name}.")), len(layers))

    assert [module for module in MODULES if layer(module) == len(layers) and "__" not in module] == []
    assert [(a, b) for a in MODULES for b in imports(a) if layer(b) > layer(a)] == []


def test_kernels_are_reached_only_through_the_block_operations():
    def importers(package):
        return {a for a in MODULES for b in imports(a) if b.startswith(package) and not a.startswith(package)}

    assert {module.rpartition(".")[0] for module in importers("nhtn.blocks.kernels")} == {"nhtn.blocks.compiled"}
    assert importers("nhtn.blocks.compiled") == set()
