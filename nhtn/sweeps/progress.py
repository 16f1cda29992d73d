"""Progress bars, in a terminal or a notebook."""

from __future__ import annotations

import importlib
import importlib.util
import math
import time
from typing import Any

from .record import Sweep

# Shorter runs show no progress bar unless it is asked for.
_QUIET_SECONDS = 3.0


def progress_bar(**options: Any) -> Any:
    """A widget in a notebook that has them; without them `tqdm.auto` would warn."""
    return importlib.import_module("tqdm.auto" if importlib.util.find_spec("ipywidgets") else "tqdm").tqdm(**options)


class SweepProgress:
    def __init__(self, name: str, wanted: bool | None) -> None:
        self._name, self._leave = name, bool(wanted)
        self._due = time.perf_counter() + (_QUIET_SECONDS if wanted is None else 0 if wanted else math.inf)
        self._bar: Any = None

    def show(self, record: Sweep) -> None:
        if time.perf_counter() < self._due:
            return
        status = f"{record.stage}, E={record.energy:.10g} ± {record.energy_error:.0e}, bond {record.bond}"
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
