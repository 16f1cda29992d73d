import re
from pathlib import Path

import pytest
from stand_in import Card

import nhtn

ROOT = Path(__file__).parents[1]
# A block that needs a real cluster is only compiled.
NEEDS_CLUSTER = "dask_jobqueue"
EXAMPLES = {
    page.name: blocks
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    if (blocks := re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL))
}


@pytest.mark.parametrize("page", EXAMPLES)
def test_examples_run_and_print_what_their_comments_say(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    if page == "gpu.md":
        Card().install(monkeypatch)
    names = {"__name__": "__main__"}
    for block in EXAMPLES[page]:
        code = compile(block, page, "exec")
        if NEEDS_CLUSTER not in block:
            exec(code, names)
            printed = capsys.readouterr().out
            for promised in re.findall(r"print\(.*\)  # (.*?)…?$", block, re.MULTILINE):
                assert promised in printed


def test_the_reference_has_every_public_name():
    text = (ROOT / "docs" / "reference.md").read_text()
    classes = nhtn.Chain, nhtn.Operator, nhtn.Hermitianize, nhtn.Result, nhtn.Sweep, nhtn.exact.FreeFermions
    classes += nhtn.Lindbladian, nhtn.SteadyState, nhtn.Evolution, nhtn.Step
    classes += nhtn.DMRG2, nhtn.blocks.BlockArray, nhtn.blocks.Leg, nhtn.blocks.ChargeGroup
    names = [name for module in (nhtn, nhtn.blocks, nhtn.models, nhtn.exact, nhtn.plot) for name in module.__all__]
    names += [name for cls in classes for name in (*vars(cls), *getattr(cls, "__annotations__", ())) if name[0] != "_"]
    assert [name for name in names if not re.search(rf"`[\w.]*\b{name}\b", text)] == []
