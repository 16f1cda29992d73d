"""Reading the file of any run."""

import os
from pathlib import Path
from typing import Any

from ..files import container, runs
from ..files.container import Tree
from .outcome import KINDS


def load(path: str | os.PathLike[str], *, verify: bool = True) -> Any:
    """Read what `save` or a checkpoint wrote: the result of any solver.

    The checkpoint of a `spectrum` or a `relaxation` gives a list of results. `verify=False` ignores the checksum,
    for a file that another program has changed. Damage then goes unseen, and can crash HDF5.
    """
    outcomes, progress = read(container.resolve(path), verify)
    return outcomes if progress is not None and outcomes[0]._settings.gives_list else outcomes[0]


def read(path: Path, verify: bool = True) -> tuple[list[Any], Tree | None]:
    """Return the outcomes in a file, and the solver's progress if the file is a checkpoint."""
    tree = container.read(path, "nhtn result", *KINDS, verify=verify)
    try:
        saved = runs.decode(tree)
        first, *others = KINDS[saved.kind]._from_saved(saved)
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise container.FileFormatError(f"{path} is damaged or incomplete: {error!r}") from error
    return [first, *others], saved.progress
