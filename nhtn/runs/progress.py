"""Progress: a bar in a terminal or a notebook, and lines on the `nhtn` logger."""

from __future__ import annotations

import importlib
import importlib.util
import logging
import math
import sys
import time
from typing import Any

from .history import Step, Sweep

log = logging.getLogger("nhtn")

# Shorter runs show no progress bar unless it is asked for.
_QUIET_SECONDS = 3.0


def shows_bar(wanted: bool | None) -> bool:
    """Return whether to show a progress bar: as `wanted`, or by default in a terminal or a notebook.

    Only there is it redrawn in place. In a file its carriage returns would pile up.
    """
    if wanted is not None:
        return bool(wanted)
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    try:
        return hasattr(shell, "kernel") or sys.stderr.isatty()
    except (AttributeError, ValueError):  # The stream is missing or closed.
        return False


def progress_bar(**options: Any) -> Any:
    """Return a tqdm bar: a widget if ipywidgets is installed, since `tqdm.auto` warns in a notebook without it."""
    return importlib.import_module("tqdm.auto" if importlib.util.find_spec("ipywidgets") else "tqdm").tqdm(**options)


class SweepProgress:
    """A `SweepProgress` logs every sweep, and opens a progress bar once that is due."""

    def __init__(self, name: str, wanted: bool | None) -> None:
        self._name, self._leave = name, bool(wanted)
        self._due = time.perf_counter() + (0 if wanted else _QUIET_SECONDS if shows_bar(wanted) else math.inf)
        self._bar: Any = None

    def show(self, record: Sweep | Step) -> None:
        status = record._status()
        log.info("%s, sweep %d: %s, %.3g s", self._name, record.sweep, status, record.seconds)
        if time.perf_counter() < self._due:
            return
        if self._bar is None:
            self._bar = progress_bar(
                desc=self._name, unit=" sweeps", initial=record.sweep, leave=self._leave, postfix=status
            )
        else:
            self._bar.set_postfix_str(status, refresh=False)
            self._bar.update()

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
