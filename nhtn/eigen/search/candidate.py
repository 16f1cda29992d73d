"""One level on its way from a start to a verdict."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from ...networks import measures
from ...networks.state import State
from ...transforms.framed import FramedOperator
from ..progress import SavedLevel
from ..refine.eigenpair import Eigenpair
from ..refine.refinement import Refinement
from ..verdict import errors, order
from ..verdict.errors import Gap
from ..verdict.evidence import UNMOVED
from .rough_solve import FILTER, HOLD, LEAN, RoughSolve

RoughSolves = Callable[[Eigenpair, str | None, float], RoughSolve]


class Candidate:
    """A rough solve, and then as much refinement as its place calls for.

    `number` is that of the start that it came from, and `clear_of` holds those of the levels that it was kept clear of.
    `beyond` holds those of the levels whose gap it tells: a random start that was kept clear of them ended here.
    """

    def __init__(self, number: int, origin: str, rough: RoughSolve, clear_of: Sequence[int] = ()) -> None:
        self.number, self.origin, self.rough, self.clear_of = number, origin, rough, list(clear_of)
        self.beyond: list[int] = []
        self.pair, self.refinement = rough.pair, Refinement(rough.pair)

    @classmethod
    def restored(
        cls, operator: FramedOperator, saved: SavedLevel, max_bond: int, rough_solve: RoughSolves
    ) -> Candidate:
        series, stage = saved.series, saved.stage if saved.stage in (LEAN, FILTER, HOLD) else None
        rough = rough_solve(Eigenpair.restored(operator, saved, max_bond), stage, *series.get("tilt", [0.0]))
        (rough.sweeps,), rough.changes = series.get("sweeps", [0]), list(series.get("change", [1.0]))
        (rough.kept,) = series.get("kept", [1.0])
        rough.exact_error = next(iter(series.get("exact_error", [])), None)
        candidate = cls(series["start"][0], saved.origin, rough, series.get("clear_of", []))
        candidate.refinement = Refinement.restored(rough.pair, saved)
        candidate.beyond = list(series.get("beyond", []))
        return candidate

    def saved(self) -> SavedLevel:
        rough = self.rough
        figures: dict[str, list[Any]] = {
            "start": [self.number],
            "tilt": [rough.tilt],
            "sweeps": [rough.sweeps],
            "change": rough.changes,
            "kept": [rough.kept],
            "exact_error": [rough.exact_error] if rough.exact_error else [],
        }
        return self.refinement.saved(self.origin, rough.stage, clear_of=self.clear_of, beyond=self.beyond, **figures)

    @property
    def is_refined(self) -> bool:
        return bool(self.pair.residuals)

    @property
    def is_exact(self) -> bool:
        return bool(self.rough.exact_error) and not self.is_refined

    @property
    def roughness(self) -> float:
        """The residual at the bond of a rough solve, which grows with the entanglement."""
        return self.pair.right.residuals[0]

    @property
    def has_failed_to_settle(self) -> bool:
        return len(self.pair.residuals) >= order.PATIENCE and self.pair.residual > order.SETTLED

    @property
    def can_be_avoided(self) -> bool:
        """That takes its left vector."""
        pair = self.pair
        is_known = self.is_refined and (pair.residual < order.SETTLED or len(pair.residuals) >= order.PATIENCE)
        return pair.operator.is_one_sided or is_known or self.is_exact

    def value_error(self, gaps: Sequence[Gap]) -> float:
        if self.is_refined:
            return errors.value_error(self.pair.figures, gaps)
        return self.rough.error + errors.rounding(self.pair.figures)

    def weight_in(self, other: Candidate) -> float:
        return abs(measures.overlap(self.pair.right.state, other.pair.right.state)) ** 2

    def makes_up(self, state: State, share: float) -> bool:
        """Whether `state` is mostly this level. The right vectors of different levels can be all but parallel, so the
        left vector, which is blind to the others, has to see as much of it as the right one does, once it is known."""
        right, left = self.pair.right.state, self.pair.left_state
        if abs(amplitude := measures.overlap(right, state)) ** 2 <= share:
            return False
        if not self.can_be_avoided:
            return True
        expected = amplitude * measures.overlap(left, right)
        return abs(measures.overlap(left, state) - expected) ** 2 < (1 - share) * abs(expected) ** 2

    def was_kept_from(self, other: Candidate) -> bool:
        return other.number in self.clear_of or self.number in other.clear_of

    def has_fallen_on(self, level: Candidate) -> bool:
        """Whether it is `level` itself, although deflated against it, as when a local problem has nowhere else to go.

        At an exceptional point two levels do share a vector. The squared overlap is then as small as the residuals.
        """
        residuals = self.pair.right.residual + level.pair.right.residual
        is_regular = level.can_be_avoided and level.pair.overlap**2 > order.CERTAIN * residuals
        return is_regular and level.makes_up(self.pair.right.state, UNMOVED)
