"""Any file of a solver, whatever its kind."""

from pathlib import Path

from . import container, results, runs
from .records import SavedProcess, SavedRun


def read(path: Path) -> SavedRun | SavedProcess:
    tree = container.read(path, results.KIND, runs.STEADY_STATE, runs.EVOLUTION)
    try:
        return results.decode(tree) if tree["format"] == results.KIND else runs.decode(tree)
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise container.FileFormatError(f"{path} is damaged or incomplete: {error!r}") from error
