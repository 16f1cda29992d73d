"""What every way of finding levels shares: it does the first job that is due, and answers from its pool."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

from numpy.random import Generator

from ...networks import measures
from ...runs.settings import MPS
from ..progress import Progress
from ..refine.answer import Answer
from ..refine.eigenpair import Eigenpair
from ..refine.vector import SweptVector
from ..verdict import order
from .level import Level
from .pool import Place, Pool
from .refining import Job

SCOUT = "scout"


class Phases:
    """This is an `Algorithm`. Each sweep belongs to the earliest phase that has a job, so that a later phase which
    upsets an earlier one, as by finding a better level, makes that run again. Phases read only the pool, and so a
    checkpoint needs nothing more."""

    method = MPS

    def __init__(self, pool: Pool, max_bond: int) -> None:
        self.pool, self.max_bond = pool, max_bond

    def phases(self) -> Iterator[Job | None]:
        """Yield the job of each phase in turn, or None if that phase is through."""
        raise NotImplementedError

    def evidence(self) -> tuple[str, str]:
        """Return `Result.search`, and what is missing if that is "unconfirmed"."""
        raise NotImplementedError

    def progress(self) -> Progress:
        raise NotImplementedError

    def restore(self, progress: Progress) -> None:
        raise NotImplementedError

    def leading(self) -> list[Level]:
        """Return the levels to report now."""
        return self.pool.wanted

    def value_error(self, level: Level) -> float:
        return level.value_error(self.pool.neighbours.gaps(level))

    @cached_property
    def _job(self) -> Job | None:
        return next(filter(None, self.phases()), None)

    def is_finished(self) -> bool:
        return self._job is None

    def sweep(self, rng: Generator) -> str:
        job = self._job
        assert job
        del self._job
        return job(rng)

    def reopen(self) -> None:
        for level in self.pool.levels:
            level.refinement.reopen()
        self.pool.update([])

    def estimate(self) -> tuple[Eigenpair, complex, float]:
        level = self.leading()[0]
        return level.pair, level.pair.value, self.value_error(level)

    def answers(self) -> list[Answer]:
        evidence = self.evidence()
        return [self.answer(level, *evidence) for level in self.leading()]

    def answer(self, level: Level, search: str, doubt: str) -> Answer:
        pool, gaps = self.pool, self.pool.neighbours.gaps(level)
        vectors = level.refinement.vectors(pool.tolerances.vectors, gaps)
        pair_error = max(error for _, error in level.refinement.pair_errors(gaps))
        coalesced = any(self._coalesce(level, other, vectors) for other in pool.levels if other is not level)
        width = self._width_of_ties() if level in pool.wanted[pool.k - 1 :] else 0.0
        value, error = level.pair.value, self.value_error(level)
        return Answer(level.pair, value, error, vectors, pair_error, doubt, coalesced, search, width, self.method)

    def _width_of_ties(self) -> float:
        """Return how far ahead of the last wanted level a tie may lie that has not been resolved to `tol`, or zero."""
        pool, tol = self.pool, self.pool.tolerances.value
        vague = [x for x in pool.extras if pool.error(x) > tol and pool.place(x) is Place.TIED]
        return pool.tie_width if pool.tie_width > tol and vague else 0.0

    def _coalesce(self, level: Level, other: Level, vectors: list[tuple[SweptVector, float]]) -> bool:
        pool, a, b = self.pool, level.pair, other.pair
        errors, residual = pool.error(level) + pool.error(other), max(a.right.residual, b.right.residual)
        if not order.may_coalesce(abs(a.value - b.value), errors, residual, pool.tolerances.value):
            return False
        if measures.distance(a.right.state, b.right.state) < order.SAME_VECTOR:
            return True
        if not (vectors and other in pool.wanted):
            return False
        # A capped gauge hides a Jordan block, which shows again in the user's frame.
        (ours, our_error), (theirs, their_error) = (
            vectors[0],
            other.refinement.vectors(1, pool.neighbours.gaps(other))[0],
        )
        return order.is_same_vector(measures.distance(ours.state, theirs.state), our_error + their_error)
