"""The gaps around a level, from its neighbours or from the companion's second singular value."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from .errors import HEALTHY_OVERLAP, Gap

# Levels closer than this many couplings, sweeps do not separate in the time that they are given.
CLOSE = 1e-3
# Until a spare level is known, and among very many close ones, this typical gap has to do.
TYPICAL_GAP = 0.1
# A singular value that truncation holds up falls by more than this factor when the bond doubles; a true one does not.
SETTLED_RATIO = 0.85
# A singular value changes as fast as ε, so it holds while ε has moved by less than this share of it.
STILL_VALID = 0.3


class Neighbour(NamedTuple):
    """Another level: how far off it is, how far it can move this one's value, and the angle by which the two mix."""

    distance: float
    shift: float
    angle: float


def gaps_between(neighbours: Iterable[Neighbour], measured_shift: float, overlap: float, tol: float) -> list[Gap]:
    """One for each circle that holds the closer neighbours and none of the others."""
    gaps, spread, mixing = [], 0.0, 0.0
    for distance, shift, angle in sorted(neighbours):
        # Between levels that are far from orthogonal, the resolvent is larger than their distance suggests.
        gaps.append(Gap(max(spread, measured_shift), distance * overlap**0.5, mixing))
        spread, mixing = spread + shift, mixing + angle * (distance > tol)
    return gaps


def is_settled(widths: Sequence[float], moved: float) -> bool:
    """Whether a singular value, given sweep by sweep, can be trusted after ε has `moved`."""
    return len(widths) >= 3 and widths[-1] >= SETTLED_RATIO * widths[-2] and moved <= STILL_VALID * widths[-1] + 1e-12


def is_second_null_vector(width: float, overlap: float, tol: float) -> bool:
    """In a skin effect, vectors that are no eigenvectors have tiny residuals too; the overlap tells them apart."""
    return width < tol * overlap and overlap > HEALTHY_OVERLAP
