"""The null vector of a Lindbladian's sparse matrix, or the one that a start ends in, and how well that is determined.

With the trace added to one row, M = L + |u><1| is regular if and only if the steady state is unique, and Mρ = u.
A second solve, for a random vector b, estimates ‖M⁻¹‖: b holds about 1/√n of its norm along any one direction, so the
least singular value of M is about ‖b‖ / (√n ‖M⁻¹b‖), or more (Kenney and Laub, 1994).
"""

from __future__ import annotations

import math
import sys
from typing import NamedTuple

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from ..operators.checks import real_if_possible
from ..transforms.vectorized import Vectorized
from .liouville_solvers import norm_of, solvers

_EPS = sys.float_info.epsilon
# A gap below this, relative to ‖L‖, counts as zero.
_LEAST_GAP = 1e-13
# The shifts of the resolvent, relative to ‖L‖, go down to the least gap. A step that gains less than `_GAIN` on the
# residual calls for the next one.
_SHIFTS, _GAIN = np.geomspace(1e-3, _LEAST_GAP, 6), 0.3


class Stationary(NamedTuple):
    """A `Stationary` holds the `entries` of ρ at unit trace, and a bound `error` on their error in the trace norm.

    `gap` estimates the least singular value of M. It is zero if L has a second null vector, to within rounding, and
    None if the solves did not tell.
    """

    entries: np.ndarray
    error: float
    gap: float | None


def stationary(generator: Vectorized, rng: np.random.Generator) -> Stationary:
    """Solve Mρ = u for the steady state. For d × d matrices, its error is ‖δρ‖₁ ≤ √d ‖δρ‖_F ≤ √d · residual / gap."""
    matrix, size = generator.matrix, len(generator.trace)
    norm, diagonal = norm_of(matrix), np.flatnonzero(generator.trace)
    weight = norm / len(diagonal)
    trace = scipy.sparse.csr_array(
        (np.full(len(diagonal), weight), (0 * diagonal + diagonal[0], diagonal)), (size, size)
    )
    bordered, source = (matrix + trace).astype(complex), weight * np.eye(1, size, diagonal[0], complex)[0]
    probe, gap = rng.normal(size=size) + 1j * rng.normal(size=size), None
    for solve in solvers(generator, bordered):
        response = solve(probe)
        least = float(np.linalg.norm(probe) / np.linalg.norm(response) / math.sqrt(size))
        # A direction that the solve has not resolved is left in its residual, with about one entry of the probe.
        if least <= _LEAST_GAP * norm or np.linalg.norm(bordered @ response - probe) < 1e-2:
            gap = least if least > _LEAST_GAP * norm else 0.0
            break
    entries = solve(source)
    entries = real_if_possible(entries + solve(source - bordered @ entries))
    rounding = _EPS * np.linalg.norm(abs(bordered) @ abs(entries))
    residual = float(np.linalg.norm(bordered @ entries - source) + rounding)
    return Stationary(entries, residual / gap * math.sqrt(len(diagonal)) if gap else math.inf, gap)


def limit(generator: Vectorized, start: np.ndarray, rng: np.random.Generator) -> Stationary:
    """Return the time average of exp(Lt) on `start`, by powers of the resolvent ε(ε − L)⁻¹ with ever smaller ε.

    That map is a mean over times, and so lets no error grow in the trace norm. A random vector goes alongside: the ε
    at which it has come to rest as well is the estimate of the gap.
    """
    matrix, size, norm = generator.matrix, len(start), norm_of(generator.matrix)
    vectors = np.array([start / (generator.trace @ start), rng.normal(size=size)], complex)

    def rounding(vector: np.ndarray) -> np.ndarray:
        return _EPS * (abs(matrix) @ abs(vector))

    def residual() -> float:
        """Return the larger residual of the two, in units of what rounding leaves."""
        return max(np.linalg.norm(matrix @ x) / np.linalg.norm(x) for x in vectors) / (4 * _EPS * norm)

    error = 0.0
    for shift in norm * _SHIFTS:
        shifted, before = (matrix - shift * scipy.sparse.eye_array(size)).astype(complex), math.inf
        choices = solvers(generator, matrix, shift)
        solve = next(choices, None)
        while solve and 1 < (now := residual()) < _GAIN * before:
            sources = -(matrix @ vectors.T).T
            steps = np.array([solve(source) for source in sources])
            steps[0] += solve(sources[0] - shifted @ steps[0])
            left = sources - (shifted @ steps.T).T
            if not np.linalg.norm(left) <= 1e-3 * np.linalg.norm(sources):
                solve = next(choices, None)
                continue
            vectors, before = vectors + steps, now
            error += generator.trace_norm_bound(abs(left[0]) + rounding(vectors[0])) / shift
        if not solve or residual() <= 1:
            break
    error += generator.trace_norm_bound(matrix @ vectors[0]) / shift
    return Stationary(real_if_possible(vectors[0]), error if solve else math.inf, shift if solve else None)
