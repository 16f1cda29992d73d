"""Groups of abelian charges, and the array legs that carry them."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from .devices import beside

_BITS = 60
_ZERO = np.zeros(1, np.int64)


@dataclass(frozen=True, init=False)
class ChargeGroup:
    """A `ChargeGroup` is a product of U(1) and Z_n factors: ``ChargeGroup(None, 2)`` is U(1) × Z₂.

    A charge has one integer for each factor. Arrays hold it packed into a single integer, and packing commutes with
    addition. With one factor, the packed charge is the charge.
    """

    moduli: tuple[int | None, ...]
    _cycles: np.ndarray = field(compare=False, repr=False)

    def __init__(self, *moduli: int | None) -> None:
        object.__setattr__(self, "moduli", tuple(None if n is None else operator.index(n) for n in moduli or (None,)))
        if any(n is not None and not 1 <= n <= self.largest // 4 for n in self.moduli):
            raise ValueError(f"a modulus must be None, or from 1 to {self.largest // 4}, not {moduli}")
        shifts, mask = self._shifts.tolist(), 2 * self.largest + 1
        biases = np.cumsum([(self.largest + 1) << shift for shift in shifts])
        rows = [(shift, bias, mask, n) for shift, bias, n in zip(shifts, biases, self.moduli) if n]
        object.__setattr__(self, "_cycles", np.array(rows, np.int64).reshape(-1, 4))

    def __len__(self) -> int:
        return len(self.moduli)

    @property
    def largest(self) -> int:
        """A component of a charge survives packing if its magnitude is at most this."""
        return (1 << (_BITS // len(self) - 1)) - 1

    @property
    def _shifts(self) -> np.ndarray:
        return _BITS // len(self) * np.arange(len(self), dtype=np.int64)

    def pack(self, charges: ArrayLike) -> np.ndarray:
        """Fold the last axis of `charges`, which has one entry per factor, into one integer."""
        array = np.asarray(charges)
        if array.shape[-1:] != (len(self),) or np.any(array % 1):
            raise ValueError(f"a charge of {self} is a row of {len(self)} integers, unlike {charges!r}")
        if np.any(abs(array) > self.largest):
            raise ValueError(f"the components of a charge of {self} may be up to {self.largest}, unlike {charges!r}")
        return self.wrap(array.astype(np.int64) @ (1 << self._shifts))

    def unpack(self, packed: ArrayLike) -> np.ndarray:
        """Return the components of packed charges along a new last axis, which undoes `pack`."""
        half = self.largest + 1
        biased = np.asarray(packed, dtype=np.int64)[..., None] + (half << self._shifts).sum()
        return (biased >> self._shifts) % (2 * half) - half

    def wrap(self, packed: ArrayLike) -> np.ndarray:
        """Bring each cyclic component of a sum or difference of packed charges back between 0 and n − 1."""
        return np.asarray(self._wrapped(np.asarray(packed, dtype=np.int64)))

    def _wrapped(self, array: np.ndarray) -> np.ndarray:
        """Do `wrap` for an array of integers on any device."""
        for shift, bias, mask, modulus in self._cycles.tolist():
            component = ((array + bias >> shift) & mask) - (mask + 1) // 2
            array = array + (component % modulus - component << shift)
        return array


U1 = ChargeGroup(None)


class Leg:
    """A `Leg` is an array axis with a charge for each index. Legs that are contracted carry opposite charges.

    `charges` holds packed charges of `group`, or a row of components for each index. A fused leg knows its `parts`.
    """

    __slots__ = ("_dual", "_opposites", "charges", "group", "parts", "size")

    def __init__(self, charges: ArrayLike, group: ChargeGroup = U1, parts: tuple[Leg, ...] = ()) -> None:
        if not isinstance(group, ChargeGroup):
            raise TypeError(f"group must be a ChargeGroup, not {group!r}")
        array = np.asarray(charges)
        if (
            array.ndim not in (1, 2)
            or array.shape[1:] not in ((), (len(group),))
            or (array.size and array.dtype.kind not in "iu")
        ):
            raise ValueError(f"a leg needs an integer, or a row of {len(group)}, for each index, not {charges!r}")
        self.charges = np.array(group.pack(array) if array.ndim == 2 else group.wrap(array))
        if parts and not np.array_equal(combined(parts, group), self.charges):
            raise ValueError(f"the charges of the parts {parts} do not add up to those of the leg")
        self.group, self.parts, self.size = group, tuple(parts), len(array)
        self._dual: Leg | None = None
        self._opposites: np.ndarray | None = None

    @staticmethod
    def _of(
        wrapped: np.ndarray, group: ChargeGroup, parts: tuple[Leg, ...] = (), opposites: np.ndarray | None = None
    ) -> Leg:
        """Make a leg without checks, for the inner loops. `opposites` are the charges of the dual, if known."""
        leg = object.__new__(Leg)
        leg.charges, leg.group, leg.parts, leg.size = wrapped, group, parts, len(wrapped)
        leg._dual, leg._opposites = None, opposites
        return leg

    def dual(self) -> Leg:
        """Return the leg that this one contracts with, which has the opposite charges."""
        # Only one of the two remembers the other, so that they form no cycle for the collector to find.
        if self._dual is None:
            parts = tuple(part.dual() for part in self.parts) if self.parts else ()
            if self._opposites is None:
                self._opposites = self.group.wrap(-self.charges)
            self._dual = Leg._of(self._opposites, self.group, parts, self.charges)
        return self._dual

    def fits(self, other: Leg) -> bool:
        """Return whether this leg can be contracted with `other`."""
        if not isinstance(other, Leg):
            raise TypeError(f"a leg can only fit another Leg, not {other!r}")
        if self.group is not other.group and self.group != other.group and self.charges.any():
            return False
        return self.charges is other._opposites or self.charges.tobytes() == other.dual().charges.tobytes()

    def __repr__(self) -> str:
        if self.group == U1:
            return f"Leg({self.charges.tolist()})"
        charges = self.charges if len(self.group) == 1 else self.group.unpack(self.charges)
        return f"Leg({charges.tolist()}, ChargeGroup({', '.join(map(str, self.group.moduli))}))"


def group_of(legs: Sequence[Leg]) -> ChargeGroup:
    """Return the charge group of `legs`. A leg of zero charges fits any group, so it may keep the default one."""
    for leg in legs:
        if leg.group is not U1:
            return leg.group
    return U1


def combined(legs: Sequence[Leg], group: ChargeGroup, like: np.ndarray = _ZERO) -> np.ndarray:
    """Return the total charge of every index combination, in C order, on the device of `like`. Do not write to it."""
    total = beside(legs[0].charges if legs else _ZERO, like)
    for leg in legs[1:]:
        total = group._wrapped(total[:, None] + beside(leg.charges, like)).ravel()
    return total


def fused(legs: Sequence[Leg]) -> Leg:
    group = group_of(legs)
    return legs[0] if len(legs) == 1 else Leg._of(combined(legs, group), group, tuple(legs))
