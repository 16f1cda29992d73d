"""What `hvmps` and `gvmps` share: an eigenpair from sweeps of the companions at one point ε, and its verdict."""

from __future__ import annotations

from typing import Any

from numpy.random import Generator

from ..progress import Progress
from ..verdict import errors
from ..verdict.errors import Gap
from ..verdict.tolerances import Tolerances
from .answer import Answer
from .eigenpair import Eigenpair
from .gap_probe import GapProbe


class CompanionRun:
    """A `CompanionRun` sweeps `pair` with the companions at `eps`, and measures their gap with `probe`.

    It reports `eps` itself as the eigenvalue if `reports_eps`, and <l|A|r>/<l|r> otherwise.
    """

    def __init__(self, pair: Eigenpair, eps: complex, reports_eps: bool, tolerances: Tolerances, stage: str) -> None:
        self.pair, self.eps, self.reports_eps, self.tolerances, self.stage = pair, eps, reports_eps, tolerances, stage
        self.probe = GapProbe(pair.operator.right, eps)

    def progress(self, **series: list[Any]) -> Progress:
        series |= {"eps": [self.eps], "probe_eps": [self.probe.eps]}
        return Progress([self.pair.saved(self.stage, self.probe.saved("probe"), **series)])

    def restore(self, progress: Progress) -> None:
        (saved,), max_bond = progress.levels, self.pair.right.max_bond
        self.pair, self.stage = Eigenpair.restored(self.pair.operator, saved, max_bond), saved.stage
        self.eps = complex(saved.series["eps"][-1])
        self.probe.eps = saved.series.get("probe_eps", [self.eps])[-1]
        self.probe.restore("probe", saved.vectors, max_bond)

    def reopen(self) -> None:
        self.pair.forget_stall()

    def goal(self) -> float:
        """Return the residual that would meet the tolerances."""
        # Until the gap is known, a typical one is assumed.
        gaps, tolerances = self.probe.gaps(self.eps) or [Gap(0.0, 0.3)], self.tolerances
        return errors.residual_goal(self.pair.figures, gaps, tolerances.value, tolerances.state)

    def _resolved_gaps(self) -> list[Gap]:
        return errors.resolved_gaps(self.probe.gaps(self.eps), self.pair.residual)

    def probe_gap(self, rng: Generator) -> None:
        self.probe.advance(self.eps, self.pair.right, self.pair.overlap, self.tolerances.value, rng)

    def estimate(self) -> tuple[Eigenpair, complex, float]:
        pair = self.pair
        if not pair.residuals:
            return pair, self.eps, float(pair.operator.length)
        if self.reports_eps:
            return pair, self.eps, errors.fixed_point_error(pair.figures, self.eps, self._resolved_gaps())
        return pair, pair.value, errors.value_error(pair.figures, self._resolved_gaps())

    def answers(self) -> list[Answer]:
        pair, value, error = self.estimate()
        vectors = [
            (vector, errors.state_error(vector, self._resolved_gaps())) for vector in (pair.right, pair.left_vector)
        ]
        return [Answer(pair, value, error, vectors, max(error for _, error in vectors), self.doubt())]

    def doubt(self) -> str:
        """Return in words any reason to doubt the answer that its errors do not show."""
        return ""

    def is_converged(self) -> bool:
        (answer,) = self.answers()
        return answer.value_error <= self.tolerances.value and answer.state_error <= self.tolerances.state
