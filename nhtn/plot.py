"""Quick plots. Each draws on `ax`, or on new axes, and returns the axes; other keywords go to matplotlib."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .dynamics.result import Evolution
from .eigen.result import Result
from .extras import require
from .operators import checks
from .runs.curve import Curve
from .steady.mixed_state import MixedState
from .steady.result import SteadyState
from .transforms.liouville import Liouvillian

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = [
    "curve",
    "density",
    "entropy",
    "evolution",
    "history",
    "levels",
    "momentum_map",
    "pseudospectrum",
    "scan_map",
]


_PARTS: dict[str, tuple[Any, str]] = {
    "real": (np.real, "real part"),
    "imag": (np.imag, "imaginary part"),
    "abs": (np.abs, "modulus"),
}


def _axes(ax: Axes | None, xlabel: str, ylabel: str) -> Axes:
    if ax is None:
        ax = require("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]
    ax.set(xlabel=xlabel, ylabel=ylabel)
    return ax


def _defaults(style: dict[str, Any], **defaults: Any) -> dict[str, Any]:
    return defaults | style


def _flag(ax: Axes, converged: bool) -> None:
    """Mark the axes if the result has not converged, since a figure is passed on without the warning."""
    if not converged and not any(text.get_text() == "not converged" for text in ax.texts):
        ax.text(0.98, 0.98, "not converged", transform=ax.transAxes, ha="right", va="top", color="tab:red")


def density(
    result: Result | MixedState, op: Any = None, *, kind: str = "right", ax: Axes | None = None, **style: Any
) -> Axes:
    """Plot the real part of one expectation value per site. `op` is a name or a sequence; by default `n`, or `sz`."""
    if op is None:
        op = "n" if "n" in result.chain.sites[0].operators else "sz"
    ops = result.chain.op(op) if isinstance(op, str) else op
    values = np.real(result.expect(ops, kind) if isinstance(result, Result) else result.expect(ops))
    ax = _axes(ax, "site", f"⟨{op}⟩" if isinstance(op, str) else "expectation value")
    ax.plot(values, **_defaults(style, marker="."))
    _flag(ax, result.converged)
    return ax


def entropy(result: Result, *, ax: Axes | None = None, **style: Any) -> Axes:
    """Plot the entanglement entropy of the right state at each cut."""
    values = result.entropy()
    ax = _axes(ax, "sites left of the cut", "entanglement entropy")
    ax.plot(np.arange(1, len(values) + 1), values, **_defaults(style, marker="."))
    _flag(ax, result.converged)
    return ax


def history(result: Result | SteadyState, *, ax: Axes | None = None, **style: Any) -> Axes:
    """Plot the estimated error and the residual after each sweep."""
    is_level, prefix = isinstance(result, Result), f"{style.pop('label')}: " if "label" in style else ""
    ax = _axes(ax, "sweep", "energy" if is_level else "")
    for name, marker in ("energy_error", "o"), ("residual", "x"):
        values = [getattr(record, name) or np.nan for record in result.history]
        label = prefix + name.replace("energy_", "energy " if is_level else "")
        ax.plot([record.sweep for record in result.history], values, **_defaults(style, marker=marker, label=label))
    ax.set_yscale("log")
    ax.legend(loc="lower left")
    _flag(ax, result.converged)
    return ax


def evolution(run: Evolution, name: str | None = None, *, ax: Axes | None = None, **style: Any) -> Axes:
    """Plot the real part of one observed value per site, over site and time. Untrusted times are hatched.

    `name` may be left out if only one thing was observed.
    """
    if name is None and len(run.keys()) != 1:
        raise ValueError(f"name what to show, one of: {list(run.keys())}")
    name = next(iter(run.keys())) if name is None else name
    if (values := run[name]).ndim != 2:
        raise ValueError(f"a map needs one row of values at each time, but {name!r} has the shape {values.shape[1:]}")
    ax = _axes(ax, "site", "time")
    mesh = ax.pcolormesh(np.arange(values.shape[1]), run.times, values.real, **_defaults(style, shading="nearest"))
    ax.figure.colorbar(mesh, ax=ax, label=("Re " if np.iscomplexobj(values) else "") + name)
    if not run.converged:
        (bottom, top), first = ax.get_ylim(), run.times[run.times > run.trusted_until][0]
        start = max((run.trusted_until + first) / 2, bottom)
        ax.axhspan(start, top, fill=False, hatch="//", edgecolor="tab:red", linewidth=0)
    _flag(ax, run.converged)
    return ax


def _abscissa(result: Curve) -> tuple[np.ndarray, str]:
    """Return the real coordinate along which the points of a curve run, and its name."""
    if not isinstance(result, Curve):
        raise TypeError(f"expected a Curve, as from nhtn.correlation, not {type(result).__name__}")
    if (points := result.points).ndim != 1:
        raise ValueError(f"the points must lie along a line, but have the shape {points.shape}")
    if not np.iscomplexobj(points):
        return points, result._axis
    return (points.real, "Re z") if np.ptp(points.real) >= np.ptp(points.imag) else (points.imag, "Im z")


def _part(part: str, values: np.ndarray) -> tuple[np.ndarray, str]:
    """Return that part of the values, and its label."""
    function, label = _PARTS[checks.choice("part", part, tuple(_PARTS))]
    return function(values), label if np.iscomplexobj(values) or part != "real" else "value"


def curve(result: Curve, part: str = "real", *, scale: complex = 1, ax: Axes | None = None, **style: Any) -> Axes:
    """Plot `scale` times the values of a curve, with one line for each operator and its error as a band.

    `part` is ``"real"``, ``"imag"`` or ``"abs"``. Crosses mark the points that cannot be trusted.
    """
    x, name = _abscissa(result)
    values, label = _part(part, checks.real_if_possible(scale * result.values.reshape(len(x), -1)))
    ax, order = _axes(ax, name, label), np.argsort(x)
    x, band, is_short = x[order], abs(scale) * result.error[order], ~result.trusted[order]
    for column in values[order].T:
        (line,) = ax.plot(x, column, **style)
        style.pop("label", None)
        ax.fill_between(x, column - band, column + band, color=line.get_color(), alpha=0.25, linewidth=0)
        if is_short.any():
            ax.plot(x[is_short], column[is_short], "x", color="tab:red", markersize=4)
    _flag(ax, result.converged)
    return ax


def momentum_map(
    result: Curve, origin: int | None = None, part: str | None = None, *, ax: Axes | None = None, **style: Any
) -> Axes:
    """Plot Σⱼ exp(−iq(j − `origin`)) Gⱼ over momentum and frequency, for a curve with one operator on each site j.

    `origin` is the site of the source, by default the middle one. A Green's function is shown as its spectral
    function: −Im G/π in an eigenstate, and Re G/π in a steady state. Otherwise, or if it is given, `part` is as for
    `curve`. Frequencies that cannot be trusted are hatched.
    """
    y, name = _abscissa(result)
    if result.values.ndim != 2:
        raise ValueError(f"a map needs one row of values at each point, not the shape {result.values.shape[1:]}")
    length, order = result.values.shape[1], np.argsort(y)
    distances = np.arange(length) - (length // 2 if origin is None else checks.integer("origin", origin))
    momenta = np.linspace(-np.pi, np.pi, 4 * length + 1)
    transform = result.values[order] @ np.exp(-1j * np.outer(distances, momenta))
    if part is None and result._settings.solver == "greens_function":
        is_steady = isinstance(result._space, Liouvillian)
        values, label = (transform.real if is_steady else -transform.imag) / np.pi, "spectral function"
    else:
        values, label = _part(part or "real", transform)
    ax, is_short = _axes(ax, "momentum q", name), ~result.trusted[order]
    mesh = ax.pcolormesh(momenta, y[order], values, **_defaults(style, shading="nearest"))
    ax.figure.colorbar(mesh, ax=ax, label=label)
    edges = np.asarray(mesh.get_coordinates())[:, 0, 1]
    for start, stop in np.flatnonzero(np.diff(is_short, prepend=False, append=False)).reshape(-1, 2):
        ax.axhspan(edges[start], edges[stop], fill=False, hatch="//", edgecolor="tab:red", linewidth=0)
    _flag(ax, result.converged)
    return ax


def pseudospectrum(result: Curve, *, ax: Axes | None = None, **style: Any) -> Axes:
    """Plot the contours of σ in the complex plane; `levels` are those of log₁₀ σ.

    Dots mark the points that cannot be trusted.
    """
    if not isinstance(result, Curve) or result._settings.solver != "pseudospectrum":
        raise TypeError("expected the Curve that nhtn.pseudospectrum returns")
    is_known = np.isfinite(result.values)
    z = result.points[is_known]
    if len(z) < 3 or np.linalg.matrix_rank(np.array([(z - z[0]).real, (z - z[0]).imag])) < 2:
        raise ValueError("contours need points that cover an area, such as x + 1j * y[:, None]: for a line, use curve")
    # Below its error a value has no digits, and a contour would trace only noise.
    logs, ax = np.log10(np.maximum(result.values, np.minimum(result.error, 1))[is_known]), _axes(ax, "Re z", "Im z")
    contours = ax.tricontour(z.real, z.imag, logs, **(style if "colors" in style else _defaults(style, cmap="winter")))
    ax.clabel(contours, fmt=lambda log: f"σ = {10**log:.2g}", fontsize="small")
    short = result.points[~result.trusted]
    ax.plot(short.real, short.imag, ".", color="tab:red", markersize=3)
    _flag(ax, result.converged)
    return ax


def levels(results: Any, *, ax: Axes | None = None, **style: Any) -> Axes:
    """Plot the energies of results, or plain energies, in the complex plane."""
    entries = [results] if isinstance(results, Result) else list(np.ravel(getattr(results, "energies", results)))
    energies = np.array([entry.energy if isinstance(entry, Result) else entry for entry in entries], complex)
    ax = _axes(ax, "Re E", "Im E")
    ax.scatter(energies.real, energies.imag, **style)
    _flag(ax, all(getattr(entry, "converged", True) for entry in entries))
    return ax


def scan_map(data: Any, name: str | None = None, *, ax: Axes | None = None, **style: Any) -> Axes:
    """Plot a two-parameter scan as a colour map: the variable `name` of a dataset, or a data array.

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
    ax.figure.colorbar(mesh, ax=ax, label=("Re " if np.iscomplexobj(array) else "") + str(array.name or ""))
    if name is not None and "converged" in data:
        columns, rows = np.nonzero(~data["converged"].transpose(*array.dims).values)
        ax.plot(x[columns], y[rows], ".", color="tab:red", markersize=3)
    return ax
