"""U(1) charges of sites, and of the channels of an MPO."""

import math
from collections.abc import Sequence

import numpy as np

from ..blocks import pack
from ..blocks.charges import largest_component
from .mpo import Mpo, blank
from .sites import Site

# Relative to the norm of the operator, what an SVD elsewhere may have left behind.
_NOISE = 1e-13


def site_charges(sites: Sequence[Site]) -> list[np.ndarray]:
    """For each site, charges[basis state, component]. Among charged sites, one without charges is neutral."""
    counts = {site.charges.shape[1] for site in sites if site.charges is not None}
    if not counts:
        raise ValueError("a charge was given, but the sites have none: use Site(dim, charges=...) or charge=None")
    if len(counts) > 1:
        raise ValueError(
            f"a charge was given, but the sites have different numbers of charges, {sorted(counts)}: "
            "define them alike with Site(dim, charges=...), or use charge=None"
        )
    (count,) = counts
    charges = [np.zeros((site.dim, count), np.int64) if site.charges is None else site.charges for site in sites]
    if 2 * sum(int(np.abs(local).max()) for local in charges) > largest_component(count):
        raise ValueError(
            f"the charges are too large: {count} of them must each add up to {largest_component(count) // 2}"
        )
    return charges


def gradings(sites: Sequence[Site]) -> list[np.ndarray]:
    """One integer per basis state by which to tell channels apart: the charge if there is one, else the index."""
    try:
        return [pack(local) for local in site_charges(sites)]
    except ValueError:
        return [np.arange(site.dim) for site in sites]


def channel_charges(mpo: Mpo, charges: Sequence[np.ndarray]) -> list[np.ndarray] | None:
    """The charge that each channel of each bond carries; None if one is mixed or the total is not conserved."""
    bonds = [np.zeros(2, np.int64)]
    for array, local in zip(mpo.arrays, charges):
        left, row, column, right = array.nonzero()
        moved, bond = bonds[-1][left] + local[row] - local[column], np.zeros(array.shape[3], np.int64)
        bond[right] = moved
        if (bond[right] != moved).any():
            return None
        bonds.append(bond)
    return bonds


def unmixed(mpo: Mpo, charges: Sequence[np.ndarray]) -> Mpo:
    """The same operator with channels of one charge each, unless that would more than double the bond.

    A change of basis on a bond, as from an SVD or from writing sx and sy, hides the charges but keeps them.
    """
    if channel_charges(mpo, charges) is not None:
        return mpo
    centred = _orthonormal_from_right(mpo.centred())
    floor = _NOISE * centred.norm()
    arrays, grades, carry = [], np.zeros(1, np.int64), np.eye(1)
    for array, local in zip(centred.arrays, charges):
        dim = len(local)
        rows = np.tensordot(carry, array[:-1], 1).reshape(-1, array.shape[3])
        moved = (grades[:, None, None] + local[:, None] - local).ravel()
        columns, carried, new_grades = [], [np.eye(1, rows.shape[1] - 1)[0]], [0]
        for grade in np.unique(moved):
            part = np.where((moved == grade)[:, None], rows[:, 1:-1], 0) / math.sqrt(dim)
            _, values, vectors = np.linalg.svd(part, full_matrices=False)
            for value, vector in zip(values[values > floor], vectors):
                column = part @ vector.conj()
                columns.append(np.where(np.abs(column) > floor / 10, column, 0) * (math.sqrt(dim) / value))
                carried.append(np.r_[0, value * vector])
                new_grades.append(grade)
        if len(columns) > 2 * mpo.max_bond:
            return mpo
        ending = np.where(np.abs(rows[:, -1]) > floor, rows[:, -1], 0)
        arrays.append(blank(len(grades) - 1, dim, len(columns), rows.dtype))
        arrays[-1][:-1, :, :, 1:] = np.column_stack([*columns, ending]).reshape(len(grades), dim, dim, -1)
        grades, carry = np.array(new_grades), np.array(carried)
    return Mpo(arrays, centred.constant).compressed()


def _orthonormal_from_right(mpo: Mpo) -> Mpo:
    """Make the operators to the right of the inner channels orthonormal, so that sizes on the left mean something."""
    arrays = list(mpo.arrays)
    for i in range(len(arrays) - 1, 0, -1):
        array, previous, root = arrays[i], arrays[i - 1], math.sqrt(arrays[i].shape[1])
        q, r = np.linalg.qr(array[1:-1].reshape(len(array) - 2, array[0].size).T / root)
        arrays[i] = np.concatenate([array[:1], root * q.T.reshape(-1, *array.shape[1:]), array[-1:]])
        arrays[i - 1] = np.concatenate([previous[..., :1], previous[..., 1:-1] @ r.T, previous[..., -1:]], axis=3)
    return Mpo(arrays, mpo.constant)
