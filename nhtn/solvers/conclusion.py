"""From what a solver found, in its frame, to a `Result` in the user's."""

import math

import numpy as np

from ..networks import measures
from ..results.result import Result, Vectors
from ..sweeps.record import Sweep
from .problem import Problem
from .refine.eigenpair import Level
from .refine.user_frame import Image
from .verdict.messages import Finding, verdict


def _unchecked_overlap(problem: Problem, level: Level) -> float:
    """A steep gauge, as at an exceptional point, can hide what makes the two vectors orthogonal; NaN if it does."""
    overlap, gauge = level.users_overlap(problem), problem.frame.gauge
    if gauge and overlap > 1e-6 and np.abs(np.diff([local[-1] - local[0] for local in gauge])).max(initial=0) > 2:
        for is_left, source in enumerate((level.right.state, level.left_state(problem))):
            (image := Image(bool(is_left))).update(problem, source, level.value)
            if image.mapped and image.mapped.residual > 0.01:
                return math.nan
    return overlap


def conclude(problem: Problem, finding: Finding, history: list[Sweep], unfinished: bool) -> Result:
    frame, level, settings = problem.frame, finding.level, problem.settings
    energy, pair = frame.energy(finding.value), (level.right.state, level.left_state(problem))
    right, left = [*(track.state for track, _ in finding.vectors), None, None][:2]
    overlap = abs(measures.overlap(left, right)) if left and right else _unchecked_overlap(problem, level)
    residual = math.nan
    if right:
        plain = problem.unbalanced if frame.gauge else problem
        track, value = finding.vectors[0][0], plain.frame.value(energy)
        residual = track.residual_at(plain.right, value) * plain.frame.unit
    shortfall = verdict(problem, finding, unfinished and len(history) == settings.max_sweeps)
    fine = "converged" + "; it coalesces with another level, as at an exceptional point" * finding.coalesced
    vectors = Vectors(right, left, *pair, frame.gauge, float(finding.pair_error / level.overlap))
    return Result(
        energy=energy,
        energy_error=float(finding.value_error * frame.unit),
        state_error=float(finding.state_error),
        residual=residual,
        overlap=min(overlap, 1.0),
        converged=not shortfall,
        verdict=shortfall or fine,
        coalesced=finding.coalesced,
        history=list(history),
        _vectors=vectors,
        _hamiltonian=problem.hamiltonian,
        _settings=settings,
    )
