"""Taking a roughly known eigenpair to its tolerances, and its vectors to the user's frame."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from numpy.random import Generator

from ...files.records import SavedLevel, SavedVector
from ...sweeps.two_site import Deflation
from ..verdict import errors
from ..verdict.errors import Gap
from ..verdict.tolerances import Tolerances, least_residual
from .eigenpair import Eigenpair
from .user_frame import UserFrameVector
from .vector import SweptVector

REFINE, GVMPS, HVMPS = "refine", "gvmps", "hvmps"
# A mapped vector gains about two digits for every three of its source.
_MAPPING_LAG = 1.5
# The penalty on the companion's avoided states. Gaps count as at most one, so it need only exceed that.
_COMPANION_WEIGHT = 4.0


@dataclass(frozen=True)
class Demands:
    """What is asked of an eigenpair now. It must stay clear of the `earlier` ones, which `weight` moves away.
    Later ones must stay clear of it, for which they need both its vectors with a residual of at most `residual_cap`.
    It `descends` if it is the lowest level, past the earlier ones, of a Hermitian operator.
    """

    tolerances: Tolerances
    gaps: Sequence[Gap]
    earlier: Sequence[Eigenpair] = ()
    weight: float = 0.0
    residual_cap: float = math.inf
    bond_cap: int | None = None
    descends: bool = False
    may_use_companion: bool = True


class Refinement:
    """Sweeps of the operator itself are cheap and come first. Where they stall short of the goal, GVMPS takes over,
    and HVMPS polishes a vector that the gauge has spoiled.
    """

    def __init__(self, pair: Eigenpair, stage: str = REFINE) -> None:
        self.pair, self.stage = pair, stage
        self.images: list[UserFrameVector] = []

    @classmethod
    def restored(cls, pair: Eigenpair, saved: SavedLevel) -> Refinement:
        refinement = cls(pair, GVMPS if saved.stage == GVMPS else REFINE)
        for role in "right", "left":
            if f"mapped_{role}" in saved.vectors:
                refinement.images.append(UserFrameVector(pair, role == "left"))
                refinement.images[-1].restore(saved)
        return refinement

    def saved(self, origin: str, stage: str | None = None, **series: list[Any]) -> SavedLevel:
        vectors: dict[str, SavedVector] = {}
        for more_vectors, more_series in (image.saved() for image in self.images):
            vectors, series = vectors | more_vectors, series | more_series
        return self.pair.saved(origin, stage or self.stage, vectors, **series)

    def pair_errors(self, gaps: Sequence[Gap]) -> list[tuple[SweptVector, float]]:
        """The right and the left vector in the solver's frame."""
        return [(vector, errors.state_error(vector, gaps)) for vector in (self.pair.right, self.pair.left_vector)]

    def vectors(self, count: int, gaps: Sequence[Gap]) -> list[tuple[SweptVector, float]]:
        """The first `count` of them, in the user's frame."""
        balanced = self.pair_errors(gaps)[:count]
        if not self.pair.operator.frame.gauge:
            return balanced
        images = self.images if len(self.images) == count else self._mapped([], count)
        best = [image.best() for image in images]
        return [
            (vector, error if vector is image.polished else max(error, own))
            for image, (vector, error), (_, own) in zip(images, best, balanced)
        ]

    def _mapped(self, images: list[UserFrameVector], count: int) -> list[UserFrameVector]:
        images = images or [UserFrameVector(self.pair, is_left) for is_left in (False, True)[:count]]
        for image in images:
            image.update()
        return images

    def next_stage(self, demands: Demands) -> str | None:
        """The kind of sweep that it needs, if any would help."""
        pair, tolerances = self.pair, demands.tolerances
        if not pair.trail:
            return self.stage
        value_met = errors.value_error(pair.figures, demands.gaps) <= tolerances.value
        value_met &= max(pair.right.residual, pair.left_vector.residual) <= demands.residual_cap
        own_errors = self.pair_errors(demands.gaps)[: tolerances.vectors]
        if not (value_met and all(error <= tolerances.state for _, error in own_errors)):
            if not pair.has_stalled():
                return self.stage
            if (
                self.stage == REFINE
                and demands.may_use_companion
                and not demands.descends
                and self._companion_may_help()
            ):
                return GVMPS
        elif self._images_need_digits(tolerances):
            return self.stage
        return HVMPS if value_met and tolerances.vectors and self._polish_may_help(tolerances.state) else None

    def stuck_short_of(self, tolerances: Tolerances, gaps: Sequence[Gap]) -> float:
        """The residual that it needs, if its sweeps have slowed above that; otherwise infinity."""
        pair, goal = self.pair, self._goal(tolerances, gaps)
        vectors = pair.right, pair.left or pair.right
        return goal if any(vector.slow_sweeps and vector.residual > goal for vector in vectors) else math.inf

    def has_lost_its_image(self, state_tol: float) -> bool:
        return any(
            image.polished and not image.can_polish(state_tol) and image.best()[1] > 0.1 for image in self.images
        )

    def _goal(self, tolerances: Tolerances, gaps: Sequence[Gap]) -> float:
        state_tol = tolerances.state if tolerances.vectors else 1.0
        return errors.residual_goal(self.pair.figures, gaps, tolerances.value, state_tol)

    def _polish_may_help(self, state_tol: float) -> bool:
        """At a tiny overlap the companion's gap calls for a far smaller residual, which a full bond cannot give."""
        if not any(image.can_polish(state_tol) for image in self.images):
            return False
        return not self.pair.right.is_full or self.pair.users_overlap > errors.HEALTHY_OVERLAP

    def _companion_may_help(self) -> bool:
        """Not if the residual is what truncation or rounding leaves anyway."""
        pair = self.pair
        discarded = max(vector.discarded for vector in pair.swept_vectors())
        floor = max(
            errors.TRUNCATION_SLACK * errors.COST_OF_TRUNCATION * discarded, least_residual(pair.operator.length) ** 2
        )
        return pair.residual**2 > floor or pair.overlap < 1e-6

    @property
    def _mappings(self) -> int:
        return len(self.images[0].mapped.residuals) if self.images else 0

    def _images_need_digits(self, tolerances: Tolerances) -> bool:
        pair, right = self.pair, self.pair.right
        if not (pair.operator.frame.gauge and tolerances.vectors):
            return False
        if self._mappings < 2:
            return True
        excess = max(image.mapped_error for image in self.images) / tolerances.state
        has_digits_left = pair.residual > excess**_MAPPING_LAG * least_residual(pair.operator.length)
        within_reach = has_digits_left and not (right.is_full and excess > 100)
        stalled = pair.has_stalled() or (right.is_full and right.slow_sweeps > 0 and errors.is_stationary(right))
        return excess > 1 and (within_reach or excess < 10) and not stalled

    def advance(self, stage: str, demands: Demands, rng: Generator) -> None:
        pair, tolerances = self.pair, demands.tolerances
        if stage == HVMPS:
            for image in self.images:
                if image.can_polish(tolerances.state):
                    image.polish(demands.gaps, tolerances.state, rng)
            return
        if stage != self.stage:
            self.stage, pair.trail = stage, []
        goal = min(self._goal(tolerances, demands.gaps), demands.residual_cap)
        if not tolerances.vectors:
            self.images = []
        if self.images:
            # After one mapping only the residual is known.
            worst = max(image.mapped_error if self._mappings > 1 else image.mapped.residual for image in self.images)
            goal = min(goal, pair.residual / max(2 * worst / tolerances.state, 2) ** _MAPPING_LAG)
            goal = max(goal, least_residual(pair.operator.length))
        target = None if demands.descends else pair.target
        for vector in pair.swept_vectors():
            avoided = [other.right.state if vector.side.is_left else other.left_state for other in demands.earlier]
            if stage == REFINE:
                vector.follow(target, goal, Deflation(avoided, demands.weight), rng, demands.bond_cap)
            else:
                vector.minimise(pair.value, goal, Deflation(avoided, _COMPANION_WEIGHT), rng)
        pair.measure()
        if errors.value_error(pair.figures, demands.gaps) > tolerances.value:
            pair.measure_sensitivity()
        is_near_the_end = pair.residual < 100 * goal or pair.right.slow_sweeps or self.images
        if tolerances.vectors and pair.operator.frame.gauge and is_near_the_end:
            self.images = self._mapped(self.images, tolerances.vectors)

    def reopen(self) -> None:
        """Its figures no longer hold, so that it needs another sweep."""
        self.pair.forget_stall()
        self.pair.step, self.images = math.inf, []
