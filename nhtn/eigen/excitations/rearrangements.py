"""Particle–hole excitations of any number of particles, where the modes are localised.

Such modes are like classical bits in a row, each of which feels only its neighbours. Once those interactions have been
measured, the best set of them can be found along the whole chain at once, even if it shifts whole droplets.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from itertools import product

import numpy as np

from ...networks.block_mpo import BlockMpo
from ...networks.measures import matrix_element
from ...operators.sector import Sector
from .modes import Excitations, Mode
from .particle_hole import ParticleHole

# Each mode is taken to interact with this many on either side, and counts as localised if it is no more sites wide.
_NEIGHBOURS = 3
# To limit the run time, a rearrangement carries at most this many particles across any one cut.
_MOST_CARRIED = 8


def best_rearrangement(excitations: Excitations, operator: BlockMpo, sector: Sector) -> ParticleHole:
    """Return the set of localised modes that stays in the sector and promises the smallest real part.

    It is found by dynamic programming from left to right, and may be empty.
    """
    modes, mean = _in_a_row(excitations), partial(_mean, excitations, operator)
    base, sums = mean(()), _sums(list({mode.family.change for mode in modes}), sector)
    # The best sets so far are keyed by the charge that they add, and by their members that later modes still feel.
    best: dict[tuple[int, tuple[Mode, ...]], ParticleHole] = {(0, ()): ParticleHole(0j, ())}
    for i, mode in enumerate(modes):
        felt = modes[max(i - _NEIGHBOURS, 0) : i]
        interactions = {other: mean((other, mode)) - base - other.cost - mode.cost for other in felt}
        options = []
        for (charge, members), subset in best.items():
            members = tuple(member for member in members if member in interactions)
            options.append(((charge, members), subset))
            if (total := sums.get((charge, mode.family.change))) is not None:
                cost = subset.cost + mode.cost + sum(interactions[member] for member in members)
                options.append(((total, (*members, mode)), ParticleHole(cost, (*subset.modes, mode))))
        # Of those that share a key, the cheapest comes last, and stays.
        best = dict(sorted(options, key=lambda option: -option[1].cost.real))
    chosen = min(
        (subset for (charge, _), subset in best.items() if not charge), key=lambda subset: subset.cost.real
    ).modes
    # Modes are not quite independent bits, so their sum promises too much, and the cost is measured afresh.
    return ParticleHole(mean(chosen) - base, chosen)


def _mean(excitations: Excitations, operator: BlockMpo, modes: Sequence[Mode]) -> complex:
    """Return the operator's expectation value with these modes applied, or infinity if they annihilate the state."""
    state = excitations.state(modes)
    return matrix_element(state, operator, state) if state else complex(np.inf)


def _sums(changes: list[int], sector: Sector) -> dict[tuple[int, int], int]:
    """Return a table of charge + change, for the charges that a few `changes` lead to."""
    steps, charges = np.array(changes, np.int64), np.zeros(1, np.int64)
    for _ in range(_MOST_CARRIED):
        charges = np.union1d(charges, sector.sums(charges, steps))
    return dict(zip(product(charges.tolist(), changes), sector.sums(charges, steps).ravel().tolist()))


def _in_a_row(excitations: Excitations) -> list[Mode]:
    """Return the localised modes that add a charge, from left to right.

    Neutral ones repeat each other, and so are no independent bits.
    """
    centres = {}
    for mode in (mode for pair in excitations.opposite for modes in pair for mode in modes):
        counts, weights = list(map(len, mode.family.units)), np.abs(mode.weights) ** 2
        sites = np.arange(len(counts)).repeat(counts)
        centre = np.average(sites, weights=weights)
        if 4 * np.average((sites - centre) ** 2, weights=weights) <= _NEIGHBOURS**2:
            centres[mode] = centre
    return sorted(centres, key=centres.__getitem__)
