"""What a search can say of its wanted levels, given their rivals."""

from __future__ import annotations

import itertools

from ...networks import measures
from ..problem import Problem
from ..refine.close_pair import CLOSE
from ..refine.vector import Track
from ..verdict.messages import Finding
from .candidate import Candidate
from .ranking import ROUGH, UNRESOLVED, Ranking

_Vectors = list[tuple[Track, float]]


def judge(problem: Problem, ranking: Ranking, is_complete: bool) -> list[Finding]:
    wanted = ranking.candidates[: problem.settings.k]
    vectors = [candidate.vectors(problem, ranking.gaps(problem, candidate)) for candidate in wanted]
    findings = []
    for candidate, own in zip(wanted, vectors):
        level, error, doubt, coalesced = candidate.level, ranking.error(problem, candidate), "", False
        for other, theirs in zip(ranking.placed, itertools.chain(vectors, itertools.repeat([]))):
            if other is candidate or ranking.is_outclassed(problem, other):
                continue
            apart = abs(other.level.value - level.value)
            blur = ranking.error(problem, candidate) + ranking.error(problem, other)
            if apart <= 10 * blur + problem.tol and max(level.right.residual, other.level.right.residual) < CLOSE:
                coalesced |= _share_a_vector(candidate, other, own, theirs)
            elif apart > error and _is_too_close_to_call(problem, ranking, candidate, other, blur):
                error, doubt = apart, "Another level is too close to it in the order to tell which is first."
        if not is_complete:
            error, doubt = max(error, 1.0), "The search for other levels did not finish, so it may be the wrong one."
        pair_error = max(e for _, e in candidate.pair_errors(problem, ranking.gaps(problem, candidate)))
        findings.append(Finding(level, level.value, error, own, pair_error, doubt, coalesced))
    return findings


def _share_a_vector(first: Candidate, second: Candidate, own: _Vectors, theirs: _Vectors) -> bool:
    # A capped gauge hides a Jordan block, which shows again in the user's frame.
    return measures.distance(first.level.right.state, second.level.right.state) < 0.01 or any(
        measures.distance(a.state, b.state) < 10 * (error_a + error_b) + 1e-7 < 0.01
        for (a, error_a), (b, error_b) in zip(own[:1], theirs)
    )


def _is_too_close_to_call(problem: Problem, ranking: Ranking, holder: Candidate, rival: Candidate, blur: float) -> bool:
    x, y, lead = holder.level.value, rival.level.value, ranking.key(rival) - ranking.key(holder)
    are_conjugates = abs(x - y.conjugate()) < min(blur, abs(x - y) / 10)
    is_blurred = blur > max(UNRESOLVED, 3 * problem.tol, abs(lead))
    # A start that never settled on a level, and ended behind, has simply failed to find a better one.
    has_failed = rival.level.residual > ROUGH and lead > 0
    return is_blurred and not (are_conjugates or has_failed)
