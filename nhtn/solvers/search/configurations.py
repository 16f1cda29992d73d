"""Starts for levels that differ from those found by a rearrangement of many particles.

Where interactions outweigh hopping, sweeps cannot move a droplet or a domain wall across a barrier. But then the
diagonal of the operator is a good guide, and its lowest entries can be found along the whole chain at once.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from ...networks.block_mpo import BlockMpo
from ...networks.configurations import diagonal_part, lowest_configurations, product_state, site_probabilities
from ...networks.measures import matrix_element
from ...networks.state import State
from ..problem import Problem

_MOST_TAKEN = 3
# A state knows nothing of a configuration if, on two sites, it gives that one's basis state less weight than this.
_IMPROBABLE = 0.05


@dataclass
class Basins:
    """`seen` counts the configurations that have been weighed, and `taken` those that became starts."""

    seen: int = 0
    taken: int = 0
    is_exhausted: bool = False

    def take(self, problem: Problem, last_wanted: State, found: Sequence[State]) -> State | None:
        """The next configuration that beats `last_wanted` on the diagonal, and is far from all those `found`."""
        diagonal = diagonal_part(problem.frame.mpo)
        # Independent two-level sites are rearranged one at a time, which hints do.
        if self.taken < _MOST_TAKEN and max(diagonal.max_bond, *diagonal.dims) > 2:
            limit = matrix_element(last_wanted, BlockMpo(diagonal, problem.sector), last_wanted).real - problem.tol
            profiles = [site_probabilities(state) for state in found]
            for entry, configuration in lowest_configurations(diagonal, problem.sector)[self.seen :]:
                self.seen += 1
                surprises = [sum(p[i] < _IMPROBABLE for p, i in zip(profile, configuration)) for profile in profiles]
                if entry < limit and min(surprises) >= 2:
                    self.taken += 1
                    return product_state(configuration, problem.sector)
        self.is_exhausted = True
        return None
