"""The slowest modes on a few large sites, such as a cavity, where the MPO of L that sweeps need is out of reach."""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse
import scipy.sparse.linalg
from numpy.random import Generator

from ..eigen.result import Result, Vectors
from ..eigen.search.phases import SCOUT
from ..eigen.search.whole_sector import search_of
from ..eigen.settings import EigenSettings
from ..eigen.verdict import errors, evidence, messages, order
from ..eigen.verdict.tolerances import DEFAULT_TOL, EPS
from ..exact.levels import Levels, first_levels
from ..files.container import Tree
from ..networks.amplitudes import from_amplitudes, to_amplitudes
from ..operators.basis import Basis
from ..runs.checkpoint import Checkpoint
from ..runs.history import Sweep
from ..runs.settings import EXACT
from ..transforms.liouville import Liouvillian
from ..transforms.vectorized import Vectorized


class ModesOfLargeSites:
    """`ModesOfLargeSites` diagonalises the sparse matrix of L, which the driver counts as a single sweep."""

    def __init__(
        self, space: Liouvillian, settings: EigenSettings, has_steady_state: bool, saved: Checkpoint | None
    ) -> None:
        self._space, self._settings, self._left_out = space, settings, [0] if has_steady_state else []
        is_finished = saved and saved.has_same_limits and saved.progress["finished"]
        self._modes: list[Result] = saved.outcomes if saved and is_finished else []

    def sweep(self, number: int, rng: Generator) -> Sweep | None:
        if self._modes:
            return None
        space, settings, basis = self._space, self._settings, Basis.of(self._space.sector)
        matrix = Vectorized(space.generator, basis).matrix
        levels = first_levels(-matrix, settings.k, None, False, self._left_out)
        self._modes = [_mode(i, levels, matrix, basis, space, settings) for i in range(settings.k)]
        first, bond = self._modes[0], self._modes[0]._vectors.balanced_right.bond
        return Sweep(number, SCOUT, first.energy, first.energy_error, first.residual, bond, 0.0)

    def outcomes(self, is_out_of_sweeps: bool) -> list[Result]:
        return self._modes

    def progress(self) -> Tree:
        return {"finished": True}


def _mode(
    place: int, levels: Levels, matrix: scipy.sparse.csr_array, basis: Basis, space: Liouvillian,
    settings: EigenSettings,
) -> Result:  # fmt: skip
    """Return the mode at `place` among the `levels` of −L, with its errors and verdict.

    To first order an eigenvalue is off by residual ÷ overlap, and a vector by that ÷ the distance to the next.
    """
    energy, pair = -complex(levels.values[place]), [levels.vector(place, is_left) for is_left in (False, True)]
    states = [from_amplitudes(vector, basis, space.sector, settings.max_bond) for vector in pair]
    right, left = (to_amplitudes(state, basis) for state in states)
    cut = max(float(np.linalg.norm(a - b * np.vdot(b, a))) for a, b in zip((right, left), pair))
    unit = scipy.sparse.linalg.norm(matrix) / math.sqrt(len(basis) * len(space.chain)) or 1.0
    tol, overlap = settings.tol or DEFAULT_TOL * unit, min(abs(np.vdot(*pair)), 1.0)
    rounding = EPS * float(np.linalg.norm(abs(matrix) @ abs(pair[0])))
    error = (float(np.linalg.norm(matrix @ pair[0] - energy * pair[0])) + rounding) / (overlap + 1e-300)
    error = min(error, errors.LOST_PER_SITE * unit)
    apart = np.abs(np.delete(levels.values, place) + energy)
    state_error = min(cut + error / apart[apart > tol].min(initial=unit), 1.0)
    search, count = search_of(levels.is_complete, levels.is_sure), ("none", "right", "both").index(settings.vectors)
    is_unconfirmed = search == evidence.UNCONFIRMED
    twins = (i for i in np.flatnonzero(np.abs(levels.values + energy) <= order.PROMISED_FACTOR * error) if i != place)
    is_coalesced = any(
        1 - abs(np.vdot(levels.vector(int(i), False), pair[0])) ** 2 < order.SAME_VECTOR**2 for i in twins
    )
    symptoms = messages.Symptoms(
        energy_error=error, tol=tol, rounding=error, state_error=state_error if count else None, pair_error=state_error,
        overlap=overlap, discarded_at_limit=cut**2, bond_limit=settings.max_bond, is_gauged=False,
        is_out_of_sweeps=False, is_coalesced=is_coalesced, tie_width=0.0,
        doubt=messages.CHECK_UNDECIDED if is_unconfirmed else "", is_unconfirmed=is_unconfirmed,
    )  # fmt: skip
    delivered = [*states[:count], None, None]
    vectors = Vectors(delivered[0], delivered[1], states[0], states[1], None, state_error / (overlap + 1e-300))
    converged, verdict = messages.verdict(symptoms, settings)
    return Result(
        energy=energy, energy_error=max(error, abs(energy.real) * is_unconfirmed), state_error=state_error,
        residual=float(np.linalg.norm(matrix @ right - energy * right)) if count else math.nan, overlap=overlap,
        converged=converged, verdict=verdict, coalesced=is_coalesced, search=search, method=EXACT, _vectors=vectors,
        _space=space, _settings=settings,
    )  # fmt: skip
