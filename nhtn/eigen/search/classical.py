"""Starts for levels that differ from those found by many particles, as in a glass.

Sweeps cannot move a droplet or a domain wall across a barrier. But the diagonal of the operator, or the leader's
localised modes, then make a classical chain, whose lowest states can be found along its whole length at once.
"""

from __future__ import annotations

import math
from functools import cache, cached_property

import numpy as np

from ...networks.block_mpo import BlockMpo
from ...networks.configurations import configuration_state, site_probabilities
from ...networks.measures import matrix_element, spread
from ...networks.state import State
from ...operators.mpo import Mpo
from ..excitations.diagonal import diagonal_part, lowest_configurations
from ..excitations.rearrangements import best_rearrangement
from .particle_hole import ParticleHoleStarts
from .pool import Pool
from .starts import CONFIGURATION, NOWHERE, REARRANGEMENT, Start

# A state knows nothing of a configuration if, on two sites, it gives that one's basis state less weight than this.
_IMPROBABLE = 0.05
# The random fields that make starts differ are this share of what the diagonal leaves out.
_FIELDS = 0.3


class ClassicalStarts:
    """Each method proposes the next start of its kind, or None."""

    def __init__(self, pool: Pool, particle_hole: ParticleHoleStarts) -> None:
        self._pool, self._particle_hole, self._side = pool, particle_hole, pool.operator.right
        self._probabilities = cache(lambda level: site_probabilities(level.pair.right.state))
        self._spread = cache(lambda state: spread(self._side.approximations.rough.operator, state))

    @cached_property
    def _diagonal(self) -> Mpo:
        return diagonal_part(self._side.mpo)

    @cached_property
    def may_help(self) -> bool:
        """Independent two-level sites are rearranged one at a time, which particle–hole excitations do."""
        return self._pool.point is None and max(self._diagonal.max_bond, *self._diagonal.dims) > 2

    @cached_property
    def _lowest(self) -> tuple[BlockMpo, list[tuple[float, list[int], State]]]:
        sector, found = self._side.sector, lowest_configurations(self._diagonal, self._side.sector)
        return BlockMpo(self._diagonal, sector), [(*x, configuration_state(x[1], sector)) for x in found]

    def _start(self, state: State, rank: int = NOWHERE) -> Start:
        pool = self._pool
        earlier = pool.levels[: pool.k - 1] if pool.is_variational else []
        return Start(CONFIGURATION, state, tuple(level.number for level in earlier), label=rank)

    def unfamiliar_configuration(self) -> Start | None:
        """Propose one of the lowest that is unlike all levels found, and beats the last wanted one on the diagonal or
        might by its own residual."""
        if not self.may_help:
            return None
        pool, (diagonal, lowest), last = self._pool, self._lowest, self._pool.wanted[-1].pair.right.state
        limit = matrix_element(last, diagonal, last).real - pool.tolerances.value
        tried = [start.label for start in pool.starts if start.kind == CONFIGURATION]
        for rank, (entry, indices, state) in enumerate(lowest):
            profiles = map(self._probabilities, pool.levels)
            is_new = all(sum(p[i] < _IMPROBABLE for p, i in zip(profile, indices)) >= 2 for profile in profiles)
            if rank not in tried and is_new and (entry < limit or entry - self._spread(state) < pool.border):
                return self._start(state, rank)
        return None

    def random_configuration(self) -> Start:
        """Propose the lowest in random fields. Several agree only if the order can bear the rest of the operator."""
        pool, diagonal, rng = self._pool, self._diagonal, np.random.default_rng(len(self._pool.starts))
        size = _FIELDS * math.sqrt(max(1 - diagonal.norm() ** 2 / len(diagonal), 0)) * pool.scale
        fields = (size * rng.normal(size=dim) * np.eye(dim) for dim in diagonal.dims)
        indices = lowest_configurations(diagonal.plus_on_site(fields), self._side.sector)[: pool.k][-1][1]
        return self._start(configuration_state(indices, self._side.sector))

    def rearrangement(self) -> Start | None:
        """Propose the best rearrangement of the leader's localised modes, once for each leader."""
        pool, leader, side = self._pool, self._pool.levels[0], self._side
        if not self.may_help or any(x.kind == REARRANGEMENT and x.source == leader.number for x in pool.starts):
            return None
        excitations = self._particle_hole.predictions(leader).excitations
        best = best_rearrangement(excitations, side.approximations.rough.operator, side.sector)
        start = Start(REARRANGEMENT, excitations.state(best.modes) if best.modes else None, source=leader.number)
        if start.state:
            return start
        pool.add(start, None)
        return None
