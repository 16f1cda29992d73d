import io
import logging
import sys
from types import SimpleNamespace

import pytest

import nhtn
from nhtn.runs import progress

H = nhtn.models.hatano_nelson(6, 0.2)


@pytest.mark.parametrize("wanted", [None, True, False])
@pytest.mark.parametrize("place", ["file", "terminal", "notebook"])
def test_where_a_bar_appears(monkeypatch, place, wanted):
    stream, shell = io.StringIO(), SimpleNamespace(kernel=1) if place == "notebook" else None
    stream.isatty = lambda: place == "terminal"
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    nhtn.ground_state(H, charge=3, progress=wanted)
    assert ("\r" in stream.getvalue()) == (place != "file" if wanted is None else wanted)


def test_a_program_without_a_stream_has_no_bar(monkeypatch):
    monkeypatch.setattr(sys, "stderr", None)
    assert not progress.shows_bar(None)


def test_each_sweep_is_a_line_on_the_logger(caplog):
    logger = logging.getLogger("nhtn")
    assert (logger.handlers, logger.level) == ([], logging.NOTSET)
    with caplog.at_level(logging.INFO, "nhtn"):
        history = nhtn.gvmps(H, charge=3).history
    assert [(name, level, line.split(":")[0]) for name, level, line in caplog.record_tuples] == [
        ("nhtn", logging.INFO, f"gvmps, sweep {record.sweep}") for record in history
    ]
