"""One level on its way from a random start to a verdict."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from ..networks.two_site import Deflation
from .image import HEALTHY, Image
from .level import Gap, Level, state_error
from .problem import Problem
from .scout import Scout
from .track import Track

SCOUT, REFINE, GVMPS, HVMPS = "scout", "refine", "gvmps", "hvmps"


@dataclass(frozen=True)
class Brief:
    """What the search asks of a candidate now. `earlier` are the levels that it must stay clear of."""

    gaps: Sequence[Gap]
    tol: float
    is_wanted: bool
    earlier: Sequence[Level]
    point: complex | None


@dataclass
class Candidate:
    """Sweeps of the operator itself are cheap and come first; where they stall short of the goal, GVMPS takes over."""

    birth: int
    level: Level
    scout: Scout = field(default_factory=Scout)
    stage: str = SCOUT
    images: list[Image] = field(default_factory=list)
    mapped_at: int = -1
    image_trail: list[float] = field(default_factory=list)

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
            image.update(
                problem, self.level.left_state(problem) if image.is_left else self.level.right.state, self.level.value
            )
        return images

    def next_stage(self, problem: Problem, brief: Brief) -> str | None:
        """The kind of sweep that it needs, if any would help."""
        if not self.scout.is_done:
            return SCOUT
        level = self.level
        value_met = self.value_error(problem, brief.gaps) <= brief.tol
        if not level.trail:
            if value_met and not brief.is_wanted:
                return None
            return REFINE if brief.point is None or level.right.residual < 1e-9 else GVMPS
        own_errors = self.pair_errors(problem, brief.gaps)[: _vector_count(problem) * brief.is_wanted]
        if not (value_met and all(error <= problem.settings.state_tol for _, error in own_errors)):
            if not level.stalled(problem):
                return self.stage
            if self.stage == REFINE and self._companion_may_help(problem, brief):
                return GVMPS
        elif brief.is_wanted and self._images_need_digits(problem):
            return self.stage
        return HVMPS if value_met and brief.is_wanted and self._polish_may_help(problem) else None

    def _polish_may_help(self, problem: Problem) -> bool:
        """At a tiny overlap the companion's gap calls for a far smaller residual, which a full bond cannot give."""
        if not any(image.can_polish(problem) for image in self.images):
            return False
        return self.level.right.state.bond < problem.settings.max_bond or self.level.users_overlap(problem) > HEALTHY

    def _companion_may_help(self, problem: Problem, brief: Brief) -> bool:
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
        if len(self.image_trail) < 2:
            return True
        excess = self._image_excess(problem)
        level, at_bond_limit = self.level, self.level.right.state.bond >= problem.settings.max_bond
        # An image gains about two digits for every three of its source.
        within_reach = level.residual > excess**1.5 * problem.least_residual and not (at_bond_limit and excess > 100)
        stalled = level.stalled(problem) or (at_bond_limit and level.right.gain > 0.7 and level.right.is_stationary())
        return excess > 1 and (within_reach or excess < 10) and not stalled

    def advance(self, problem: Problem, brief: Brief, stage: str) -> None:
        level = self.level
        if stage == HVMPS:
            for image in self.images:
                if image.can_polish(problem):
                    image.polish(problem, level.value, brief.gaps, level.users_overlap(problem))
            return
        weight = 20 * math.sqrt(problem.length) + 5 * len(brief.earlier)
        lefts = Deflation([other.left_state(problem) for other in brief.earlier], weight)
        if stage == SCOUT:
            self.scout.advance(problem, level, lefts, brief.point, brief.tol)
            return
        if stage != self.stage:
            self.stage, level.trail, self.mapped_at = stage, [], -1
        state_tol = problem.settings.state_tol if brief.is_wanted and _vector_count(problem) else 1.0
        goal = level.residual_goal(problem, brief.gaps, brief.tol, state_tol)
        if len(self.image_trail) >= 1 and self.images[0].mapped:
            # The images' residuals fall with the source's, but more slowly.
            worst = max(
                image.mapped_error if len(self.image_trail) > 1 else image.mapped.residual for image in self.images
            )
            goal = max(
                min(goal, level.residual * min(0.5 * state_tol / (worst + 1e-300), 0.5) ** 1.5), problem.least_residual
            )
        rights = Deflation([other.right.state for other in brief.earlier], weight)
        for track, side in level.tracks(problem):
            deflation = rights if side.is_left else lefts
            if stage == REFINE:
                track.follow(problem, side, level.value, goal, deflation)
            else:
                track.minimise(problem, side, level.value, goal, Deflation(deflation.states, 4.0))
        level.measure(problem)
        if (
            state_tol < 1
            and problem.frame.gauge
            and (level.residual < 100 * goal or level.right.slow_sweeps or self.images)
        ):
            self.images, self.mapped_at = self._fresh_images(problem, self.images), len(level.trail)
            self.image_trail.append(self._image_excess(problem))

    def reopen(self) -> None:
        """Its figures no longer hold, so that it needs another sweep."""
        self.level.reopen()
        self.level.drift, self.images, self.image_trail, self.mapped_at = 1.0, [], [], -1


def _vector_count(problem: Problem) -> int:
    return ("none", "right", "both").index(problem.settings.vectors)
