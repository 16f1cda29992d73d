"""With `charge=None`, a charge that H conserves anyway splits the space into sectors that sweeps rarely leave."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, field

import numpy as np

from ...networks.state import State, random_state, without_charges
from ...operators.symmetry import site_charges
from ...sweeps.two_site import Deflation
from ..problem import Problem
from ..refine.eigenpair import Level
from ..refine.vector import Track
from .rough_solve import Scout


@dataclass
class Visit:
    charge: list[int]
    level: Level
    scout: Scout = field(default_factory=Scout)
    is_taken: bool = False

    def bound(self, problem: Problem) -> float:
        return self.level.value.real - self.scout.error(problem, self.level)


@dataclass
class Survey:
    """Scouts sector by sector, with blocks: the empty and full ones, the middle one, and then the neighbours of
    every sector that may hold one of the first k levels. The best states become starts for the search."""

    visits: list[Visit] = field(default_factory=list)

    def is_finished(self, problem: Problem) -> bool:
        return all(visit.scout.is_done for visit in self.visits) and not self._frontier(problem)

    def advance(self, problem: Problem) -> None:
        if all(visit.scout.is_done for visit in self.visits):
            for charge in self._frontier(problem):
                state = random_state(problem.within(charge).sector, min(8, problem.settings.max_bond), problem.rng)
                self.visits.append(Visit(list(charge), Level(Track(state))))
        for visit in self.visits:
            if not visit.scout.is_done:
                visit.scout.advance(problem.within(visit.charge), visit.level, Deflation(), None)

    def contenders(self, problem: Problem, border: float) -> list[Visit]:
        """Those that are clearly ahead of the real part `border` or too close to call, best first."""
        hopeful = [visit for visit in self.visits if not visit.is_taken and visit.bound(problem) < border]
        return sorted(hopeful, key=lambda visit: visit.level.value.real)

    def take(self, problem: Problem, border: float) -> State | None:
        for visit in self.contenders(problem, border):
            visit.is_taken = True
            return without_charges(visit.level.right.state)
        return None

    def _frontier(self, problem: Problem) -> list[tuple[int, ...]]:
        charges = site_charges(problem.sector.sites)
        if self.visits:
            values = sorted(visit.level.value.real for visit in self.visits)
            border = values[min(problem.settings.k, len(values)) - 1]
            leaders = [visit for visit in self.visits if visit.bound(problem) <= border]
            leaders = sorted(leaders, key=lambda visit: visit.level.value.real)[: problem.settings.k + 1]
            steps = {
                tuple(a - b)
                for local in {c.tobytes(): c for c in charges}.values()
                for a, b in itertools.permutations(local, 2)
            }
            wanted = [np.add(visit.charge, step) for visit in leaders for step in sorted(steps)]
        else:
            # Filling every site with the same basis state gives the extremes; taking turns, the middle.
            wanted = [sum(local[min(s, len(local) - 1)] for local in charges) for s in range(max(map(len, charges)))]
            wanted.append(sum(local[i % len(local)] for i, local in enumerate(charges)))
        fresh = dict.fromkeys(tuple(charge.tolist()) for charge in wanted)
        seen = {tuple(visit.charge) for visit in self.visits}
        return [charge for charge in fresh if charge not in seen and _is_reachable(problem, charge)]


def _is_reachable(problem: Problem, charge: tuple[int, ...]) -> bool:
    try:
        problem.within(charge)
    except ValueError:
        return False
    return True
