"""The public function `scan`."""

from __future__ import annotations

import inspect
import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing, nullcontext
from typing import TYPE_CHECKING, Any

import numpy as np

from ..extras import require
from ..runs.cluster import check_client, compute, local_client
from ..runs.point import Outcome
from ..runs.progress import log, progress_bar, shows_bar
from ..runs.shortfall import ConvergenceWarning
from .grid import Grid, Index
from .store import Store

if TYPE_CHECKING:
    import xarray


def scan(
    function: Callable[..., Mapping[str, Any]],
    grid: Mapping[str, Iterable[Any]],
    store: str | os.PathLike[str] | None = None,
    client: Any = None,
    *,
    progress: bool | None = None,
) -> xarray.Dataset:
    """Call ``function(**point)`` at every point of a grid, in parallel.

    A point that raises, or kills its worker, becomes NaN. One `ConvergenceWarning` sums up those points and the
    ones whose solves did not converge.

    Parameters
    ----------
    function : callable
        It returns a dict of numbers or arrays, and may be defined in a notebook.
    grid : dict of str to sequence
        The axes.
    store : path, optional
        A folder to which each point is written as it ends. Points that are already there are not computed again,
        so use a new folder when the function changes. Failed points are not stored. Operators, arrays and other
        values are told apart by their content, and one without a stable identity, such as a lambda, is refused.
    client : dask.distributed.Client, optional
        Any Dask cluster. By default there is one single-threaded worker per core of this machine.
    progress : bool, optional
        Whether to show a progress bar. By default there is one in a terminal or a notebook. Each point also gives
        a line on the logger ``"nhtn"``, at level INFO.

    Returns
    -------
    xarray.Dataset
        A variable for each returned name, and `converged`, `warning` and `failure` with each point's verdict.
    """
    labelled, _ = require("xarray", "scan"), require("distributed", "scan")
    axes = Grid(grid, is_stored=store is not None)
    pickled = _pickled(function, axes)
    check_client(client)
    folder = None if store is None else Store(store, axes)
    outcomes = folder.read() if folder else {}
    dumps = require("cloudpickle", "scan").dumps
    missing = {index: dumps(axes.point(index)) for index in np.ndindex(axes.shape) if index not in outcomes}
    total = len(outcomes) + len(missing)
    if missing:
        with (
            local_client(len(missing)) if client is None else nullcontext(client) as workers,
            progress_bar(desc="scan", initial=len(outcomes), total=total, disable=not shows_bar(progress)) as bar,
            closing(compute(workers, pickled, missing)) as finished,
        ):
            for index, outcome in finished:
                outcomes[index] = outcome
                if folder and not outcome.failure:
                    folder.write(index, outcome)
                verdict = outcome.failure or ("converged" if outcome.converged else "not converged")
                log.info("scan, point %d of %d, at %s: %s", len(outcomes), total, axes.point(index), verdict)
                bar.update()
    if summary := _summary(axes, outcomes):
        warnings.warn(summary, ConvergenceWarning, stacklevel=2)
    return axes.dataset(labelled, outcomes)


def _pickled(function: Any, grid: Grid) -> bytes:
    if not callable(function):
        raise TypeError(f"function must be callable, not {function!r}")
    try:
        inspect.signature(function, follow_wrapped=False).bind(**grid.axes)
    except TypeError as error:
        raise TypeError(f"the function cannot be called with the axes {list(grid.axes)}: {error}") from None
    try:
        return require("cloudpickle", "scan").dumps(function)
    except Exception as error:
        raise TypeError(f"the function cannot be sent to the workers: {error}") from error


def _summary(grid: Grid, outcomes: Mapping[Index, Outcome]) -> str:
    """Return the text of the warning about failed and unconverged points, which is empty if there are none."""
    failed = sorted(index for index, outcome in outcomes.items() if outcome.failure)
    unconverged = sorted(index for index, outcome in outcomes.items() if not (outcome.converged or outcome.failure))
    lines = []
    for indices, what, variable in (failed, "failed", "failure"), (unconverged, "did not converge", "warning"):
        if indices:
            message = getattr(outcomes[indices[0]], variable) or "it returned converged=False"
            count = f"{len(indices)} of {len(outcomes)} points {what} (see the variable {variable!r})"
            lines.append(f"{count}. At {grid.point(indices[0])}: {message}")
    return "\n".join(lines)
