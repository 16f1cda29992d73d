"""A vector of the balanced frame, taken back to the user's."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

from numpy.random import Generator

from ...files.records import SavedLevel, SavedVector
from ...networks import measures
from ...networks.state import gauged
from ...sweeps.two_site import Deflation
from ..verdict import errors
from ..verdict.errors import Gap
from ..verdict.tolerances import least_residual
from ..verdict.trends import has_stalled
from .eigenpair import Eigenpair
from .gap_probe import GapProbe
from .vector import SweptVector


class UserFrameVector:
    """One vector of `pair`. `mapped` is its product with the gauge. If that is not good enough, HVMPS makes
    `polished` of it, whose estimated error after each sweep is in `trail`.
    """

    def __init__(self, pair: Eigenpair, is_left: bool) -> None:
        plain = pair.operator.unbalanced
        self._pair, self._side = pair, plain.left if is_left else plain.right
        self.role = "left" if is_left else "right"
        self.mapped = SweptVector(self._side, pair.right.state, pair.right.max_bond)
        self._drop_polished()

    def _drop_polished(self, has_restarted: bool = False) -> None:
        self.polished: SweptVector | None = None
        self.trail: list[float] = []
        self._probe, self._has_restarted = GapProbe(self._side, self._eps), has_restarted

    def saved(self) -> tuple[dict[str, SavedVector], dict[str, list[float]]]:
        vectors = {f"mapped_{self.role}": self.mapped.saved()}
        if not self.polished:
            return vectors, {}
        vectors[f"{'restarted' if self._has_restarted else 'polished'}_{self.role}"] = self.polished.saved()
        return vectors | self._probe.saved(f"probe_{self.role}"), {f"error_{self.role}": self.trail}

    def restore(self, saved: SavedLevel) -> None:
        vectors, max_bond = saved.vectors, self.mapped.max_bond
        self.mapped = SweptVector.restored(self._side, vectors[f"mapped_{self.role}"], max_bond)
        self._has_restarted = f"restarted_{self.role}" in vectors
        if polished := vectors.get(f"restarted_{self.role}") or vectors.get(f"polished_{self.role}"):
            self.polished = SweptVector.restored(self._side, polished, max_bond)
            self.trail = saved.series[f"error_{self.role}"]
            self._probe.restore(f"probe_{self.role}", vectors, max_bond)

    @property
    def _eps(self) -> complex:
        return self._pair.operator.unbalanced_value(self._pair.value)

    def update(self) -> None:
        """Map the pair's present vector."""
        pair, gauge, is_left = self._pair, self._pair.operator.frame.gauge or [], self._side.is_left
        state, _ = gauged(pair.left_state if is_left else pair.right.state, [-x if is_left else x for x in gauge])
        if self.mapped.residuals:
            self.mapped.moved = measures.distance(self.mapped.state, state)
        self.mapped.state = state
        self.mapped.measure(self._eps)
        self._drop_polished(self._has_restarted)

    @property
    def mapped_error(self) -> float:
        return errors.mapped_error(self.mapped)

    def best(self) -> tuple[SweptVector, float]:
        if self.polished and self.trail[-1] < self.mapped_error:
            return self.polished, self.trail[-1]
        return self.mapped, self.mapped_error

    def _is_trapped(self) -> bool:
        """A start that the gauge has garbled can be worse than a random one."""
        vector = self.polished
        return vector is not None and not self._has_restarted and vector.slow_sweeps >= 2 and vector.residual > 0.01

    def can_polish(self, state_tol: float) -> bool:
        vector, probe = self.polished, self._probe
        if self.best()[1] <= state_tol:
            return False
        if vector is None or self._is_trapped():
            return True
        # While the gap is still falling, what it would give now is the best that can be hoped for.
        if probe.widths and not probe.is_settled(probe.eps) and vector.residual <= state_tol * probe.widths[-1]:
            return True
        return not (has_stalled(self.trail, 2) and vector.slow_sweeps >= 2) and not has_stalled(self.trail, 12)

    def polish(self, gaps: Sequence[Gap], state_tol: float, rng: Generator) -> None:
        """`gaps` are those of the balanced frame."""
        operator, eps, overlap = self._pair.operator, self._eps, self._pair.users_overlap
        shrink = math.sqrt(overlap) * operator.frame.unit / operator.unbalanced.frame.unit
        if self._is_trapped():
            self._drop_polished(has_restarted=True)
            self.polished = SweptVector.random(self._side, self.mapped.max_bond, rng)
        elif not self.polished:
            self.polished = SweptVector.restored(self._side, self.mapped.saved(), self.mapped.max_bond)
            self.polished.start_afresh()
        vector, probe = self.polished, self._probe
        is_tame = errors.balanced_gaps_carry_over(overlap, self.mapped_error)
        width = min(max((gap.width for gap in gaps), default=1.0) * shrink, 1.0) if is_tame else 0.1
        width = min([width, *(gap.width for gap in probe.gaps(eps))])
        # A large bond is costly, and of no use until the state stands out from the companion's other near-null vectors.
        stands_out = is_tame or (probe.widths and probe.widths[-1] > 30 * vector.residual)
        goal = max(0.1 * state_tol * width, least_residual(operator.length))
        vector.minimise(eps, goal, Deflation(), rng, None if stands_out else 32)
        vector.measure(eps)
        if is_tame:
            gaps = [replace(gap, width=gap.width * shrink) for gap in gaps]
        else:
            probe.advance(eps, vector, overlap=0.0, tol=0.0, rng=rng)
            gaps = probe.gaps(eps)
        self.trail.append(errors.state_error(vector, gaps))
