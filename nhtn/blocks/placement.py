"""Which block arrays belong on the graphics card, and how an operation gets its operands there."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from . import devices
from .array import BlockArray
from .charges import Leg

# Up to a bond of this size without charges, launching kernels costs a card more than it saves.
HOST_BOND = 128


def _is_large(bond: Leg) -> bool:
    """Return whether a matrix on this bond stores more entries than a dense one at `HOST_BOND`."""
    return bond.size > HOST_BOND and (np.unique_counts(bond.charges).counts ** 2).sum() > HOST_BOND**2


def belongs_on_card(array: BlockArray) -> bool:
    """Return whether a card is in use, and both outer legs are large."""
    legs = array.legs
    return devices.current() == devices.GPU and bool(legs) and _is_large(legs[0]) and _is_large(legs[-1])


def placed(array: BlockArray) -> BlockArray:
    """Return the array on the card if it belongs there. Results that are made from it then stay there too."""
    return array._on(devices.on_card) if belongs_on_card(array) else array


def on_host(array: BlockArray) -> BlockArray:
    return array._on(devices.on_host)


def moved(values: Sequence[Any], copy: Callable[[np.ndarray], np.ndarray]) -> tuple[Any, ...]:
    """Return `values` after `copy` has taken each block array among them to a device, once if it occurs twice."""
    copies = {array: array._on(copy) for array in {x for x in values if isinstance(x, BlockArray)}}
    return tuple(copies[x] if isinstance(x, BlockArray) else x for x in values)


def run_on_card(operation: Callable[..., Any], arguments: Sequence[Any]) -> Any:
    """Return the result of a plain operation on the card, or None if it is too small for it, or too large.

    The result is on the host if all operands were.
    """
    arrays = [x for x in arguments if isinstance(x, BlockArray)]
    if not any(map(belongs_on_card, arrays)):
        return None
    try:
        found = operation(*moved(arguments, devices.on_card))
    except MemoryError:
        return None
    if any(devices.is_on_card(array.data) for array in arrays):
        return found
    return moved(found, devices.on_host) if isinstance(found, tuple) else moved([found], devices.on_host)[0]
