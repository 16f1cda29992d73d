"""With `charge=None`, a charge that H conserves anyway splits the space into sectors that sweeps rarely leave."""

from __future__ import annotations

import itertools

import numpy as np

from ...blocks import pack
from ...files.records import SavedLevel
from ...networks.state import State, without_charges
from ...operators.sector import Sector
from ...operators.symmetry import channel_charges, site_charges
from ...sweeps.two_site import Deflation
from ...transforms.framed import FramedOperator
from ..refine.eigenpair import Eigenpair
from .candidate import Candidate
from .ranking import Ranking
from .rough_solve import MOVE, RANDOM, RoughSolve


def has_hidden_sectors(operator: FramedOperator) -> bool:
    """Whether no charge was given although H conserves that of its sites."""
    try:
        charges = [pack(local) for local in site_charges(operator.sector.sites)]
    except ValueError:
        return False
    return operator.sector.charge is None and channel_charges(operator.frame.mpo, charges) is not None


class SectorStarts:
    """Solves sector by sector, roughly and with blocks: the empty and full ones, the middle one, and then the
    neighbours of every sector that may hold one of the first k levels. The best states become starts."""

    origin = MOVE

    def __init__(self, operator: FramedOperator, k: int, max_bond: int) -> None:
        self._operator, self._k, self._max_bond = operator, k, max_bond
        self.visits: list[Candidate] = []
        self._taken: list[RoughSolve] = []

    def saved(self) -> list[SavedLevel]:
        return [visit.saved() for visit in self.visits if visit.rough not in self._taken or visit.rough.is_done]

    def restore(self, levels: list[SavedLevel]) -> None:
        self.visits = [Candidate.restored(self._operator.within(x.sector), x, self._max_bond, None, 0) for x in levels]
        self._taken = [visit.rough for visit in self.visits if visit.birth]

    def is_finished(self) -> bool:
        return all(visit.rough.is_done for visit in self.visits) and not self._frontier()

    def advance(self, rng: np.random.Generator) -> None:
        if all(visit.rough.is_done for visit in self.visits):
            for sector in self._frontier():
                pair = Eigenpair.starting_from(self._operator.within(sector), None, self._max_bond, rng)
                self.visits.append(Candidate(0, pair, RANDOM, None))
        for visit in self.visits:
            if not visit.rough.is_done:
                visit.rough.advance(Deflation(), 0.0, rng)

    def _contenders(self, border: float) -> list[Candidate]:
        """Those that are clearly ahead of the real part `border` or too close to call, best first."""
        hopeful = [visit for visit in self.visits if visit.rough not in self._taken and _bound(visit) < border]
        return sorted(hopeful, key=lambda visit: visit.pair.value.real)

    def is_pending(self, ranking: Ranking) -> bool:
        return bool(self._contenders(ranking.border))

    def take(self, ranking: Ranking, rng: np.random.Generator) -> State | None:
        visit = self._contenders(ranking.border)[0]
        self._taken.append(visit.rough)
        visit.birth = 1
        return without_charges(visit.pair.right.state)

    def _frontier(self) -> list[Sector]:
        sites = self._operator.sector.sites
        charges = site_charges(sites)
        if self.visits:
            ordered = sorted(self.visits, key=lambda visit: visit.pair.value.real)
            border = ordered[: self._k][-1].pair.value.real
            leaders = [visit for visit in ordered if _bound(visit) <= border][: self._k + 1]
            kinds = {local.tobytes(): local for local in charges}.values()
            steps = {tuple(a - b) for local in kinds for a, b in itertools.permutations(local, 2)}
            wanted = [
                np.add(visit.pair.operator.sector.charge or (), step) for visit in leaders for step in sorted(steps)
            ]
        else:
            # Filling every site with the same basis state gives the extremes; taking turns, the middle.
            wanted = [sum(local[min(s, len(local) - 1)] for local in charges) for s in range(max(map(len, charges)))]
            wanted.append(sum(local[i % len(local)] for i, local in enumerate(charges)))
        seen, sectors = {visit.pair.operator.sector.charge for visit in self.visits}, []
        for charge in dict.fromkeys(tuple(charge.tolist()) for charge in wanted):
            try:
                sectors += [] if charge in seen else [Sector(sites, charge)]
            except ValueError:
                continue
        return sectors


def _bound(visit: Candidate) -> float:
    return visit.pair.value.real - visit.rough.error
