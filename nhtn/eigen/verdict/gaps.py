"""The gaps around a level, from its neighbours or from the companion's second singular value."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from .errors import HEALTHY_OVERLAP, Gap, PairFigures
from .tolerances import Tolerances

# A distance is a gap only if it is this many times both residuals. By the one-sided Chebyshev inequality, at most 1/(1
# + 2²) of the other vector then lies near the first level. Below that, both may be mixtures from one narrow band.
CLEAR_OF_RESIDUALS = 2
# This many neighbours are treated one by one. All further ones lie outside every circle.
MOST_NEIGHBOURS = 8
# Where the companion has five null vectors and more, the search for its gap ends, and this typical one is assumed.
TYPICAL_GAP = 0.1
# When the bond doubles, a singular value that truncation inflates falls below this share of itself; a true one does
# not.
SETTLED_RATIO = 0.85
# A singular value changes as fast as ε, so it holds while ε has moved by less than this share of it.
STILL_VALID = 0.3
# Sweeps leave a mixture of two levels alone if they are closer than this many residuals, or than CLOSE couplings.
MIXING_REACH, CLOSE = 30, 1e-3


class Neighbour(NamedTuple):
    """A `Neighbour` is another level at `distance`, which can `shift` this one's value and mixes with it by `angle`.

    It `is_resolved` if its distance counts as a gap. `shift_from_outside` is the part of the shift that holds even if
    it lies outside the circle. A gauge turns the angle into an error `magnification` times as large.
    """

    distance: float
    shift: float
    angle: float
    is_resolved: bool = True
    shift_from_outside: float = 0.0
    magnification: float = 1.0


@dataclass(frozen=True)
class Mixture:
    """A `Mixture` is the outcome of diagonalising two close levels together.

    That moves their values by `shifts`, leaves them `splitting` apart, and rotates their vectors by `angle`.
    `magnification` is that of the mixing by the gauge, for each of the two.
    """

    shifts: Sequence[float]
    splitting: float
    angle: float
    first: PairFigures
    second: PairFigures
    magnification: Sequence[float]

    @property
    def indirect_coupling(self) -> float:
        """The rest of the spectrum couples the two by this much, in second order, which no unmixing can see."""
        return self.first.residual * self.second.residual / min(self.first.overlap, self.second.overlap)

    def needs_unmixing(self, tolerances: Tolerances, has_stalled: bool) -> bool:
        """Return whether to replace the two vectors by the eigenvectors of their 2 × 2 problem.

        Two levels that sweeps can tell apart are left to the sweeps, until the less accurate one `has_stalled`.
        """
        reach = max(MIXING_REACH * min(self.first.residual, self.second.residual), CLOSE)
        is_in_reach = abs(self.first.value - self.second.value) <= reach
        is_mixed = self.angle > tolerances.state / 10 and is_in_reach
        is_shifted = max(self.shifts) > tolerances.value / 10 and (is_in_reach or has_stalled)
        matters = self.splitting > tolerances.value / 2 and (is_shifted or is_mixed)
        return matters and self.angle * self.splitting > self.indirect_coupling

    def as_neighbour(self, of: int) -> Neighbour:
        """Return the other level as a neighbour of level `of`, which is 0 or 1."""
        angle = self.angle + self.indirect_coupling / (self.splitting + 1e-300)
        shift, magnification = self.shifts[of], self.magnification[of]
        return Neighbour(self.splitting, shift, angle, shift_from_outside=shift, magnification=magnification)


def is_resolved_gap(distance: float, residual: float) -> bool:
    """Return whether a distance is far enough above the residual to count as a gap."""
    return distance > CLEAR_OF_RESIDUALS * residual


def neighbour(distance: float, residual: float, measured: Neighbour | None) -> Neighbour:
    """Return a level at `distance` as a neighbour, with the `measured` figures of their `Mixture` if there is one.

    `residual` is the larger one of the two levels.
    """
    if measured:
        return measured._replace(is_resolved=is_resolved_gap(measured.distance, residual))
    return Neighbour(distance, distance + residual, 1.0, is_resolved_gap(distance, residual))


def exact_neighbours(distances: Iterable[float], tol: float) -> list[Neighbour]:
    """Return the neighbours, given the distances to all remaining levels. Those that tie count as one."""
    ordered = sorted(distances)
    tied = [distance for distance in ordered if distance <= tol]
    apart = [*tied[-1:], *ordered[len(tied) :][:MOST_NEIGHBOURS]]
    everything_inside = [Neighbour(math.inf, 0, 0)] if len(ordered) - len(tied) <= MOST_NEIGHBOURS else []
    return [Neighbour(distance, distance, 1.0) for distance in apart] + everything_inside


def gaps_between(neighbours: Sequence[Neighbour], overlap: float, tol: float) -> list[Gap]:
    """Return a gap for each circle that holds the closer neighbours and none of the others."""
    # Whatever lies around it, levels within `tol` tie with it and the others are at least that far.
    gaps, spread, mixing, most = [Gap(math.inf, tol * overlap**0.5)], 0.0, 0.0, 0.0
    least_spread = sum(neighbour.shift_from_outside for neighbour in neighbours)
    for distance, shift, angle, is_resolved, _, magnification in sorted(neighbours):
        if is_resolved:
            # Between levels that are far from orthogonal, the resolvent is larger than their distance suggests.
            gaps.append(Gap(max(spread, least_spread), distance * overlap**0.5, mixing, most))
        spread += shift
        if distance > tol:
            mixing, most = mixing + angle, max(most, magnification)
    return gaps


def is_settled(widths: Sequence[float], moved: float) -> bool:
    """Return whether a singular value, given sweep by sweep, can be trusted after ε has `moved`."""
    return len(widths) >= 3 and widths[-1] >= SETTLED_RATIO * widths[-2] and moved <= STILL_VALID * widths[-1] + 1e-12


def is_second_null_vector(width: float, overlap: float, tol: float) -> bool:
    """Return whether a vector with the residual `width` is a second eigenvector of the same level.

    In a skin effect, vectors that are no eigenvectors have tiny residuals too; the overlap tells them apart.
    """
    return width < tol * overlap and overlap > HEALTHY_OVERLAP
