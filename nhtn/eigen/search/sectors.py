"""With `charge=None`, a charge that H conserves anyway splits the space into sectors that sweeps rarely leave."""

from __future__ import annotations

import itertools

import numpy as np

from ...networks.configurations import site_probabilities
from ...networks.exchange import from_arrays
from ...networks.state import random_state, truncated
from ...operators.sector import Sector
from ...operators.symmetry import hidden_symmetry
from ..excitations.modes import small_steps
from .candidate import Candidate
from .rough_solve import LEAN
from .starts import SECTOR, Start
from .walks import Walks


class SectorStarts:
    """One start in each of these: the empty and the full sectors, the middle one, and then the neighbours of every
    sector that may hold one of the first k levels."""

    def __init__(self, walks: Walks, max_bond: int) -> None:
        self._walks, self._ranking, self._max_bond = walks, walks.ranking, max_bond
        operator = walks.ranking.operator
        is_whole = operator.sector.charge is None and walks.ranking.point is None
        self._symmetry = hidden_symmetry(operator.frame.mpo, operator.sector.sites) if is_whole else None
        self._sectors: dict[int, Sector | None] = {}

    def _sector(self, charge: int) -> Sector | None:
        assert self._symmetry
        if charge not in self._sectors:
            try:
                label = self._symmetry.label(self._symmetry.group.unpack(charge).tolist())
                self._sectors[charge] = Sector(self._ranking.operator.sector.sites, label)
            except ValueError:
                self._sectors[charge] = None
        return self._sectors[charge]

    def sector_of(self, level: Candidate) -> Sector:
        """The hidden sector that it lies in, or else the whole space of its problem."""
        whole, symmetry = self._ranking.operator.sector, self._symmetry
        if symmetry is None:
            return whole
        rough = truncated(level.pair.right.state, 8)
        mean = np.round(sum(p @ local for p, local in zip(site_probabilities(rough), symmetry.vectors))).astype(int)
        # No mean tells a cyclic charge, so each of its values is tried.
        choices = [range(n) if n else [x] for x, n in zip(mean, symmetry.group.moduli)]
        sectors = [self._sector(int(symmetry.group.pack(charge))) for charge in itertools.product(*choices)]
        arrays = [tensor.to_dense() for tensor in rough.tensors]
        return next((sector for sector in sectors if sector and from_arrays(arrays, sector, 8)), whole)

    def _frontier(self) -> list[Sector]:
        ranking, symmetry = self._ranking, self._symmetry
        if symmetry is None or self._walks.is_running(SECTOR):
            return []
        group, charges = symmetry.group, [leg.charges for leg in symmetry.legs]
        visits = sorted((x for x in self._walks.log if x.origin == SECTOR), key=lambda visit: visit.value.real)
        if visits:
            border = visits[: ranking.k][-1].value.real
            leaders = [visit for visit in visits if visit.value.real - visit.error <= border][: ranking.k + 1]
            steps = small_steps([group.wrap(local[:, None] - local) for local in charges], group)
            wanted = [visit.charge + step for visit in leaders for pair in steps for step in pair]
        else:
            # Filling every site with the same basis state gives the extremes; taking turns, the middle.
            wanted = [sum(local[min(s, len(local) - 1)] for local in charges) for s in range(max(map(len, charges)))]
            wanted.append(sum(local[i % len(local)] for i, local in enumerate(charges)))
        seen = {visit.charge for visit in visits}
        fresh = [charge for charge in dict.fromkeys(group.wrap(wanted).tolist()) if charge not in seen]
        return [sector for charge in fresh if (sector := self._sector(charge))]

    def is_due(self) -> bool:
        return bool(self._frontier())

    def take(self, rng: np.random.Generator) -> list[Start]:
        bond = min(8, self._max_bond)
        return [Start(SECTOR, random_state(sector, bond, rng), LEAN, sector=sector) for sector in self._frontier()]
