"""Charges, and the array legs that carry them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

_BITS = 60


def largest_component(components: int) -> int:
    """The largest magnitude that survives packing beside `components - 1` others."""
    return (1 << (_BITS // components - 1)) - 1


def pack(charges: ArrayLike) -> np.ndarray:
    """Fold the last axis, one entry per U(1), into one integer. Packing commutes with addition."""
    charges = np.asarray(charges, dtype=np.int64)
    components = charges.shape[-1]
    return charges @ (1 << (_BITS // components * np.arange(components, dtype=np.int64)))


def unpack(packed: ArrayLike, components: int) -> np.ndarray:
    """Undo `pack`."""
    rest, bits = np.asarray(packed, dtype=np.int64), _BITS // components
    half, columns = 1 << (bits - 1), []
    for _ in range(components):
        columns.append((rest + half) % (2 * half) - half)
        rest = (rest - columns[-1]) >> bits
    return np.stack(columns, axis=-1)


class Leg:
    """An array axis: one packed charge per index, signed so that contracted legs are opposite.

    A fused leg remembers its `parts`.
    """

    __slots__ = ("charges", "parts", "size")

    def __init__(self, charges: ArrayLike, parts: tuple[Leg, ...] = ()) -> None:
        self.charges = np.ascontiguousarray(charges, dtype=np.int64)
        self.size = len(self.charges)
        self.parts = parts

    def dual(self) -> Leg:
        return Leg(-self.charges, tuple(part.dual() for part in self.parts))

    def fits(self, other: Leg) -> bool:
        """Whether the two can be contracted."""
        return self.charges.tobytes() == (-other.charges).tobytes()

    def __repr__(self) -> str:
        return f"Leg({self.charges.tolist()})"


NEUTRAL = Leg([0])


def combined(legs: Sequence[Leg]) -> np.ndarray:
    """The total charge of every index combination, in C order."""
    total = (legs[0] if legs else NEUTRAL).charges
    for leg in legs[1:]:
        total = (total[:, None] + leg.charges).ravel()
    return total
