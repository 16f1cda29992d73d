"""What a solver knows about one level at some moment, and the verdict on it."""

from __future__ import annotations

import warnings
from contextvars import ContextVar
from dataclasses import dataclass

from ..problem import Problem
from ..refine.eigenpair import Level
from ..refine.vector import Track


class ConvergenceWarning(UserWarning):
    """A result is not within its tolerances. The message says what fell short, why, and what to try."""


# While a scan sets this, warnings are collected in it and runs show no progress bar of their own.
shortfalls: ContextVar[list[str] | None] = ContextVar("shortfalls", default=None)


def report_shortfall(message: str, stacklevel: int) -> None:
    if (collected := shortfalls.get()) is None:
        warnings.warn(message, ConvergenceWarning, stacklevel=stacklevel + 1)
    else:
        collected.append(message)


@dataclass(frozen=True)
class Finding:
    """`value` and `value_error` are in the problem's frame.

    `vectors` holds the right vector and then the left one, as far as they were asked for, in the user's frame: each
    with its estimated error. `pair_error` is that of the two vectors in the problem's frame.
    """

    level: Level
    value: complex
    value_error: float
    vectors: list[tuple[Track, float]]
    pair_error: float
    doubt: str = ""
    coalesced: bool = False

    @property
    def state_error(self) -> float:
        return max((error for _, error in self.vectors), default=self.pair_error)


def verdict(problem: Problem, finding: Finding, out_of_sweeps: bool) -> str:
    """What fell short, why, and what to try; empty if nothing did."""
    settings, unit = problem.settings, problem.frame.unit
    energy_short = not finding.value_error <= problem.tol
    state_short = bool(finding.vectors) and not finding.state_error <= settings.state_tol
    if not (energy_short or state_short):
        return ""
    error, tol = finding.value_error * unit, problem.tol * unit
    parts = [f"The energy {'fell short' if energy_short else 'is converged'} (error about {error:.1e}, tol={tol:.1e})"]
    if finding.vectors:
        outcome = "fell short" if state_short else "is converged"
        parts.append(f"the state {outcome} (error about {finding.state_error:.1e}, state_tol={settings.state_tol:.1e})")
    return " ".join([f"{' and '.join(parts)}.", *_causes(problem, finding, out_of_sweeps, energy_short)])


def _causes(problem: Problem, finding: Finding, out_of_sweeps: bool, energy_short: bool) -> list[str]:
    settings, level, causes = problem.settings, finding.level, []
    if out_of_sweeps:
        causes.append(f"The sweeps were used up: raise max_sweeps={settings.max_sweeps}, or go on with p0=result.")
    if finding.doubt:
        causes.append(finding.doubt)
    tracks = level.right, level.left or level.right
    if any(track.state.bond >= settings.max_bond and track.discarded > 1e-24 for track in tracks):
        causes.append(f"The bond is too small for the state: raise max_bond={settings.max_bond}.")
    if finding.coalesced:
        causes.append("Two levels coalesce, as at an exceptional point: loosen tol, or move a parameter off it.")
    if level.overlap < (1e-3 if settings.balance else 0.03) and level.trail:
        advice = "loosen tol, or shorten the chain" if settings.balance else "use ground_state with balance=True"
        causes.append(
            f"The left–right overlap is near zero ({level.overlap:.0e}), as at an exceptional point or in a skin "
            f"effect, and magnifies every error: {advice}."
        )
    if not energy_short and problem.frame.gauge and finding.state_error > 10 * finding.pair_error:
        causes.append(
            "A skin effect, or an exceptional point, leaves the overlap near zero in your frame and magnifies the "
            "state's errors there. The energy and biorthogonal expectation values do not suffer from it: "
            "if they are enough, use vectors='none'."
        )
    if energy_short and level.rounding(problem) > problem.tol / 2:
        causes.append("Rounding alone comes near tol: loosen it.")
    return causes or [
        "The sweeps stalled, as they do between nearly degenerate levels: loosen the tolerances, "
        "or try another seed or p0."
    ]
