"""What a search asks of each of its levels: the tolerances of the wanted ones, and a certain place of the others."""

from __future__ import annotations

import math
from dataclasses import replace

from ..refine.refinement import Demands
from ..verdict import evidence, gaps, order
from ..verdict.errors import Gap
from ..verdict.evidence import SAME_LEVEL
from ..verdict.gaps import CLOSE
from ..verdict.tolerances import Tolerances
from .candidate import Candidate
from .ranking import Place, Ranking

# Sweeps aim for this gap while the true one is being looked for. No verdict uses it.
_PROVISIONAL_GAP = 0.1
# Until a vector has settled, and while others may take its place, a larger bond is wasted on it.
_UNSETTLED_BOND = 64


def all_demands(ranking: Ranking, expects_gap: bool, is_searching: bool, is_walking: bool) -> dict[Candidate, Demands]:
    """Levels that are left out can rest."""
    caps = {spare: _cap_for_gap(spare, ranking) for spare in ranking.spares if not spare.pair.has_stalled()}
    awaits_gap = expects_gap or any(cap < math.inf for cap in caps.values())
    demands = {level: _of_wanted(level, ranking, awaits_gap, is_searching) for level in ranking.wanted}
    tolerances = _tolerances_of_spares(ranking, list(caps), is_walking)
    for spare, cap in caps.items():
        # The next spare has to be kept clear of it.
        lacks_left = expects_gap and not spare.can_be_avoided and spare in ranking.gap_levels()
        if spare in tolerances or spare.pair.right.residual > cap or lacks_left:
            own = Tolerances(tolerances.get(spare, math.inf), ranking.tolerances.state, vectors=0)
            cap = min(cap, order.SETTLED) if lacks_left else cap
            demands[spare] = Demands(own, ranking.working_gaps(spare), residual_cap=cap, may_use_companion=False)
    return {level: _kept_clear(level, own, ranking, is_searching) for level, own in demands.items() if own}


def _of_wanted(level: Candidate, ranking: Ranking, awaits_gap: bool, is_searching: bool) -> Demands | None:
    pair, known = level.pair, ranking.gaps(level)
    if len(pair.residuals) >= order.PATIENCE - 1 and evidence.is_lost(pair.figures, ranking.error(level), starts=0):
        return None
    if (is_searching and level.has_failed_to_settle) or (level.is_exact and not ranking.tolerances.vectors):
        return None
    if awaits_gap:
        known.append(Gap(0.0, _PROVISIONAL_GAP * pair.overlap**0.5))
    # The companion is costly, and a stall may come from a close rival that has yet to be found.
    may_use_companion, cap = not (is_searching or awaits_gap), _cap_for_later_ones(level, ranking)
    return Demands(
        ranking.tolerances, known, residual_cap=cap, may_use_companion=may_use_companion, may_map=not is_searching
    )


def _tolerances_of_spares(ranking: Ranking, spares: list[Candidate], is_walking: bool) -> dict[Candidate, float]:
    """A spare is only refined until its place is certain. Of those that tie or seem to, one goes on at a time."""
    if not spares:
        return {}
    last, tol, tolerances, ties = ranking.wanted[-1], ranking.tolerances.value, {}, []
    # If the bond cannot hold the wanted level, it may hold one of its ties.
    is_stuck = last.pair.has_stalled() and ranking.error(last) > tol
    for spare in spares:
        # While moves may still find a better level, only those that seem ahead matter.
        if is_walking and ranking.key(spare.pair.value) > ranking.border:
            continue
        place, lead = ranking.place(spare), abs(ranking.key(spare.pair.value) - ranking.border)
        if place is Place.TIED and is_stuck and ranking.error(spare) > tol:
            ties.append(spare)
        elif place is Place.OPEN and ranking.others is None and not spare.has_failed_to_settle:
            tolerances[spare] = tol if lead <= tol else 0.9 * lead / order.CERTAIN
            ties += [spare] * (spare.is_refined and lead <= ranking.tie_width)
    # The least entangled one is the likeliest to get there.
    ties.sort(key=lambda spare: spare.roughness)
    return dict.fromkeys(ties[:1], tol) | {x: own for x, own in tolerances.items() if x not in ties[1:]}


def _cap_for_gap(spare: Candidate, ranking: Ranking) -> float:
    """The residual below which its distance from a wanted level would count as a gap, where one is needed, and below
    which it would no longer blur that level."""
    caps = [math.inf, *(level.pair.residual for level in ranking.wanted if ranking.is_blurred_by(level, spare))]
    tol = ranking.tolerances.value
    for level in ranking.wanted:
        apart = abs(spare.pair.value - level.pair.value)
        if (
            ranking.bounds_gap(spare, level)
            and tol < apart <= ranking.horizon(level)
            and not gaps.is_resolved_gap(apart, spare.pair.right.residual)
        ):
            wide = CLOSE * level.pair.overlap**0.5
            if apart > CLOSE or not any(gap.width > wide and gap.spread < math.inf for gap in ranking.gaps(level)):
                caps.append(0.8 * apart / gaps.CLEAR_OF_RESIDUALS)
    return min(caps)


def _kept_clear(level: Candidate, demands: Demands, ranking: Ranking, is_searching: bool) -> Demands:
    place = ranking.levels.index(level)
    # A vague one can get ahead of a level that its start was kept clear of, and would then slide on to it.
    overtaken = [x for x in ranking.levels[place:] if x.number in level.clear_of and _is_vague_beside(level, x)]
    earlier = [x.pair for x in ranking.levels[:place] + overtaken if _must_avoid(level, x, ranking)]
    is_capped = level.pair.residual > order.SETTLED and (is_searching or level not in ranking.wanted)
    return replace(
        demands,
        earlier=earlier,
        weight=_weight(level, ranking) if earlier else 0.0,
        descends=ranking.descends,
        bond_cap=_UNSETTLED_BOND if is_capped else None,
    )


def _weight(level: Candidate, ranking: Ranking) -> float:
    """Where overlaps are small, the full weight can keep a vector from settling. So before a spare that has to tell
    the gap is given up, it tries the spectrum's radius, which is enough for corrections that stay near their target."""
    tells_gap = level.beyond and level not in ranking.wanted and not ranking.descends
    is_late = any(residual > order.SETTLED for residual in level.pair.residuals[order.PATIENCE - 2 :])
    return math.sqrt(ranking.operator.length) if tells_gap and is_late else ranking.weight


def _is_vague_beside(level: Candidate, other: Candidate) -> bool:
    return level.pair.residual > order.CERTAIN * other.pair.residual


def _must_avoid(level: Candidate, other: Candidate, ranking: Ranking) -> bool:
    """Corrections stay with their own level, unless another one is close. Sweeps that descend do not."""
    if not (other.is_refined or ranking.operator.is_one_sided):
        return False
    apart = abs(level.pair.value - other.pair.value)
    # Sliding on to the other one costs their distance times the sine of their angle, which a residual may hide.
    sine = math.sqrt(max(1 - level.weight_in(other), 0.0)) if level.was_kept_from(other) else 1.0
    is_near = apart <= CLOSE or apart * sine <= level.pair.right.residual
    is_below = other in ranking.wanted or other.pair.value.real < level.pair.value.real
    if not (is_near or (ranking.descends and is_below)):
        return False
    # One that looks like the other may be the other, which has to show.
    return ranking.others is not None or level.was_kept_from(other) or level.weight_in(other) < 1 - SAME_LEVEL


def _cap_for_later_ones(level: Candidate, ranking: Ranking) -> float:
    """Deflation hands a level's residual on to those behind it, and so can hold them up."""
    if ranking.operator.frame.hermitian:
        return math.inf
    later = [x for x in ranking.wanted[ranking.levels.index(level) + 1 :] if _must_avoid(x, level, ranking)]
    return min((x.refinement.stuck_short_of(ranking.tolerances, ranking.gaps(x)) for x in later), default=math.inf)
