"""One level on its way from a random start to a verdict."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from ...sweeps.two_site import Deflation
from ..problem import Problem
from ..refine.eigenpair import Gap, Level, state_error
from ..refine.user_frame import HEALTHY, Image
from ..refine.vector import Track
from .rough_solve import Scout

SCOUT, REFINE, GVMPS, HVMPS = "scout", "refine", "gvmps", "hvmps"
# An image gains about two digits for every three of its source.
_IMAGE_LAG = 1.5


@dataclass(frozen=True)
class Brief:
    """What the search asks of a candidate now. `earlier` are the levels that it must stay clear of. Later ones
    must stay clear of it, for which they need both its vectors with a residual of at most `residual_cap`.
    """

    gaps: Sequence[Gap]
    tol: float
    is_wanted: bool
    earlier: Sequence[Level]
    point: complex | None
    knows_rivals: bool
    residual_cap: float


@dataclass
class Candidate:
    """Sweeps of the operator itself are cheap and come first; where they stall short of the goal, GVMPS takes over.

    `birth` numbers the candidates as they began. `mapped_at` is the sweep of the level that `images` belong to.
    """

    birth: int
    level: Level
    scout: Scout = field(default_factory=Scout)
    stage: str = SCOUT
    images: list[Image] = field(default_factory=list)
    mapped_at: int = -1
    mappings: int = 0

    def value_error(self, problem: Problem, gaps: Sequence[Gap]) -> float:
        if not self.level.trail:
            return self.scout.error(problem, self.level) + self.level.rounding(problem)
        return self.level.value_error(problem, gaps)

    def pair_errors(self, problem: Problem, gaps: Sequence[Gap]) -> list[tuple[Track, float]]:
        """The right and the left vector in the problem's frame."""
        tracks = self.level.right, self.level.left_track(problem)
        return [(track, state_error(track, gaps)) for track in tracks]

    def vectors(self, problem: Problem, gaps: Sequence[Gap]) -> list[tuple[Track, float]]:
        """Those that were asked for, in the user's frame."""
        pair = self.pair_errors(problem, gaps)[: _vector_count(problem)]
        if not problem.frame.gauge:
            return pair
        images = self.images if self.mapped_at == len(self.level.trail) else self._fresh_images(problem)
        best = [image.best() for image in images]
        return [
            (track, error if track is image.polished else max(error, own))
            for image, (track, error), (_, own) in zip(images, best, pair)
        ]

    def _fresh_images(self, problem: Problem, known: Sequence[Image] = ()) -> list[Image]:
        images = list(known) or [Image(is_left) for is_left in (False, True)[: _vector_count(problem)]]
        for image in images:
            source = self.level.left_state(problem) if image.is_left else self.level.right.state
            image.update(problem, source, self.level.value)
        return images

    def next_stage(self, problem: Problem, brief: Brief) -> str | None:
        """The kind of sweep that it needs, if any would help."""
        if not self.scout.is_done:
            return SCOUT
        level = self.level
        value_met = self.value_error(problem, brief.gaps) <= brief.tol
        if max(level.right.residual, level.left_track(problem).residual) > brief.residual_cap:
            value_met = False
        if not level.trail:
            if value_met and not brief.is_wanted:
                return None
            return REFINE if brief.point is None or level.right.residual < 1e-9 else GVMPS
        own_errors = self.pair_errors(problem, brief.gaps)[: _vector_count(problem) * brief.is_wanted]
        if not (value_met and all(error <= problem.settings.state_tol for _, error in own_errors)):
            if not level.stalled(problem):
                return self.stage
            # The companion is costly, and a stall may come from a close rival that has yet to be found.
            if self.stage == REFINE and brief.knows_rivals and self._companion_may_help(problem):
                return GVMPS
        elif brief.is_wanted and self._images_need_digits(problem):
            return self.stage
        return HVMPS if value_met and brief.is_wanted and self._polish_may_help(problem) else None

    def stuck_short_of(self, problem: Problem, gaps: Sequence[Gap]) -> float:
        """The residual that a wanted level needs, if its sweeps have slowed above it; otherwise infinity."""
        level, state_tol = self.level, problem.settings.state_tol if _vector_count(problem) else 1.0
        goal = level.residual_goal(problem, gaps, problem.tol, state_tol)
        tracks = level.right, level.left or level.right
        return goal if any(track.slow_sweeps and track.residual > goal for track in tracks) else math.inf

    def _polish_may_help(self, problem: Problem) -> bool:
        """At a tiny overlap the companion's gap calls for a far smaller residual, which a full bond cannot give."""
        if not any(image.can_polish(problem) for image in self.images):
            return False
        return self.level.right.state.bond < problem.settings.max_bond or self.level.users_overlap(problem) > HEALTHY

    def _companion_may_help(self, problem: Problem) -> bool:
        """Not if the residual is what truncation or rounding leaves anyway."""
        tracks = [track for track, _ in self.level.tracks(problem)]
        floor = max(1000 * max(track.discarded for track in tracks), problem.least_residual**2)
        return not problem.frame.hermitian and (self.level.residual**2 > floor or self.level.overlap < 1e-6)

    def has_lost_its_image(self, problem: Problem) -> bool:
        return any(image.polished and not image.can_polish(problem) and image.best()[1] > 0.1 for image in self.images)

    def _image_excess(self, problem: Problem) -> float:
        return max((image.mapped_error for image in self.images), default=1.0) / problem.settings.state_tol

    def _images_need_digits(self, problem: Problem) -> bool:
        if not (problem.frame.gauge and _vector_count(problem)):
            return False
        if self.mappings < 2:
            return True
        excess = self._image_excess(problem)
        level, at_bond_limit = self.level, self.level.right.state.bond >= problem.settings.max_bond
        has_digits_left = level.residual > excess**_IMAGE_LAG * problem.least_residual
        within_reach = has_digits_left and not (at_bond_limit and excess > 100)
        stalled = level.stalled(problem) or (at_bond_limit and level.right.gain > 0.7 and level.right.is_stationary())
        return excess > 1 and (within_reach or excess < 10) and not stalled

    def advance(self, problem: Problem, brief: Brief, stage: str) -> None:
        # Far enough that a deflated level cannot be taken for the next one.
        weight = 20 * math.sqrt(problem.length) + 5 * len(brief.earlier)
        lefts = Deflation([other.left_state(problem) for other in brief.earlier], weight)
        if stage == SCOUT:
            self.scout.advance(problem, self.level, lefts, brief.point, brief.tol)
        elif stage == HVMPS:
            for image in self.images:
                if image.can_polish(problem):
                    image.polish(problem, self.level.value, brief.gaps, self.level.users_overlap(problem))
        else:
            if stage != self.stage:
                self.stage, self.level.trail, self.mapped_at = stage, [], -1
            self._refine(problem, brief, lefts, Deflation([other.right.state for other in brief.earlier], weight))

    def _refine(self, problem: Problem, brief: Brief, lefts: Deflation, rights: Deflation) -> None:
        level, wants_vectors = self.level, brief.is_wanted and _vector_count(problem) > 0
        state_tol = problem.settings.state_tol if wants_vectors else 1.0
        goal = min(level.residual_goal(problem, brief.gaps, brief.tol, state_tol), brief.residual_cap)
        if mapped := [image.mapped for image in self.images if image.mapped]:
            # After one mapping only the residual is known.
            worst = self._image_excess(problem) if self.mappings > 1 else max(t.residual for t in mapped) / state_tol
            goal = max(min(goal, level.residual / max(2 * worst, 2) ** _IMAGE_LAG), problem.least_residual)
        for track, side in level.tracks(problem):
            deflation = rights if side.is_left else lefts
            if self.stage == REFINE:
                track.follow(problem, side, level.value, goal, deflation)
            else:
                track.minimise(problem, side, level.value, goal, Deflation(deflation.states, 4.0))
        level.measure(problem)
        is_near_the_end = level.residual < 100 * goal or level.right.slow_sweeps or self.images
        if wants_vectors and problem.frame.gauge and is_near_the_end:
            self.images, self.mapped_at = self._fresh_images(problem, self.images), len(level.trail)
            self.mappings += 1

    def reopen(self) -> None:
        """Its figures no longer hold, so that it needs another sweep."""
        self.level.reopen()
        self.level.drift, self.images, self.mappings, self.mapped_at = 1.0, [], 0, -1


def _vector_count(problem: Problem) -> int:
    return ("none", "right", "both").index(problem.settings.vectors)
