"""What `hvmps` and `gvmps` share: a level held by companion sweeps at one point ε, and its verdict."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from ..problem import Problem
from ..verdict.messages import Finding
from .eigenpair import Gap, Level, state_error
from .gap_probe import GapProbe


@dataclass
class CompanionRun:
    """The result is `eps` itself if `reports_eps`, and the two-sided quotient otherwise."""

    level: Level
    eps: complex
    reports_eps: bool
    probe: GapProbe = field(default_factory=GapProbe)

    def goal(self, problem: Problem) -> float:
        return self.level.residual_goal(problem, self.probe.gaps(self.eps), problem.tol, problem.settings.state_tol)

    def clear_gaps(self) -> list[Gap]:
        """Those that stand clear of the residual. Without one, ε may lie on a plateau between several levels."""
        return [gap for gap in self.probe.gaps(self.eps) if gap.width > 10 * self.level.residual]

    def probe_gap(self, problem: Problem) -> None:
        self.probe.advance(problem, problem.right, self.eps, self.level.right, self.level.overlap)

    def estimate(self, problem: Problem) -> tuple[Level, complex, float]:
        level = self.level
        if not level.trail:
            return level, self.eps, float(problem.length)
        error = level.value_error(problem, self.clear_gaps())
        if not self.reports_eps:
            return level, level.value, error
        # The quotient is a Newton step from ε, which falls short where the overlap is small.
        return level, self.eps, error + abs(level.value - self.eps) * (1 - math.log(level.overlap) / 2)

    def findings(self, problem: Problem) -> list[Finding]:
        level, value, error = self.estimate(problem)
        left = level.left_track(problem)
        vectors = [(track, state_error(track, self.clear_gaps())) for track in (level.right, left)]
        return [Finding(level, value, error, vectors, max(error for _, error in vectors), self.doubt(problem))]

    def reopen(self) -> None:
        self.level.reopen()

    def doubt(self, problem: Problem) -> str:
        return ""

    def is_converged(self, problem: Problem) -> bool:
        (finding,) = self.findings(problem)
        return finding.value_error <= problem.tol and finding.state_error <= problem.settings.state_tol
