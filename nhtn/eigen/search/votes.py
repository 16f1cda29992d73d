"""Where the independent starts have ended, counting the excitations that lead on from level to level."""

from __future__ import annotations

from ..verdict import order
from ..verdict.evidence import Tally
from .level import Level
from .pool import Pool
from .starts import CONFIGURATION, EVOLVED, HERMITIAN, INDEPENDENT, NOWHERE, PARTICLE_HOLE, REARRANGEMENT, Start


def voters(pool: Pool) -> list[tuple[Start, Level]]:
    """Return the independent starts that could have ended on the last wanted level, with the levels that they did.

    One that gets there while deflated against all earlier ones would have found any level that is missing before it.
    """
    found, last = [], pool.wanted[-1]
    for start in pool.starts:
        if start.kind not in INDEPENDENT or not (end := pool.numbered(start.level)):
            continue
        deflated = [level for level in pool.levels if level.number in start.deflated]
        error = max(pool.error(end), pool.error(last), pool.tolerances.value)
        is_earlier = end in pool.wanted and pool.lead(end) < -error
        is_free = len(deflated) == pool.k - 1 and end not in deflated and all(map(pool.is_goal, deflated))
        if start.kind == CONFIGURATION or (is_free and not is_earlier):
            found.append((start, end))
    return found


def end_of_local_search(level: Level, pool: Pool) -> Level:
    """Step to the best level that an excitation connects it with, for as long as that is better."""
    links = [{start.source, start.level} for start in pool.starts if start.kind in (PARTICLE_HOLE, REARRANGEMENT)]
    for better in pool.levels[: pool.levels.index(level)]:
        if {better.number, level.number} in links:
            return end_of_local_search(better, pool)
    return level


def tally(pool: Pool) -> Tally:
    last, counts = pool.wanted[-1], {(kind, agrees): 0 for kind in INDEPENDENT for agrees in (True, False)}
    arrived, horizon = set[object](), pool.neighbours.horizon(last)
    undecided = sum(start.kind == EVOLVED and start.level == NOWHERE for start in pool.starts)
    for start, end in voters(pool):
        apart = abs(end.pair.value - last.pair.value)
        agrees = pool.is_goal(end) or order.is_within_resolution(apart, start.error, horizon)
        is_mixture = agrees and start.most_steps > 0 and start.overlap < order.SAME_LEVEL
        counts[start.kind, agrees] += not is_mixture
        undecided += is_mixture
        # Starts that fall in the same trap share their way out, and count as one. Near a point nearly all do.
        if agrees or pool.is_goal(end_of_local_search(end, pool)):
            arrived.add(start if agrees or pool.point is not None else end)
    hermitian, evolved = ((counts[kind, True], counts[kind, False]) for kind in (HERMITIAN, EVOLVED))
    starts = len(voters(pool))
    return Tally(*hermitian, *evolved, undecided, starts, len(arrived), pool.is_variational, pool.point is not None)
