"""Particle–hole excitations: sets of modes that together stay in the sector. Costs add if modes are independent."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from .modes import Excitations, Mode

# Of the sets of m modes, this many are kept: all of them on 14 sites, and the outermost on longer chains.
_MOST_SETS = 4096


class ParticleHole(NamedTuple):
    """A `ParticleHole` is a set of modes that stays in the sector, and its predicted change of the eigenvalue."""

    cost: complex
    modes: tuple[Mode, ...]


def best_particle_holes(
    excitations: Excitations, goal: complex | None, count: int, most_pairs: int
) -> list[ParticleHole]:
    """Return the best `count` particle–hole excitations in order, each of at most `most_pairs` pairs.

    Their costs are nearest to `goal`, or have the smallest real parts if that is None.
    """
    found = [ParticleHole(mode.cost, (mode,)) for mode in excitations.neutral]
    for raising, lowering in excitations.opposite:
        if raising and lowering:
            found += _paired(raising, lowering, goal, count, most_pairs)
    if goal is not None:
        # To come near a point takes several independent changes, even where each could be made alone.
        costs = np.array([mode.cost for mode in excitations.neutral])
        for sums, sets in _sets(costs, costs.sum(), most_pairs)[1:]:
            nearest = np.argsort(np.abs(sums - goal))[:count]
            found += [ParticleHole(complex(sums[i]), tuple(excitations.neutral[m] for m in sets[i])) for i in nearest]
    return sorted(found, key=lambda option: option.cost.real if goal is None else abs(option.cost - goal))[:count]


def _paired(
    raising: list[Mode], lowering: list[Mode], goal: complex | None, count: int, most: int
) -> list[ParticleHole]:
    """Return the best `count` excitations of m raising and m lowering modes, for each m up to `most`."""
    ups, downs = (np.array([mode.cost for mode in modes]) for modes in (raising, lowering))
    # A typical excitation leads toward the middle of the spectrum.
    inward = 1 if goal is None else ups.mean() + downs.mean()
    found: list[ParticleHole] = []
    for (up_sums, up_sets), (down_sums, down_sets) in zip(_sets(ups, inward, most), _sets(downs, inward, most)):
        if goal is None:
            # Both are in order, so a combination is preceded by all that take an earlier set on either side.
            widths = np.minimum(count // np.arange(1, min(count, len(down_sums)) + 1), len(up_sums))
            rows = np.arange(len(widths)).repeat(widths)
            columns = np.arange(len(rows)) - (widths.cumsum() - widths)[rows]
        else:
            tree = KDTree(np.column_stack((up_sums.real, up_sums.imag)))
            wanted = goal - down_sums
            partners = tree.query(np.column_stack((wanted.real, wanted.imag)), range(1, min(count, tree.n) + 1))[1]
            rows, columns = np.arange(len(partners)).repeat(partners.shape[1]), partners.ravel()
        costs = down_sums[rows] + up_sums[columns]
        best = np.argsort(costs.real if goal is None else np.abs(costs - goal), kind="stable")[:count]
        members = np.stack((down_sets[rows[best]], len(lowering) + up_sets[columns[best]]), axis=2)
        chosen = np.array(lowering + raising, object)[members.reshape(len(best), -1)]
        found += map(ParticleHole, costs[best].tolist(), map(tuple, chosen.tolist()))
    return found


def _sets(costs: np.ndarray, inward: complex, most: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return the summed costs and the members of sets of modes, for each size up to `most`.

    They are ordered by the component of their cost along the complex direction `inward`, least first.
    """
    depths = (costs * np.conj(inward)).real
    order = np.argsort(depths, kind="stable")
    sets = np.arange(len(costs))[:, None]
    found: list[tuple[np.ndarray, np.ndarray]] = []
    while len(found) < most and len(sets):
        sets = sets[np.argsort(depths[order[sets]].sum(axis=1), kind="stable")[:_MOST_SETS]]
        found.append((costs[order[sets]].sum(axis=1), order[sets]))
        rows, added = np.nonzero(sets[:, -1:] < np.arange(len(costs)))
        sets = np.column_stack((sets[rows], added))
    return found
