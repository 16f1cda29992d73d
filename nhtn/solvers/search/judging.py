"""What a search can say of its wanted levels, given their rivals."""

from __future__ import annotations

import itertools

from ...networks import measures
from ..refine.answer import Answer
from ..refine.vector import SweptVector
from ..verdict import messages, order
from .candidate import Candidate
from .ranking import Ranking

_Vectors = list[tuple[SweptVector, float]]


def judge(ranking: Ranking, is_complete: bool) -> list[Answer]:
    tol, answers = ranking.tolerances.value, []
    vectors = [c.refinement.vectors(ranking.tolerances.vectors, ranking.gaps(c)) for c in ranking.wanted]
    for candidate, own in zip(ranking.wanted, vectors):
        pair, error, doubt, coalesced = candidate.pair, ranking.error(candidate), "", False
        for other, theirs in zip(ranking.placed, itertools.chain(vectors, itertools.repeat([]))):
            if other is candidate or ranking.is_outclassed(other):
                continue
            apart, blur = abs(other.pair.value - pair.value), ranking.error(candidate) + ranking.error(other)
            lead = ranking.key(other) - ranking.key(candidate)
            if order.may_coincide(apart, blur, max(pair.right.residual, other.pair.right.residual), tol):
                coalesced |= _share_a_vector(candidate, other, own, theirs)
            elif apart > error and order.is_too_close_to_call(
                pair.value, other.pair.value, lead, blur, other.pair.residual, tol
            ):
                error, doubt = apart, messages.TOO_CLOSE_TO_CALL
        if not is_complete:
            error, doubt = max(error, 1.0), messages.SEARCH_UNFINISHED
        pair_error = max(e for _, e in candidate.refinement.pair_errors(ranking.gaps(candidate)))
        answers.append(Answer(pair, pair.value, error, own, pair_error, doubt, coalesced))
    return answers


def _share_a_vector(first: Candidate, second: Candidate, own: _Vectors, theirs: _Vectors) -> bool:
    # A capped gauge hides a Jordan block, which shows again in the user's frame.
    return measures.distance(first.pair.right.state, second.pair.right.state) < order.SAME_VECTOR or any(
        order.is_same_vector(measures.distance(a.state, b.state), error_a + error_b)
        for (a, error_a), (b, error_b) in zip(own[:1], theirs)
    )
