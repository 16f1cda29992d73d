"""Starts for levels that differ from those found by a rearrangement of many particles.

Where interactions outweigh hopping, sweeps cannot move a droplet or a domain wall across a barrier. But then the
diagonal of the operator is a good guide, and its lowest entries can be found along the whole chain at once.
"""

from __future__ import annotations

from numpy.random import Generator

from ...networks.block_mpo import BlockMpo
from ...networks.configurations import diagonal_part, lowest_configurations, product_state, site_probabilities
from ...networks.measures import matrix_element
from ...networks.state import State
from .ranking import Ranking
from .rough_solve import CONFIGURATION

_MOST_TAKEN = 3
# A state knows nothing of a configuration if, on two sites, it gives that one's basis state less weight than this.
_IMPROBABLE = 0.05


class ConfigurationStarts:
    """`seen` counts the configurations that have been weighed."""

    origin = CONFIGURATION

    def __init__(self) -> None:
        self.seen, self.is_exhausted = 0, False

    def is_pending(self, ranking: Ranking) -> bool:
        return not self.is_exhausted

    def take(self, ranking: Ranking, rng: Generator) -> State | None:
        """The next configuration that beats the last wanted level on the diagonal, and is far from all those found."""
        sector, diagonal = ranking.operator.sector, diagonal_part(ranking.operator.frame.mpo)
        taken = sum(candidate.rough.origin == CONFIGURATION for candidate in ranking.candidates)
        # Independent two-level sites are rearranged one at a time, which moves do.
        if taken < _MOST_TAKEN and max(diagonal.max_bond, *diagonal.dims) > 2:
            last = ranking.wanted[-1].pair.right.state
            limit = matrix_element(last, BlockMpo(diagonal, sector), last).real - ranking.tolerances.value
            profiles = [site_probabilities(candidate.pair.right.state) for candidate in ranking.candidates]
            for entry, configuration in lowest_configurations(diagonal, sector)[self.seen :]:
                self.seen += 1
                surprises = [sum(p[i] < _IMPROBABLE for p, i in zip(profile, configuration)) for profile in profiles]
                if entry < limit and min(surprises) >= 2:
                    return product_state(configuration, sector)
        self.is_exhausted = True
        return None
