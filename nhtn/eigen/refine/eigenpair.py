"""An eigenvalue with its two vectors."""

from __future__ import annotations

import copy
import math
from typing import Any

from numpy.random import Generator

from ...networks import measures
from ...networks.state import State, gauged, truncated
from ...sweeps.trends import has_stalled
from ...sweeps.two_site import Deflation
from ...transforms.framed import FramedOperator
from ..progress import SavedLevel, SavedVector
from ..verdict import errors
from ..verdict.errors import PairFigures
from ..verdict.tolerances import offset_rounding
from .vector import SweptVector


class Eigenpair:
    """An `Eigenpair` holds the best estimate `value` of an eigenvalue of `operator`, with its right and left vector.

    `step` is how far the last sweep moved the value. `left` is None until it is needed, and for good where it follows
    from `right`. `residuals` holds the larger residual after each sweep of the present refinement.
    """

    def __init__(self, operator: FramedOperator, right: SweptVector, value: complex = 0j) -> None:
        self.operator, self.right, self.value = operator, right, value
        self.left: SweptVector | None = None
        self.overlap, self.step = 1.0, math.inf
        self.residuals: list[float] = []
        self.sensitivity = math.inf
        self._users_overlap: tuple[State | None, float] = None, 0.0

    @classmethod
    def starting_from(cls, operator: FramedOperator, state: State, max_bond: int) -> Eigenpair:
        return cls(operator, SweptVector(operator.right, state, max_bond))

    @classmethod
    def restored(cls, operator: FramedOperator, saved: SavedLevel, max_bond: int) -> Eigenpair:
        pair = cls(operator, SweptVector.restored(operator.right, saved.vectors["right"], max_bond), saved.value)
        if "left" in saved.vectors:
            pair.left = SweptVector.restored(operator.left, saved.vectors["left"], max_bond)
        pair.residuals, pair.step = list(saved.series.get("residual", [])), saved.series.get("step", [math.inf])[-1]
        (pair.sensitivity,) = saved.series.get("sensitivity", [math.inf])
        if pair.residuals:
            pair._measure_overlap()
        return pair

    def saved(self, stage: str, vectors: dict[str, SavedVector], **series: list[Any]) -> SavedLevel:
        """Return the pair as a checkpoint holds it, with any further `vectors` and `series` that belong to it."""
        own = {"right": self.right.saved()} | ({"left": self.left.saved()} if self.left else {})
        series |= {"residual": self.residuals, "step": [self.step], "sensitivity": [self.sensitivity]}
        return SavedLevel(self.value, stage, self.operator.sector, own | vectors, series)

    @property
    def left_state(self) -> State:
        """The left state is that of `left`, or else the right one, conjugated if A is complex symmetric."""
        if self.left:
            return self.left.state
        frame = self.operator.frame
        return self.right.state.conjugate if frame.symmetric and not frame.hermitian else self.right.state

    @property
    def left_vector(self) -> SweptVector:
        """The left vector is for reading only, since it may be a copy.

        Where the right state merely stands in for it, it has no residuals yet.
        """
        if self.left or not self.operator.is_one_sided:
            return self.left or SweptVector(self.operator.left, self.right.state, self.right.max_bond)
        vector = copy.copy(self.right)
        vector.state = self.left_state
        return vector

    def swept_vectors(self) -> list[SweptVector]:
        """Return the vectors that need sweeps.

        A left vector starts from the right one, which always has a component along it.
        """
        if self.operator.is_one_sided:
            return [self.right]
        self.left = self.left_vector
        return [self.right, self.left]

    @property
    def residual(self) -> float:
        return max(self.right.residual, (self.left or self.right).residual)

    @property
    def target(self) -> complex:
        """The target of Jacobi–Davidson is `value`, or <r|A|r> while the overlap is below the residual.

        At such an overlap, <l|A|r>/<l|r> is noise.
        """
        if self.overlap >= self.residual or not self.residuals:
            return self.value
        return measures.matrix_element(self.right.state, self.operator.right.operator, self.right.state)

    @property
    def drift(self) -> float:
        return 1.0 if math.isinf(self.step) else errors.drift(self.step, self.right, self.left or self.right)

    @property
    def is_stationary(self) -> bool:
        return errors.is_stationary(self.right) and errors.is_stationary(self.left or self.right)

    @property
    def figures(self) -> PairFigures:
        rounding = offset_rounding(self.operator.frame)
        return PairFigures(
            self.value,
            self.residual,
            self.overlap,
            self.drift,
            self.is_stationary,
            self.operator.length,
            rounding,
            self.sensitivity,
        )

    @property
    def users_overlap(self) -> float:
        """The user's overlap is ``|<l|r>|`` of the unit vectors in the user's frame.

        The gauge cancels in <S⁻¹l|Sr> = <l|r>, so only the two norms change.
        """
        if self._users_overlap[0] is not self.right.state:
            left, right, gauge = self.left_state, self.right.state, self.operator.frame.gauge
            logs = gauged(right, gauge)[1] + gauged(left, [-x for x in gauge])[1] if gauge else 0
            self._users_overlap = right, min(abs(measures.overlap(left, right)) * math.exp(min(-logs, 700)), 1.0)
        return self._users_overlap[1]

    def has_stalled(self, patience: int = 4) -> bool:
        """Return whether the residual has stopped falling for `patience` sweeps.

        At a full bond it waits half as long, and a quarter once the vectors have stopped moving.
        """
        wait = patience // (4 if self.is_stationary else 2)
        is_truncated = self.right.is_full and errors.is_down_to_truncation(self.right)
        return (is_truncated and has_stalled(self.residuals, wait, gain=0.97)) or has_stalled(self.residuals, patience)

    def forget_stall(self) -> None:
        self.residuals = self.residuals[-1:]

    def free_environments(self) -> None:
        """Free the environments of both vectors."""
        for vector in self.right, self.left or self.right:
            vector.free_environments()

    def sweep_companions(self, eps: complex, goal: float, rng: Generator) -> None:
        """Sweep each vector once with its companion at `eps`, toward a residual of `goal`."""
        for vector in self.swept_vectors():
            vector.sweep_companion(eps, goal, Deflation(), rng)

    def _measure_overlap(self) -> complex:
        left, right = self.left_state, self.right.state
        overlap = 1 if left is right else measures.overlap(left, right)
        self.overlap = min(max(abs(overlap), 1e-150), 1.0)
        return overlap

    def measure(self, at: complex | None = None) -> None:
        """Move `value` to <l|A|r>/<l|r>, and take the residuals there, or `at` another point."""
        overlap, right, previous = self._measure_overlap(), self.right.state, self.value
        bra, norm = (self.left_state, overlap) if self.overlap > errors.LEAST_OVERLAP else (right, 1)
        operator = self.operator.right.operator
        value = (self.right.mean(operator) if bra is right else measures.matrix_element(bra, operator, right)) / norm
        self.value = complex(value.real) if self.operator.frame.hermitian else value
        for vector in self.swept_vectors():
            vector.measure(self.value if at is None else at)
        self.step, self.sensitivity = abs(self.value - previous), math.inf
        self.residuals.append(self.residual)

    def measure_sensitivity(self) -> None:
        """Measure how far truncation moves the value, per squared residual, by truncating both vectors further."""
        if self.operator.frame.hermitian or not self.is_stationary or self.overlap < errors.LEAST_OVERLAP:
            return
        probes = []
        for share in errors.PROBE_SHARES:
            cut = [truncated(vector.state, math.ceil(share * vector.state.bond)) for vector in self.swept_vectors()]
            coarse = Eigenpair.starting_from(self.operator, cut[0], self.right.max_bond)
            coarse.left = self.left and SweptVector(self.left.side, cut[1], self.left.max_bond)
            coarse.measure()
            probes.append((abs(coarse.value - self.value), coarse.residual))
        self.sensitivity = errors.sensitivity(probes, self.residual)
