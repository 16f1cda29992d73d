"""Functions of time as piecewise polynomials, so that a step in time can integrate them and never just samples them."""

from __future__ import annotations

import cmath
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from ..files.container import Tree

NODES, WEIGHTS = legendre.leggauss(10)
_TO_SERIES = np.linalg.inv(legendre.legvander(NODES, len(NODES) - 1))
# The polynomials must match the functions at this many evenly spaced times, so a narrower pulse could be missed.
_SAMPLES = 100_001
# A panel is split until it is this share of the whole time, which locates a step.
_NARROWEST = 2e-14
# No function is known better than this share of its largest value.
_ROUNDING = 1e-13
_MOST_PANELS = 200_000
_FIX_NOISE = "it must be one fixed function of the time, so draw any noise beforehand and interpolate it"


class CoefficientError(ValueError):
    """A coefficient has raised, or has given no finite number, at `time`."""

    def __init__(self, message: str, time: float = 0.0) -> None:
        super().__init__(message)
        self.time = time


def evaluated(name: str, function: Callable[[float], Any], times: np.ndarray) -> np.ndarray:
    values = np.empty(len(times), complex)
    for i, time in enumerate(times.tolist()):
        try:
            values[i] = value = complex(function(time))
        except Exception as error:
            raise CoefficientError(f"the coefficient of {name} failed at t = {time:.6g}: {error!r}", time) from error
        if not cmath.isfinite(value):
            raise CoefficientError(f"the coefficient of {name} is not finite at t = {time:.6g}", time)
    return values


class Coefficients:
    """`Coefficients` holds a Legendre series of each function on each panel between two `edges`.

    `series` has the axes (panel, order, function). `misfit` has for each panel the largest error of each function, and
    `steps` lists the times at which one jumps.
    """

    def __init__(self, edges: np.ndarray, series: np.ndarray, misfit: np.ndarray, steps: np.ndarray) -> None:
        self.edges, self.series, self.misfit, self.steps = edges, series, misfit, steps

    @classmethod
    def fitted(
        cls, function: Callable[[np.ndarray], np.ndarray], times: np.ndarray, accuracy: np.ndarray
    ) -> Coefficients:
        """Fit each column of a function of times to its `accuracy`, from zero to the last of `times`."""
        end = float(times[-1]) or 1e-300
        grid = np.union1d(np.linspace(0, end, _SAMPLES if times[-1] else 1), times)
        samples = function(grid)
        if not np.allclose(function(grid[::1000]), samples[::1000], 1e-9, 0):
            raise ValueError(f"a coefficient gave two values for one time: {_FIX_NOISE}")
        accuracy = np.maximum(accuracy, _ROUNDING * np.abs(samples).max(axis=0))
        edges, series, misfit = _panels(function, np.array([0, end]), grid, samples, accuracy)
        # The polynomials disagree across an edge only at a step. With those as edges, far fewer panels do.
        gaps = np.abs(series[:-1].sum(axis=1) - (-1.0) ** np.arange(len(NODES)) @ series[1:])
        is_step, margin = (gaps > 1e3 * accuracy).any(axis=1), 4 * _NARROWEST * end
        steps = edges[1:-1][is_step]
        steps = steps[(np.diff(steps, prepend=0) > margin) & (steps < end - margin)]
        if len(steps):
            edges, series, misfit = _panels(function, np.r_[0, steps, end], grid, samples, accuracy, margin)
            # Each step may be misplaced by the margin.
            misfit += margin / end * gaps[is_step].sum(axis=0)
        return cls(edges, series, misfit, steps)

    def at(self, times: np.ndarray) -> np.ndarray:
        """Return a row for each time."""
        panels = np.clip(self.edges.searchsorted(times, "right") - 1, 0, len(self.series) - 1)
        x = 2 * (times - self.edges[panels]) / (self.edges[panels + 1] - self.edges[panels]) - 1
        return np.einsum("tn,tnk->tk", legendre.legvander(x, len(NODES) - 1), self.series[panels])

    def cuts(self, start: float, stop: float) -> np.ndarray:
        """Return the two times, with the edges that lie between them."""
        return np.r_[start, self.edges[self.edges.searchsorted(start, "right") : self.edges.searchsorted(stop)], stop]

    def quadrature(self, start: float, stop: float) -> tuple[np.ndarray, np.ndarray]:
        """Return times and weights that integrate the polynomials exactly, also times another of low degree."""
        cuts = self.cuts(start, stop)
        halves = np.diff(cuts)[:, None] / 2
        return (cuts[:-1, None] + halves * (1 + NODES)).ravel(), (halves * WEIGHTS).ravel()

    def integral(self, start: float, stop: float) -> np.ndarray:
        times, weights = self.quadrature(start, stop)
        return weights @ self.at(times)

    def peaks(self) -> np.ndarray:
        """Return a bound on the size of each coefficient. No Legendre polynomial exceeds one."""
        return np.abs(self.series).sum(axis=1).max(axis=0)

    def error(self, time: float) -> np.ndarray:
        """Return the integral of each function's misfit up to `time`."""
        return np.diff(np.minimum(self.edges, time)) @ self.misfit

    def distance(self, other: Coefficients, time: float) -> np.ndarray:
        """Return the integral of |this − other| up to `time`, for each function."""
        cuts = np.union1d(self.cuts(0, time), other.cuts(0, time))
        halves = np.diff(cuts)[:, None] / 2
        times = (cuts[:-1, None] + halves * (1 + NODES)).ravel()
        return (halves * WEIGHTS).ravel() @ np.abs(self.at(times) - other.at(times))

    def figures(self) -> Tree:
        return {"edges": self.edges, "series": self.series, "misfit": self.misfit, "steps": self.steps}


def _panels(
    function: Callable[[np.ndarray], np.ndarray], edges: Sequence[float] | np.ndarray, grid: np.ndarray,
    samples: np.ndarray, accuracy: np.ndarray, margin: float = 0.0,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:  # fmt: skip
    """Halve the panels until each series has converged, and matches the `samples` on the `grid`.

    Within `margin` of an edge, the function is not looked at.
    """
    pending, found, end = list(itertools.pairwise(edges))[::-1], [], edges[-1]
    # At a kink the misfit falls only with the width, so a panel may also end once the product of the two is rounding.
    least = _ROUNDING * end * np.abs(samples).max(axis=0) / 100
    while pending:
        start, stop = pending.pop()
        # A step may lie between the last node and the edge, so the edges are checked too.
        ends = np.array([-1, 1]) * max(1 - 2 * margin / (stop - start), 0)
        values = function(start + (stop - start) * (1 + np.append(NODES, ends)) / 2)
        series, inside = _TO_SERIES @ values[:-2], slice(*grid.searchsorted([start + margin, stop - margin]))
        at_ends = np.abs(legendre.legvander(ends, len(NODES) - 1) @ series - values[-2:]).max(axis=0)
        misfit = np.maximum(np.abs(series[-2:]).sum(axis=0), at_ends)
        allowed = np.maximum(accuracy, least / (stop - start))
        if (misfit <= allowed).all():
            fit = legendre.legvander(2 * (grid[inside] - start) / (stop - start) - 1, len(NODES) - 1) @ series
            misfit = np.maximum(misfit, np.abs(fit - samples[inside]).max(axis=0, initial=0))
        if (misfit <= allowed).all() or stop - start <= _NARROWEST * end:
            found.append((stop, series, misfit))
        else:
            pending += [((start + stop) / 2, stop), (start, (start + stop) / 2)]
        if len(found) > _MOST_PANELS:
            raise ValueError(f"a coefficient is too rough or too fast to follow beyond t = {stop:.6g}: {_FIX_NOISE}")
    stops, series, misfit = map(np.array, zip(*found))
    return np.r_[0, stops], series, misfit
