"""Quick plots. Each draws on `ax`, or on new axes, and returns them; other keywords go to matplotlib."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .extras import require
from .results import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["density", "entropy", "history", "levels", "scan_map"]


def _axes(ax: Axes | None, xlabel: str, ylabel: str) -> Axes:
    if ax is None:
        ax = require("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]
    ax.set(xlabel=xlabel, ylabel=ylabel)
    return ax


def _defaults(style: dict[str, Any], **defaults: Any) -> dict[str, Any]:
    return defaults | style


def _flag(ax: Axes, converged: bool) -> None:
    """A figure travels without its warning, so it carries its own."""
    if not converged and not any(text.get_text() == "not converged" for text in ax.texts):
        ax.text(0.98, 0.98, "not converged", transform=ax.transAxes, ha="right", va="top", color="tab:red")


def density(result: Result, op: Any = None, *, kind: str = "right", ax: Axes | None = None, **style: Any) -> Axes:
    """The real part of one expectation value per site. `op` is a name or a sequence; by default `n`, or else `sz`."""
    if op is None:
        op = "n" if "n" in result.chain.sites[0].operators else "sz"
    values = np.real(result.expect(result.chain.op(op) if isinstance(op, str) else op, kind))
    ax = _axes(ax, "site", f"⟨{op}⟩" if isinstance(op, str) else "expectation value")
    ax.plot(values, **_defaults(style, marker="."))
    _flag(ax, result.converged)
    return ax


def entropy(result: Result, *, ax: Axes | None = None, **style: Any) -> Axes:
    """The entanglement entropy of the right state at each cut."""
    values = result.entropy()
    ax = _axes(ax, "sites left of the cut", "entanglement entropy")
    ax.plot(np.arange(1, len(values) + 1), values, **_defaults(style, marker="."))
    _flag(ax, result.converged)
    return ax


def history(result: Result, *, ax: Axes | None = None, **style: Any) -> Axes:
    """The estimated energy error and the residual after each sweep."""
    ax, prefix = _axes(ax, "sweep", "energy"), f"{style.pop('label')}: " if "label" in style else ""
    for name, marker in ("energy_error", "o"), ("residual", "x"):
        values = [getattr(record, name) or np.nan for record in result.history]
        label = prefix + name.replace("_", " ")
        ax.plot([record.sweep for record in result.history], values, **_defaults(style, marker=marker, label=label))
    ax.set_yscale("log")
    ax.legend(loc="lower left")
    _flag(ax, result.converged)
    return ax


def levels(results: Any, *, ax: Axes | None = None, **style: Any) -> Axes:
    """Results, or plain energies, in the complex plane."""
    entries = [results] if isinstance(results, Result) else list(np.ravel(getattr(results, "energies", results)))
    energies = np.array([entry.energy if isinstance(entry, Result) else entry for entry in entries], complex)
    ax = _axes(ax, "Re E", "Im E")
    ax.scatter(energies.real, energies.imag, **style)
    _flag(ax, all(getattr(entry, "converged", True) for entry in entries))
    return ax


def scan_map(data: Any, name: str | None = None, *, ax: Axes | None = None, **style: Any) -> Axes:
    """A two-parameter scan as a colour map: the variable `name` of a dataset, or a data array.

    The first axis runs across. Of complex values it shows the real part. Dots mark a dataset's unconverged points.
    """
    if name is None and hasattr(data, "data_vars"):
        raise ValueError(f"name the variable to show, one of: {', '.join(map(str, data.data_vars))}")
    array = data if name is None else data[name]
    if array.ndim != 2:
        raise ValueError(f"a map needs two axes, but this has {list(array.dims)}: choose with .sel()")
    x, y = (array[dim].values for dim in array.dims)
    ax = _axes(ax, *map(str, array.dims))
    mesh = ax.pcolormesh(x, y, np.real(array.values).T, **_defaults(style, shading="nearest"))
    ax.figure.colorbar(mesh, ax=ax, label="Re " * np.iscomplexobj(array) + str(array.name or ""))
    if name is not None and "converged" in data:
        columns, rows = np.nonzero(~data["converged"].transpose(*array.dims).values)
        ax.plot(x[columns], y[rows], ".", color="tab:red", markersize=3)
    return ax
