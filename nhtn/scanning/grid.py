"""The axes of a scan, and the dataset that they span."""

import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..runs.cluster import Index
from ..runs.point import Outcome
from .labels import Label, NoIdentityError, label


class Grid:
    """A `Grid` holds the checked axes of a scan, and a label that identifies each value on them."""

    def __init__(self, axes: Any, is_stored: bool) -> None:
        if not isinstance(axes, Mapping) or not axes:
            raise TypeError(f"grid must be a dict of axes, such as {{'t': [0.5, 1.0]}}, not {axes!r}")
        self.axes: dict[str, list[Any]] = {}
        self._labels: dict[str, list[Label]] = {}
        for name, values in axes.items():
            if not isinstance(name, str) or name in ("converged", "failure", "warning"):
                raise ValueError(f"an axis cannot be named {name!r}")
            if isinstance(values, str) or not isinstance(values, Iterable) or getattr(values, "ndim", 1) != 1:
                raise TypeError(f"the axis {name!r} must be a one-dimensional sequence of values, not {values!r}")
            self.axes[name] = [x.item() if getattr(x, "ndim", None) == 0 else x for x in values]
            if not self.axes[name]:
                raise ValueError(f"the axis {name!r} is empty")
            self._labels[name] = [_label(name, value, is_stored) for value in self.axes[name]]
            if len(set(self._labels[name])) < len(self.axes[name]):
                raise ValueError(f"the axis {name!r} has a value twice")
        self.shape = tuple(map(len, self.axes.values()))

    def point(self, index: Index) -> dict[str, Any]:
        return {name: values[i] for (name, values), i in zip(self.axes.items(), index)}

    def labels(self, index: Index) -> dict[str, Label]:
        return {name: labels[i] for (name, labels), i in zip(self._labels.items(), index)}

    def locate(self, labels: Mapping[str, Label]) -> Index | None:
        """Return the index of the point with these labels, or None if it is not on the grid."""
        positions = [_position(known, labels[name]) for name, known in self._labels.items()]
        return None if None in positions else tuple(i for i in positions if i is not None)

    def dataset(self, xarray: Any, outcomes: Mapping[Index, Outcome]) -> Any:
        """Return the outcomes as a dataset. Missing values, and the padding of arrays of unequal shape, are NaN."""
        ordered = [outcomes[index] for index in np.ndindex(self.shape)]
        variables = {}
        for name in dict.fromkeys(name for outcome in ordered for name in outcome.values if name != "converged"):
            stacked = _stack([outcome.values.get(name) for outcome in ordered])
            dims = [*self.axes, *(f"{name}_dim_{i}" for i in range(stacked.ndim - 1))]
            variables[name] = dims, stacked.reshape(self.shape + stacked.shape[1:])
        for name in "converged", "warning", "failure":
            variables[name] = list(self.axes), np.reshape([getattr(outcome, name) for outcome in ordered], self.shape)
        return xarray.Dataset(variables, {name: _coordinate(values) for name, values in self.axes.items()})


def _label(axis: str, value: Any, is_stored: bool) -> Label:
    try:
        return label(value)
    except NoIdentityError as error:
        if not is_stored:
            return f"object {id(value)}"
        raise TypeError(
            f"a store could not tell the points of the axis {axis!r} apart: {error}. "
            "Scan over numbers or names, and build the value in the function; or drop the store"
        ) from None


def _position(known: list[Label], wanted: Label) -> int | None:
    """Return the position of `wanted` in `known`, or None.

    Numbers match up to rounding, since a finer `linspace` does not repeat a coarser one bit for bit.
    """
    if wanted in known:
        return known.index(wanted)
    values = np.array([value for value in known if not isinstance(value, str)])
    if isinstance(wanted, str) or not len(values):
        return None
    distances = np.abs(values - wanted)
    nearest, runner_up = np.sort(np.append(distances, np.inf))[:2]
    # Only a zero is matched on the scale of the whole axis, so that tiny values stay apart on a logarithmic one.
    size = np.abs(values).max() if wanted * values[distances.argmin()] == 0 else 10 * abs(wanted)
    close = nearest <= min(1e-14 * size, 1e-9 * runner_up)
    return known.index(values[distances.argmin()]) if close else None


def _stack(arrays: list[np.ndarray | None]) -> np.ndarray:
    present = [array for array in arrays if array is not None]
    if len(present) == len(arrays) and len({array.shape for array in present}) == 1:
        return np.array(present)
    rank = max(array.ndim for array in present)
    shape = np.max([np.array(array, ndmin=rank).shape for array in present], axis=0).astype(int)
    stacked = np.full((len(arrays), *shape), np.nan, np.result_type(float, *{array.dtype for array in present}))
    for i, array in enumerate(arrays):
        if array is not None:
            array = np.array(array, ndmin=rank)
            stacked[i, ...][tuple(map(slice, array.shape))] = array
    return stacked


def _coordinate(values: list[Any]) -> np.ndarray:
    if all(isinstance(x, numbers.Number) for x in values) or all(isinstance(x, str) for x in values):
        return np.array(values)
    return np.fromiter(values, object, len(values))
