"""Starts that are deflated against the wanted levels. One ends on the next level, unless that beats them."""

from __future__ import annotations

from ..verdict import order
from ..verdict.evidence import AGREEING
from ..verdict.gaps import CLOSE
from .pool import Pool
from .starts import GAP, Start

# Beyond this many levels in a cluster around the wanted ones, no gap is looked for.
_LARGEST_CLUSTER = 5
# Close levels whose distances are within this factor form a band, and no wider gap is to be had past a few of them.
_BAND_RATIO = 30
# Each wanted level gets at most this many. One that falls back on a known level is tried again.
_MOST_STARTS = 12


def propose(pool: Pool, has_look_alikes: bool) -> Start | None:
    """While all that they have found lies in a cluster around the wanted levels, the next is deflated against that."""
    found = pool.neighbours.beyond(pool.wanted)
    if pool.neighbours.are_all_known() or sum(x.kind == GAP for x in pool.starts) >= _MOST_STARTS * pool.k:
        return None
    distances = sorted(map(pool.distance, found))
    is_band = len(distances) >= 2 and distances[-2] > max(pool.tolerances.value, distances[-1] / _BAND_RATIO)
    is_enough = is_band and not any(level.pair.has_stalled() for level in pool.wanted)
    has_gap = is_enough or len(distances) >= _LARGEST_CLUSTER or max(distances, default=0) > CLOSE
    if has_gap and not has_look_alikes:
        return None
    return Start(GAP, deflated=tuple(level.number for level in pool.wanted + found))


def is_among_look_alikes(pool: Pool) -> bool:
    """Return whether levels may hide that a rough solve can tell apart neither by their places nor by their vectors.

    Those of many bosons in two similar orbitals are like that. Deflated starts use them up, but may skip one, so
    several have to end elsewhere.
    """
    found, cluster = pool.neighbours.beyond(pool.wanted), pool.wanted
    others = [] if pool.operator.frame.hermitian else [x for x in pool.extras if x in found or x.is_settled]
    for member in cluster:
        close = (x for x in others if x not in cluster and abs(pool.lead(x) - pool.lead(member)) <= order.SETTLED)
        cluster += [level for level in close if level.weight_in(member) > order.ALIKE]
    return len(cluster) > pool.k and sum(level not in cluster for level in found) < AGREEING
