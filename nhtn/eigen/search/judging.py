"""What a search can say of a wanted level, given its rivals."""

from __future__ import annotations

from ...networks import measures
from ..refine.answer import Answer
from ..refine.vector import SweptVector
from ..verdict import order
from .candidate import Candidate
from .ranking import Ranking


def answer_for(level: Candidate, ranking: Ranking, search: str, doubt: str, error_floor: float) -> Answer:
    pair, gaps = level.pair, ranking.gaps(level)
    vectors = level.refinement.vectors(ranking.tolerances.vectors, gaps)
    pair_error = max(error for _, error in level.refinement.pair_errors(gaps))
    coalesced = any(_coalesce(level, other, vectors, ranking) for other in ranking.levels if other is not level)
    error = max(level.value_error(gaps), error_floor)
    tie_width = ranking.doubt_among_ties() if level in ranking.wanted[ranking.k - 1 :] else 0.0
    return Answer(pair, pair.value, error, vectors, pair_error, doubt, coalesced, search, tie_width)


def _coalesce(level: Candidate, other: Candidate, vectors: list[tuple[SweptVector, float]], ranking: Ranking) -> bool:
    a, b = level.pair, other.pair
    errors, residual = ranking.error(level) + ranking.error(other), max(a.right.residual, b.right.residual)
    if not order.may_coalesce(abs(a.value - b.value), errors, residual, ranking.tolerances.value):
        return False
    if measures.distance(a.right.state, b.right.state) < order.SAME_VECTOR:
        return True
    # A capped gauge hides a Jordan block, which shows again in the user's frame.
    theirs = (
        other.refinement.vectors(ranking.tolerances.vectors, ranking.gaps(other)) if other in ranking.wanted else []
    )
    return any(
        order.is_same_vector(measures.distance(first.state, second.state), first_error + second_error)
        for (first, first_error), (second, second_error) in zip(vectors[:1], theirs)
    )
