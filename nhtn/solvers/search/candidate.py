"""One level on its way from a start to a verdict."""

from __future__ import annotations

from collections.abc import Sequence

from numpy.random import Generator

from ...files.records import SavedLevel
from ...sweeps.two_site import Deflation
from ...transforms.framed import FramedOperator
from ..refine.eigenpair import Eigenpair
from ..refine.refinement import GVMPS, Demands, Refinement
from ..verdict import errors
from ..verdict.errors import Gap
from .rough_solve import SCOUT, SETTLE, RoughSolve


class Candidate:
    """A rough solve, and then as much refinement as its place calls for. `birth` numbers them as they began."""

    def __init__(self, birth: int, pair: Eigenpair, origin: str, point: complex | None) -> None:
        self.birth, self.pair = birth, pair
        self.rough, self.refinement = RoughSolve(pair, origin, point), Refinement(pair)

    @classmethod
    def restored(
        cls, operator: FramedOperator, saved: SavedLevel, max_bond: int, point: complex | None, birth: int
    ) -> Candidate:
        pair = Eigenpair.restored(operator, saved, max_bond)
        candidate = cls(saved.series.get("start", [birth])[0], pair, saved.origin, point)
        rough, candidate.refinement = candidate.rough, Refinement.restored(pair, saved)
        rough.changes, rough.reach = saved.series.get("change", []), saved.series.get("reach", [0.0])[0]
        rough.is_settled, rough.is_done = saved.stage != SCOUT, saved.stage not in (SCOUT, SETTLE)
        return candidate

    def saved(self) -> SavedLevel:
        rough = self.rough
        stage = None if rough.is_done else SETTLE if rough.is_settled else SCOUT
        return self.refinement.saved(rough.origin, stage, start=[self.birth], change=rough.changes, reach=[rough.reach])

    def value_error(self, gaps: Sequence[Gap]) -> float:
        if not self.pair.trail:
            return self.rough.error + errors.rounding(self.pair.figures)
        return errors.value_error(self.pair.figures, gaps)

    def next_stage(self, demands: Demands, is_wanted: bool) -> str | None:
        pair = self.pair
        if not self.rough.is_done:
            return SCOUT
        if not pair.trail:
            is_sharp = max(pair.right.residual, pair.left_vector.residual) <= demands.residual_cap
            if is_sharp and not is_wanted and self.value_error(demands.gaps) <= demands.tolerances.value:
                return None
            if self.rough.point is not None and pair.right.residual >= 1e-9:
                return GVMPS
        return self.refinement.next_stage(demands)

    def advance(self, stage: str, demands: Demands, rng: Generator) -> None:
        if stage == SCOUT:
            deflation = Deflation([other.left_state for other in demands.earlier], demands.weight)
            self.rough.advance(deflation, demands.tolerances.value, rng)
        else:
            self.refinement.advance(stage, demands, rng)
