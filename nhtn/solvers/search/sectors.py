"""With `charge=None`, a charge that H conserves anyway splits the space into sectors that sweeps rarely leave."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ...blocks import pack, unpack
from ...networks.configurations import site_probabilities
from ...networks.state import random_state
from ...operators.sector import Sector
from ...operators.symmetry import channel_charges, site_charges
from ...transforms.framed import FramedOperator
from .candidate import Candidate
from .rough_solve import LEAN
from .starts import SECTOR, Start
from .walks import Walks


def hidden_charges(operator: FramedOperator) -> list[np.ndarray] | None:
    """Those of the sites, if no charge was given although H conserves it."""
    if operator.sector.charge is not None:
        return None
    try:
        charges = site_charges(operator.sector.sites)
    except ValueError:
        return None
    return None if channel_charges(operator.frame.mpo, [pack(local) for local in charges]) is None else charges


def _sector(operator: FramedOperator, charge: Sequence[int]) -> Sector | None:
    try:
        return Sector(operator.sector.sites, tuple(charge))
    except ValueError:
        return None


def sector_of(level: Candidate) -> Sector:
    """The hidden sector that it lies in, or else the whole space of its problem."""
    operator = level.pair.operator
    if (charges := hidden_charges(operator)) is None:
        return operator.sector
    mean = sum(p @ local for p, local in zip(site_probabilities(level.pair.right.state), charges))
    return _sector(operator, np.round(mean).astype(int).tolist()) or operator.sector


class SectorStarts:
    """One start in each of these: the empty and the full sectors, the middle one, and then the neighbours of every
    sector that may hold one of the first k levels."""

    def __init__(self, walks: Walks, max_bond: int) -> None:
        self._walks, self._ranking, self._max_bond = walks, walks.ranking, max_bond
        self._charges = hidden_charges(walks.ranking.operator) if walks.ranking.point is None else None
        self._sector = lru_cache(maxsize=None)(lambda charge: _sector(walks.ranking.operator, charge))

    def _frontier(self) -> list[Sector]:
        ranking, charges = self._ranking, self._charges
        if charges is None or self._walks.is_running(SECTOR):
            return []
        visits = sorted((x for x in self._walks.log if x.origin == SECTOR), key=lambda visit: visit.value.real)
        components = charges[0].shape[1]
        if visits:
            border = visits[: ranking.k][-1].value.real
            leaders = [visit for visit in visits if visit.value.real - visit.error <= border][: ranking.k + 1]
            kinds = {local.tobytes(): local for local in charges}.values()
            steps = {tuple(a - b) for local in kinds for a, b in itertools.permutations(local, 2)}
            shortest = min((np.abs(step).sum() for step in steps if any(step)), default=0)
            steps = {step for step in steps if np.abs(step).sum() <= 2 * shortest}
            wanted = [unpack(visit.charge, components) + step for visit in leaders for step in sorted(steps)]
        else:
            # Filling every site with the same basis state gives the extremes; taking turns, the middle.
            wanted = [sum(local[min(s, len(local) - 1)] for local in charges) for s in range(max(map(len, charges)))]
            wanted.append(sum(local[i % len(local)] for i, local in enumerate(charges)))
        seen = {visit.charge for visit in visits}
        fresh = dict.fromkeys(tuple(charge.tolist()) for charge in wanted if int(pack(charge)) not in seen)
        return [sector for charge in fresh if (sector := self._sector(charge))]

    def is_due(self) -> bool:
        return bool(self._frontier())

    def take(self, rng: np.random.Generator) -> list[Start]:
        bond = min(8, self._max_bond)
        return [Start(SECTOR, random_state(sector, bond, rng), LEAN, sector=sector) for sector in self._frontier()]
