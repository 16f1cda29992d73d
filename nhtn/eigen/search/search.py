"""The search for the first k levels. In each sweep, levels are found, refined and ranked side by side."""

from __future__ import annotations

from dataclasses import replace
from typing import Protocol

from numpy.random import Generator

from ..progress import Progress
from ..refine.answer import Answer
from ..refine.eigenpair import Eigenpair
from ..refine.refinement import Demands
from .candidate import Candidate
from .demands import all_demands
from .judging import answer_for
from .ranking import Ranking

SCOUT = "scout"


class Finder(Protocol):
    """Fills a ranking with roughly known levels. `running` holds those that are not there yet."""

    method: str
    ranking: Ranking
    running: list[Candidate]

    def is_finished(self) -> bool: ...

    def sweep(self, rng: Generator) -> bool:
        """Whether any vector was swept."""

    def is_about_to_improve(self) -> bool:
        """Whether the wanted levels are expected to be overtaken, so that refining them would be wasted."""

    def is_walking(self) -> bool:
        """Whether moves are under way, or about to be."""

    def expects_gap(self) -> bool:
        """Whether it has yet to find the level that tells their gap."""

    def merge_twins(self, swept: list[Candidate]) -> None: ...

    def evidence(self) -> tuple[str, str]:
        """`Result.search`, and what is missing if that is "unconfirmed"."""

    def error_floor(self, level: Candidate) -> float:
        """What it knows of the level's error, apart from the residual."""

    def progress(self) -> Progress: ...

    def restore(self, progress: Progress) -> None: ...


class Search:
    def __init__(self, finder: Finder) -> None:
        self.ranking, self.finder = finder.ranking, finder

    def progress(self) -> Progress:
        return self.finder.progress()

    def restore(self, progress: Progress) -> None:
        self.finder.restore(progress)
        self.ranking.weigh_close_pairs(None)

    def reopen(self) -> None:
        for level in self.ranking.levels:
            level.refinement.reopen()

    def _jobs(self) -> list[tuple[Candidate, str, Demands]]:
        """The levels that need a sweep of refinement, and its kind."""
        if self.finder.is_about_to_improve():
            return []
        ranking, is_searching, is_walking = self.ranking, bool(self.finder.running), self.finder.is_walking()
        wishes = all_demands(ranking, self.finder.expects_gap(), is_searching, is_walking)
        stages = {x: stage for x in ranking.levels if x in wishes and (stage := x.refinement.next_stage(wishes[x]))}
        # Heavy spares wait for all other work, which may find a lighter tie, and so make their costly sweeps needless.
        heavy = ranking.heavy_spares()
        if (urgent := {x: stage for x, stage in stages.items() if x not in heavy}) or is_searching or is_walking:
            stages = urgent
        for level in ranking.levels:
            if level not in stages:
                level.refinement.free_environments()
        return [(level, stage, wishes[level]) for level, stage in stages.items()]

    def is_finished(self) -> bool:
        return self.finder.is_finished() and not self._jobs()

    def sweep(self, rng: Generator) -> str:
        ranking, known = self.ranking, list(self.ranking.levels)
        self.finder.sweep(rng)
        jobs = [job for job in self._jobs() if job[0] in known]
        for level, stage, demands in jobs:
            level.refinement.advance(stage, demands, rng)
        self.finder.merge_twins([level for level, _, _ in jobs])
        ranking.weigh_close_pairs(rng)
        ranking.reorder()
        return jobs[0][1] if jobs else SCOUT

    def estimate(self, level: Candidate | None = None) -> tuple[Eigenpair, complex, float]:
        level = level or (self.ranking.levels or self.finder.running)[0]
        return level.pair, level.pair.value, level.value_error(self.ranking.gaps(level))

    def answers(self) -> list[Answer]:
        search, doubt = self.finder.evidence()
        levels = self.ranking.wanted or self.finder.running[:1]
        answers = (answer_for(level, self.ranking, search, doubt, self.finder.error_floor(level)) for level in levels)
        return [replace(answer, method=self.finder.method) for answer in answers]
