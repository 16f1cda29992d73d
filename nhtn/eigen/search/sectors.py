"""With `charge=None`, a charge that H conserves anyway splits the space into sectors that sweeps rarely leave."""

from __future__ import annotations

import itertools

import numpy as np

from ...networks.configurations import site_probabilities
from ...networks.exchange import from_arrays
from ...networks.state import truncated
from ...operators.sector import Sector
from ...operators.symmetry import hidden_symmetry
from ..excitations.modes import small_steps
from .level import Level
from .pool import Pool
from .starts import SECTOR, Start


class SectorStarts:
    """There is one start in each of these: the empty and the full sectors, the middle one, and then the neighbours of
    every sector that may hold one of the first k levels."""

    def __init__(self, pool: Pool) -> None:
        self._pool, operator = pool, pool.operator
        is_whole = operator.sector.charge is None and pool.point is None
        self._symmetry = hidden_symmetry(operator.frame.mpo, operator.sector.sites) if is_whole else None
        self._sectors: dict[int, Sector | None] = {}

    def _sector(self, charge: int) -> Sector | None:
        assert self._symmetry
        if charge not in self._sectors:
            try:
                label = self._symmetry.label(self._symmetry.group.unpack(charge).tolist())
                self._sectors[charge] = Sector(self._pool.operator.sector.sites, label)
            except ValueError:
                self._sectors[charge] = None
        return self._sectors[charge]

    def sector_of(self, level: Level) -> Sector | None:
        """Return the hidden sector that it lies in, if any."""
        if (symmetry := self._symmetry) is None:
            return None
        rough = truncated(level.pair.right.state, 8)
        mean = np.round(sum(p @ local for p, local in zip(site_probabilities(rough), symmetry.vectors))).astype(int)
        # No mean tells a cyclic charge, so each of its values is tried.
        choices = [range(n) if n else [x] for x, n in zip(mean, symmetry.group.moduli)]
        sectors = [self._sector(int(symmetry.group.pack(charge))) for charge in itertools.product(*choices)]
        arrays = [tensor.to_dense() for tensor in rough.tensors]
        return next((sector for sector in sectors if sector and from_arrays(arrays, sector, 8)), None)

    def propose(self) -> Start | None:
        if (symmetry := self._symmetry) is None:
            return None
        group, charges, k = symmetry.group, [leg.charges for leg in symmetry.legs], self._pool.k
        visits = sorted((x for x in self._pool.starts if x.kind == SECTOR), key=lambda visit: visit.value.real)
        # Taking turns among the basis states gives the middle, and filling every site with the same one the extremes.
        wanted = [sum(local[i % len(local)] for i, local in enumerate(charges))]
        wanted += [sum(local[min(s, len(local) - 1)] for local in charges) for s in range(max(map(len, charges)))]
        leaders = [visit for visit in visits if visit.value.real - visit.error <= visits[:k][-1].value.real][: k + 1]
        steps = small_steps([group.wrap(local[:, None] - local) for local in charges], group)
        wanted += [visit.label + step for visit in leaders for pair in steps for step in pair]
        seen = {visit.label for visit in visits}
        fresh = (charge for charge in group.wrap(wanted).tolist() if charge not in seen and self._sector(charge))
        return next((Start(SECTOR, sector=self._sector(charge), label=charge) for charge in fresh), None)
