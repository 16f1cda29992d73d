import re
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
IMPORT = r"""(?:^ *import |^ *from (?=[\w.]+ import )|require\(")(\w+)"""


def test_whatever_is_imported_is_declared_with_a_lowest_version():
    extras = PROJECT["optional-dependencies"]
    lines = [*PROJECT["dependencies"], *extras["plot"], *extras["scan"], *extras["gpu"]]
    assert all(">=" in line for line in lines)
    # CuPy brings a second module.
    declared = {"cupyx"} | {name for line in lines for name in re.findall(r"[a-z]\w+", line)}
    sources = "\n".join(path.read_text(encoding="utf-8") for path in (ROOT / "nhtn").rglob("*.py"))
    assert set(re.findall(IMPORT, sources, re.MULTILINE)) - sys.stdlib_module_names - declared == set()
