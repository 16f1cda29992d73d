"""Checks of the arguments of public block functions. Kernels read by address, so nothing wrong may reach them."""

from __future__ import annotations

import operator
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from .charges import ChargeGroup, Leg, group_of


def integer(name: str, value: Any) -> int:
    try:
        return operator.index(value)
    except TypeError:
        raise TypeError(f"{name} must be an integer, not {value!r}") from None


def axis(value: Any, count: int) -> int:
    """Return the axis as a number from zero. A negative one counts from the end, as in NumPy."""
    if not -count <= (number := integer("an axis", value)) < count:
        raise np.exceptions.AxisError(number, count)
    return number % count


def axes(values: Any, count: int) -> list[int]:
    """Return one axis, or several, as a list of distinct numbers from zero."""
    numbers = [axis(value, count) for value in (values if isinstance(values, Iterable) else [values])]
    if len(set(numbers)) < len(numbers):
        raise ValueError(f"the axes {numbers} name one leg twice")
    return numbers


def cut(value: Any, count: int) -> int:
    """Return how many legs are rows. A negative number counts from the end, as in a slice."""
    if not -count <= (number := integer("cut", value)) <= count:
        raise ValueError(f"an array of {count} legs cannot be cut at {number}")
    return number + count * (number < 0)


def common_group(legs: Sequence[Leg]) -> ChargeGroup:
    group = group_of(legs)
    for leg in legs:
        if leg.group is not group and leg.group != group and leg.charges.any():
            raise ValueError(f"the legs belong to different charge groups: {group} and {leg.group}")
    return group


def legs_and_flux(legs: Any, flux: Any) -> tuple[tuple[Leg, ...], ChargeGroup, int]:
    """Return the legs, their group, and the flux, packed and wrapped."""
    legs = tuple(legs) if isinstance(legs, Iterable) else legs
    if not (isinstance(legs, tuple) and all(isinstance(leg, Leg) for leg in legs)):
        raise TypeError(f"legs must be a sequence of Leg objects, not {legs!r}")
    group = common_group(legs)
    return legs, group, int(group.pack(flux) if np.ndim(flux) else group.wrap(integer("flux", flux)))


def numbers(values: Any) -> np.ndarray:
    """Return `values` as kernels take them: contiguous, aligned, writable, and of float64 or complex128."""
    if (array := np.asarray(values)).dtype.kind not in "biufcO":
        raise TypeError(f"a block array holds numbers, not entries of type {array.dtype}")
    array = array.astype(complex if array.dtype.kind == "c" else float, copy=False)
    return array if array.flags.carray else array.copy()
