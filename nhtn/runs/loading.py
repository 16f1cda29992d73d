"""`load`."""

import os
from typing import Any

from ..dynamics.result import Evolution
from ..eigen.result import from_saved
from ..files import container, reading, runs
from ..files.records import SavedRun
from ..steady.result import SteadyState


def load(path: str | os.PathLike[str]) -> Any:
    """Read what `save` or a checkpoint wrote: a `Result`, a `SteadyState` or an `Evolution`.

    The checkpoint of a `spectrum` or a `relaxation` gives a list of results.
    """
    saved = reading.read(container.resolve(path))
    if not isinstance(saved, SavedRun):
        return (SteadyState if saved.kind == runs.STEADY_STATE else Evolution)._restored(saved)
    results = from_saved(saved)
    return results if saved.progress and saved.settings["solver"] in ("spectrum", "relaxation") else results[0]
