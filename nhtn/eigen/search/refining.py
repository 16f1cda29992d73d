"""The purposes for which a search refines levels. Each gives a job of one sweep, or None if none would help."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import replace

from numpy.random import Generator

from ..refine.refinement import Demands
from ..verdict import gaps, order
from ..verdict.gaps import CLOSE
from .level import Level
from .pool import Place, Pool

# A job does one sweep, and returns its stage.
Job = Callable[[Generator], str]
# Until a vector has settled, and while others may take its place, a larger bond is wasted on it.
_UNSETTLED_BOND = 64


def for_deflation(pool: Pool, levels: Iterable[Level]) -> Job | None:
    """Give these levels the left vectors that deflation needs."""
    lacking = (level for level in levels if not level.can_be_deflated)
    return _job(pool, {x: _value_to(pool.tolerances.value, x, pool, order.SETTLED) for x in lacking})


def for_challenge(pool: Pool) -> Job | None:
    """Refine the wanted levels that are not yet known to a coupling, since their excitations would predict nothing."""
    return _job(pool, {x: _value_to(1.0, x, pool) for x in pool.wanted if not x.is_refined and x.rough_error > 1})


def for_ranking(pool: Pool, competitors: Iterable[Level]) -> Job | None:
    """Refine these levels, and the last wanted one, until each is behind it, ties with it or has taken its place."""
    last, tol = pool.wanted[-1], pool.tolerances.value
    undecided = [
        x for x in competitors if x in pool.extras and not x.has_failed_to_settle and pool.place(x) is Place.OPEN
    ]
    # Of those that seem to tie, only the least entangled goes on: it is the likeliest to get there.
    ties = [x for x in undecided if x.is_refined and abs(pool.lead(x)) <= pool.tie_width and not x.pair.has_stalled()]
    waiting = sorted(ties, key=lambda level: level.rough_residual)[1:]
    needed = {x: max(0.9 * abs(pool.lead(x)) / order.CERTAIN, tol) for x in undecided if x not in waiting}
    if needed:
        needed[last] = min(needed.values())
    return _job(pool, {level: _value_to(error, level, pool) for level, error in needed.items()})


def for_gaps(pool: Pool) -> Job | None:
    """Refine the neighbours of the wanted levels until their distances count as gaps, and they shift no value."""
    caps, neighbours, tol = dict[Level, float](), pool.neighbours, pool.tolerances.value
    for level in pool.wanted:
        horizon, shifts = neighbours.horizon(level), neighbours.shifts(level)
        for other in set(neighbours.bounding(level)).intersection(pool.extras):
            apart, cap = abs(other.pair.value - level.pair.value), caps.get(other, math.inf)
            if tol < apart <= horizon and not gaps.is_resolved_gap(apart, other.pair.right.residual):
                cap = min(cap, 0.8 * apart / gaps.CLEAR_OF_RESIDUALS)
            if other in shifts and shifts[other] > tol / len(shifts):
                cap = min(cap, level.pair.residual)
            if other.pair.right.residual > cap:
                caps[other] = cap
    return _job(pool, {level: _value_to(math.inf, level, pool, cap) for level, cap in caps.items()})


def for_delivery(pool: Pool) -> Job | None:
    """Take the wanted levels to their tolerances, and their vectors to the user's frame, unless they stay lost."""
    lost = [x for x in pool.wanted if len(x.pair.residuals) >= order.PATIENCE and pool.is_lost(x)]
    due = [x for x in pool.wanted if x not in lost and (pool.tolerances.vectors or not x.is_exact)]
    return _job(pool, {x: Demands(pool.tolerances, pool.neighbours.gaps(x), is_final=True) for x in due})


def for_lighter_tie(pool: Pool) -> Job | None:
    """Where the bond cannot hold the last wanted level, refine the least entangled of its ties."""
    tol = pool.tolerances.value
    if not (pool.wanted[-1].pair.has_stalled() and pool.error(pool.wanted[-1]) > tol):
        return None
    ties = [x for x in pool.extras if pool.place(x) is Place.TIED and not x.pair.has_stalled() and pool.error(x) > tol]
    lightest = sorted(ties, key=lambda level: level.rough_residual)[:1]
    return _job(pool, {level: _value_to(tol, level, pool) for level in lightest})


def _value_to(error: float, level: Level, pool: Pool, residual_cap: float = math.inf) -> Demands:
    tolerances, bond = replace(pool.tolerances, value=error, vectors=0), None if level.is_settled else _UNSETTLED_BOND
    return Demands(tolerances, pool.neighbours.gaps_at_hand(level), residual_cap=residual_cap, bond_cap=bond)


def _job(pool: Pool, demands: dict[Level, Demands]) -> Job | None:
    demands = {
        level: replace(demands[level], is_variational=pool.is_variational) for level in pool.levels if level in demands
    }
    stages = {level: stage for level, own in demands.items() if (stage := level.refinement.next_stage(own))}

    def sweep(rng: Generator) -> str:
        for level in pool.levels:
            if level not in stages:
                level.refinement.free_environments()
        for level, stage in stages.items():
            earlier = [other.pair for other in _to_deflate(level, pool)]
            own = replace(demands[level], earlier=earlier, weight=pool.penalty if earlier else 0.0)
            level.refinement.advance(stage, own, rng)
        pool.update(list(stages), rng)
        return next(iter(stages.values()))

    return sweep if stages else None


def _to_deflate(level: Level, pool: Pool) -> list[Level]:
    """Return the earlier levels that its sweeps might slide to: the close ones, or all if sweeps descend."""

    def may_attract(other: Level) -> bool:
        apart, are_distinct = abs(level.pair.value - other.pair.value), pool.were_kept_apart(level, other)
        # Sliding to the other one costs their distance times the sine of their angle, which a residual may hide.
        sine = math.sqrt(max(1 - level.weight_in(other), 0.0)) if are_distinct else 1.0
        is_near = apart <= CLOSE or apart * sine <= level.pair.right.residual
        is_below = pool.is_variational and (other in pool.wanted or other.pair.value.real < level.pair.value.real)
        # One that looks like the other may be the other, which has to show.
        return (is_near or is_below) and (are_distinct or level.weight_in(other) < 1 - order.SAME_LEVEL)

    earlier = pool.levels[: pool.levels.index(level)]
    return [other for other in earlier if (other.is_refined or pool.operator.is_one_sided) and may_attract(other)]
