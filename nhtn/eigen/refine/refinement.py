"""Taking a roughly known eigenpair to its tolerances, and its vectors to the user's frame."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from numpy.random import Generator

from ...sweeps.two_site import Deflation
from ..progress import SavedLevel
from ..verdict import errors, magnification
from ..verdict.errors import Gap
from ..verdict.tolerances import Tolerances, least_residual
from .eigenpair import Eigenpair
from .user_frame import UserFrameVector
from .vector import SweptVector

REFINE, GVMPS, MAP = "refine", "gvmps", "map"
_INTERMEDIATES = "halfway_right", "halfway_left"
# This is the penalty on the companion's deflated states. Gaps count as at most one, so it need only exceed that.
_COMPANION_WEIGHT = 4.0


@dataclass(frozen=True)
class Demands:
    """`Demands` say what is asked of an eigenpair now. It is deflated against the `earlier` ones with `weight`.

    Both its vectors need a residual of at most `residual_cap`. It `is_variational` if it is the lowest level, past the
    earlier ones, of a Hermitian operator. Only a level that `is_final` is worth the companion, and the user's frame.
    """

    tolerances: Tolerances
    gaps: Sequence[Gap]
    earlier: Sequence[Eigenpair] = ()
    weight: float = 0.0
    residual_cap: float = math.inf
    bond_cap: int | None = None
    is_variational: bool = False
    is_final: bool = False


class Refinement:
    """Sweeps of the operator itself are cheap and come first. Where they stall short of the goal, GVMPS takes over.
    Last, sweeps mend the `images` of its vectors where the gauge has spoiled them.
    """

    def __init__(self, pair: Eigenpair, stage: str = REFINE) -> None:
        self.pair, self.stage = pair, stage
        self._images: dict[str, UserFrameVector] = {}

    @classmethod
    def restored(cls, pair: Eigenpair, saved: SavedLevel) -> Refinement:
        refinement = cls(pair, GVMPS if saved.stage == GVMPS else REFINE)
        for is_left, role in enumerate(_INTERMEDIATES):
            if role in saved.vectors:
                refinement._images[role] = UserFrameVector(pair, bool(is_left), saved.vectors[role])
        return refinement

    def saved(self, **series: list[Any]) -> SavedLevel:
        vectors = {role: vector for role, image in self._images.items() if (vector := image.saved())}
        return self.pair.saved(self.stage, vectors, **series)

    def pair_errors(self, gaps: Sequence[Gap]) -> list[tuple[SweptVector, float]]:
        """Return the right and the left vector in the solver's frame, each with its error."""
        return [(vector, errors.state_error(vector, gaps)) for vector in (self.pair.right, self.pair.left_vector)]

    def vectors(self, count: int, gaps: Sequence[Gap]) -> list[tuple[SweptVector, float]]:
        """Return the first `count` of those, in the user's frame."""
        if not self.pair.operator.frame.gauge:
            return self.pair_errors(gaps)[:count]
        return [(image.mapped, image.error(gaps)) for image in self.images(count)]

    def images(self, count: int) -> list[UserFrameVector]:
        roles = _INTERMEDIATES[: count if self.pair.operator.frame.gauge else 0]
        for is_left, role in enumerate(roles):
            self._images[role] = self._images.get(role) or UserFrameVector(self.pair, bool(is_left))
        return [self._images[role] for role in roles]

    def next_stage(self, demands: Demands) -> str | None:
        """Return the kind of sweep that it needs, if any would help."""
        pair, tolerances = self.pair, demands.tolerances
        if not pair.residuals:
            return self.stage
        value_met = errors.value_error(pair.figures, demands.gaps) <= tolerances.value
        value_met &= max(pair.right.residual, pair.left_vector.residual) <= demands.residual_cap
        own_error = max((error for _, error in self.pair_errors(demands.gaps)[: tolerances.vectors]), default=0.0)
        if not (value_met and own_error <= tolerances.state):
            if not pair.has_stalled():
                return self.stage
            may_switch = self.stage == REFINE and demands.is_final and not demands.is_variational
            if may_switch and self._companion_may_help():
                return GVMPS
        return MAP if demands.is_final and own_error < magnification.LARGEST_MOTION and self._spoiled(demands) else None

    def _spoiled(self, demands: Demands) -> list[UserFrameVector]:
        """Return the images that sweeps may still mend."""
        images, tol = self.images(demands.tolerances.vectors), demands.tolerances.state
        return [image for image in images if image.error(demands.gaps) > tol and not image.has_stalled()]

    def has_lost_its_image(self, state_tol: float, gaps: Sequence[Gap]) -> bool:
        """Return whether sweeps have failed to mend a vector in the user's frame, with bond to spare."""
        images = self._images.values()
        return any(x.has_stalled() and not x.mapped.is_full and x.error(gaps) > state_tol for x in images)

    def _goal(self, tolerances: Tolerances, gaps: Sequence[Gap]) -> float:
        state_tol = tolerances.state if tolerances.vectors else 1.0
        return errors.residual_goal(self.pair.figures, gaps, tolerances.value, state_tol)

    def _companion_may_help(self) -> bool:
        """The companion cannot help if the residual is what truncation or rounding leaves anyway."""
        pair = self.pair
        discarded = max(vector.discarded for vector in pair.swept_vectors())
        floor = max(
            errors.TRUNCATION_SLACK * errors.COST_OF_TRUNCATION * discarded, least_residual(pair.operator.length) ** 2
        )
        return pair.residual**2 > floor or pair.overlap < 1e-6

    def advance(self, stage: str, demands: Demands, rng: Generator) -> None:
        pair, tolerances = self.pair, demands.tolerances
        if stage == MAP:
            pair.free_environments()
            for image in self._spoiled(demands):
                image.sweep(demands.gaps, tolerances.state, rng)
            return
        if stage != self.stage:
            self.stage, pair.residuals = stage, []
        goal = min(self._goal(tolerances, demands.gaps), demands.residual_cap)
        target = None if demands.is_variational else pair.target
        for vector in pair.swept_vectors():
            deflated = [other.right.state if vector.side.is_left else other.left_state for other in demands.earlier]
            if stage == REFINE:
                vector.sweep_operator(target, goal, Deflation(deflated, demands.weight), rng, demands.bond_cap)
            else:
                vector.sweep_companion(pair.value, goal, Deflation(deflated, _COMPANION_WEIGHT), rng)
        lowest_nearby = pair.value.real - pair.residual
        pair.measure()
        if demands.is_variational and pair.value.real < lowest_nearby:
            # It has left the level that it was near, so its residuals there say nothing of a stall.
            pair.forget_stall()
        if errors.value_error(pair.figures, demands.gaps) > tolerances.value:
            pair.measure_sensitivity()

    def free_environments(self) -> None:
        self.pair.free_environments()
        for image in self._images.values():
            image.free_environments()

    def reopen(self) -> None:
        """Its figures no longer hold, so that it needs another sweep."""
        self.pair.forget_stall()
        self.pair.step, self._images = math.inf, {}
