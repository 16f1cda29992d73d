"""The charges that the sites of a chain share, and those of the bond indices of an MPO."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..blocks import ChargeGroup, Leg
from . import checks
from .mpo import Mpo, blank
from .sites import Site

# An SVD in other code may have left errors of this size, relative to the norm of the operator.
_NOISE = 1e-13


@dataclass(frozen=True, eq=False)
class Symmetry:
    """A `Symmetry` holds the charges in `group` of every site, as `vectors[site][basis state, component]`.

    `names` is None for the sites' own, unnamed charges. A component is stored times its entry of `scales`, which is
    two where it has half-integers.
    """

    vectors: list[np.ndarray]
    group: ChargeGroup
    names: tuple[str, ...] | None = None
    scales: tuple[int, ...] | None = None

    @classmethod
    def none(cls, sites: Sequence[Site]) -> Symmetry:
        return cls([np.zeros((site.dim, 1), np.int64) for site in sites], ChargeGroup())

    @classmethod
    def unnamed(cls, sites: Sequence[Site]) -> Symmetry:
        """Return the symmetry of the sites' own `charges`. Among charged sites, one without charges is neutral."""
        kinds = {site._moduli for site in sites if site.charges is not None}
        if not kinds:
            raise ValueError("a charge was given, but the sites have none: use Site(dim, charges=...) or charge=None")
        if len(kinds) > 1:
            raise ValueError(
                f"a charge was given, but the sites have different numbers or kinds of charges: name what to conserve "
                f"with a dict, from {charge_names(sites)}, or use charge=None"
            )
        (moduli,) = kinds
        vectors = [
            np.zeros((site.dim, len(moduli)), np.int64) if site.charges is None else site.charges for site in sites
        ]
        return cls(vectors, ChargeGroup(*moduli))._checked()

    @classmethod
    def named(cls, sites: Sequence[Site], names: Sequence[Any]) -> Symmetry:
        """Return the symmetry of the charges `names`. A site that lacks one of them is neutral in it."""
        kinds, known = list(dict.fromkeys(sites)), charge_names(sites)
        if not names or any(name not in known for name in names):
            raise ValueError(
                f"the charge must name some of this chain's charges, {known or 'which has none'}, not {list(names)}"
            )
        moduli, scales = [], []
        for name in names:
            if len(options := {site.moduli.get(name) for site in kinds if name in site.named_charges}) > 1:
                raise ValueError(f"the sites count the charge {name!r} with different moduli: {options}")
            moduli.append(options.pop())
            scales.append(1 + any((site.named_charges.get(name, np.zeros(1)) % 1).any() for site in kinds))
        vectors = {
            site: np.array(
                [site.named_charges.get(name, np.zeros(site.dim)) * scale for name, scale in zip(names, scales)],
                np.int64,
            ).T
            for site in kinds
        }
        return cls([vectors[site] for site in sites], ChargeGroup(*moduli), tuple(names), tuple(scales))._checked()

    @classmethod
    def of(cls, sites: Sequence[Site], charge: Any) -> Symmetry:
        """Return the symmetry that a user's `charge` refers to: named for a dict, and otherwise unnamed."""
        return cls.named(sites, list(charge)) if isinstance(charge, Mapping) else cls.unnamed(sites)

    def _checked(self) -> Symmetry:
        if 2 * sum(int(np.abs(local).max()) for local in self.vectors) > self.group.largest:
            raise ValueError(
                f"the charges are too large: {len(self.group)} of them must each add up to {self.group.largest // 2}"
            )
        return self

    @cached_property
    def legs(self) -> list[Leg]:
        kinds = {id(local): local for local in self.vectors}
        legs = {key: Leg(local, self.group) for key, local in kinds.items()}
        return [legs[id(local)] for local in self.vectors]

    @property
    def is_cyclic(self) -> np.ndarray:
        """This mask is true for the Z_n components, and false for the U(1) ones."""
        return np.array([modulus is not None for modulus in self.group.moduli])

    def values(self, components: Sequence[int]) -> tuple[float, ...]:
        """Return the stored `components` in the user's units, with the doubling of half-integers undone."""
        scales = self.scales or (1,) * len(components)
        return tuple(int(x) if scale == 1 else int(x) / scale for x, scale in zip(components, scales))

    def components(self, charge: Any) -> tuple[int, ...]:
        """Return the stored components of a charge as a user writes it. This undoes `label`."""
        if not isinstance(charge, Mapping):
            parts, count = (
                list(charge) if isinstance(charge, tuple | list) or np.ndim(charge) == 1 else [charge],
                len(self.group),
            )
            if len(parts) != count:
                raise ValueError(
                    f"the charge must have {count} component{'s' if count > 1 else ''} on this chain, not {charge!r}; "
                    "or name what to conserve, with a dict such as {'N': 4}"
                )
            return tuple(checks.integer("the charge (N, or 2·Sz for spins)", part) for part in parts)
        components = []
        for (name, value), scale in zip(charge.items(), self.scales or ()):
            if not (scaled := scale * checks.real(f"the charge {name!r}", value)).is_integer():
                raise ValueError(f"the charge {name!r} must be a multiple of {1 / scale:g} on this chain, not {value}")
            components.append(int(scaled))
        return tuple(components)

    def label(self, components: Sequence[int]) -> Any:
        """Return the charge as a user writes it: a number, a tuple or a dict."""
        values = self.values(components)
        return dict(zip(self.names, values)) if self.names else values[0] if len(values) == 1 else values


def charge_names(sites: Sequence[Site]) -> list[str]:
    """Return the names of the sites' charges, with U(1) charges first since they distinguish the most states."""
    kinds = dict.fromkeys(sites)
    names = dict.fromkeys(name for site in kinds for name in site.named_charges)
    return sorted(names, key=lambda name: any(name in site.moduli for site in kinds))


def gradings(sites: Sequence[Site]) -> list[Leg]:
    """Return a leg per site by which to tell MPO bond indices apart: of the charges if any, else of the basis index."""
    for symmetry in Symmetry.unnamed, lambda sites: Symmetry.named(sites, charge_names(sites)):
        try:
            vectors = symmetry(sites).vectors
        except ValueError:
            continue
        return Symmetry(vectors, ChargeGroup(*[None] * vectors[0].shape[1])).legs
    return [Leg(np.arange(site.dim)) for site in sites]


def mpo_bond_charges(mpo: Mpo, legs: Sequence[Leg]) -> list[np.ndarray] | None:
    """Return the charge of each index of each MPO bond; None if one mixes charges or the total is not conserved."""
    bonds = [np.zeros(2, np.int64)]
    for array, leg in zip(mpo.arrays, legs):
        left, row, column, right = array.nonzero()
        moved = leg.group.wrap(bonds[-1][left] + leg.charges[row] - leg.charges[column])
        bond = np.zeros(array.shape[3], np.int64)
        bond[right] = moved
        if (bond[right] != moved).any():
            return None
        bonds.append(bond)
    return bonds


def conserved_names(mpo: Mpo, sites: Sequence[Site], noise: float) -> list[str]:
    """Return the names of the charges that `mpo` conserves."""
    names = []
    for name in charge_names(sites):
        try:
            legs = Symmetry.named(sites, [name]).legs
        except ValueError:
            continue
        if mpo_bond_charges(unmixed(mpo, legs, noise), legs) is not None:
            names.append(name)
    return names


def hidden_symmetry(mpo: Mpo, sites: Sequence[Site]) -> Symmetry | None:
    """Return a symmetry under which every bond index of `mpo` has a definite charge, or None.

    It is that of the sites' own charges if possible, or else of as many named charges as possible.
    """
    try:
        if mpo_bond_charges(mpo, (own := Symmetry.unnamed(sites)).legs) is not None:
            return own
    except ValueError:
        pass
    best = None
    for name in charge_names(sites):
        try:
            wider = Symmetry.named(sites, [*(best.names or () if best else ()), name])
        except ValueError:
            continue
        # A name that tells no further states apart, such as the parity beside N, would only add empty sectors.
        is_new = best is None or any(len(set(a.charges)) > len(set(b.charges)) for a, b in zip(wider.legs, best.legs))
        if is_new and mpo_bond_charges(mpo, wider.legs) is not None:
            best = wider
    return best


def unmixed(mpo: Mpo, legs: Sequence[Leg], noise: float = 0.0) -> Mpo:
    """Return the same operator with one charge on each bond index, unless that would more than double the bond.

    A change of basis on a bond, as from an SVD or from writing sx and sy, hides the charges but keeps them. Bond
    indices and changes of charge below `noise`, or below the rounding of double precision, are dropped.
    """
    if mpo_bond_charges(mpo, legs) is not None:
        return mpo
    centred = _orthonormal_from_right(mpo.centred())
    residue = _NOISE * centred.norm()
    floor = max(residue, noise)
    arrays, grades, carry = [], np.zeros(1, np.int64), np.eye(1)
    for array, leg in zip(centred.arrays, legs):
        dim, local = leg.size, leg.charges
        rows = np.tensordot(carry, array[:-1], 1).reshape(-1, array.shape[3])
        moved = leg.group.wrap(grades[:, None, None] + local[:, None] - local).ravel()
        columns, carried, new_grades = [], [np.eye(1, rows.shape[1] - 1)[0]], [0]
        ending = np.where(np.abs(rows[:, -1]) > residue, rows[:, -1], 0)
        for grade in np.unique(moved[rows[:, 1:-1].any(axis=1) | (ending != 0)]):
            (own,) = (moved == grade).nonzero()
            if grade and np.linalg.norm(ending[own]) / math.sqrt(dim) < noise:
                ending[own] = 0
            part = rows[own, 1:-1] / math.sqrt(dim)
            _, values, vectors = np.linalg.svd(part, full_matrices=False)
            for value, vector in zip(values[values > floor], vectors):
                column = part @ vector.conj()
                columns.append(np.zeros(len(rows), rows.dtype))
                columns[-1][own] = np.where(np.abs(column) > residue / 10, column, 0) * (math.sqrt(dim) / value)
                carried.append(np.r_[0, value * vector])
                new_grades.append(grade)
        if len(columns) > 2 * mpo.max_bond:
            return mpo
        arrays.append(blank(len(grades) - 1, dim, len(columns), rows.dtype))
        arrays[-1][:-1, :, :, 1:] = np.column_stack([*columns, ending]).reshape(len(grades), dim, dim, -1)
        grades, carry = np.array(new_grades), np.array(carried)
    return Mpo(arrays, centred.constant).compressed()


def _orthonormal_from_right(mpo: Mpo) -> Mpo:
    """Make the operators right of the inner bond indices orthonormal, so that norms on the left are true weights."""
    arrays = list(mpo.arrays)
    for i in range(len(arrays) - 1, 0, -1):
        array, previous, root = arrays[i], arrays[i - 1], math.sqrt(arrays[i].shape[1])
        q, r = np.linalg.qr(array[1:-1].reshape(len(array) - 2, array[0].size).T / root)
        arrays[i] = np.concatenate([array[:1], root * q.T.reshape(-1, *array.shape[1:]), array[-1:]])
        arrays[i - 1] = np.concatenate([previous[..., :1], previous[..., 1:-1] @ r.T, previous[..., -1:]], axis=3)
    return Mpo(arrays, mpo.constant)
