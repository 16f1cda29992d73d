"""The slowest modes on a few large sites, such as a cavity, where the MPO of L that sweeps need is out of reach."""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse
import scipy.sparse.linalg
from numpy.random import Generator

from ..eigen.result import Result, Vectors, from_saved, to_saved
from ..eigen.search.search import SCOUT
from ..eigen.search.whole_sector import search_of
from ..eigen.solving import Path, progress_of, reported
from ..eigen.verdict import errors, evidence, messages, order
from ..eigen.verdict.tolerances import DEFAULT_TOL, EPS
from ..exact.levels import Levels, first_levels
from ..files import results as result_files
from ..files.records import Progress, SavedRun
from ..networks.amplitudes import from_amplitudes, to_amplitudes
from ..operators.basis import Basis
from ..runs.checkpoint import Checkpoint
from ..runs.history import Sweep
from ..runs.loop import Callback, check_callback, sweep_until_done
from ..runs.settings import EXACT, Settings
from ..transforms.liouville import Liouvillian
from ..transforms.vectorized import Vectorized


def modes_of_large_sites(
    space: Liouvillian, settings: Settings, has_steady_state: bool,
    progress: bool | None, callback: Callback, path: Path,
) -> list[Result]:  # fmt: skip
    """In one sweep."""
    check_callback(callback)
    checkpoint = None if path is None else Checkpoint(path, space, settings)
    saved = checkpoint and checkpoint.read(SavedRun)
    if checkpoint and saved and saved.progress and saved.progress.is_finished and checkpoint.has_same_limits(saved):
        return reported(from_saved(saved))
    history, results = from_saved(saved)[0].history if saved else [], list[Result]()

    def sweep(number: int, rng: Generator) -> Sweep | None:
        if results:
            return None
        basis = Basis.of(space.sector)
        matrix = Vectorized(space.generator, basis).matrix
        levels = first_levels(-matrix, settings.k, None, False, [0] * has_steady_state)
        results.extend(_mode(i, levels, matrix, basis, space, settings, history) for i in range(settings.k))
        first, bond = results[0], results[0]._vectors.balanced_right.bond
        return Sweep(number, SCOUT, first.energy, first.energy_error, first.residual, bond, 0.0)

    def save() -> None:
        if checkpoint:
            result_files.write(checkpoint.path, to_saved(results, Progress([], is_finished=True)))

    bar = progress_of(settings.solver, progress)
    sweep_until_done(sweep, history, limit=None, seed=settings.seed, bar=bar, callback=callback, save=save)
    return reported(results)


def _mode(
    place: int, levels: Levels, matrix: scipy.sparse.csr_array, basis: Basis,
    space: Liouvillian, settings: Settings, history: list[Sweep],
) -> Result:  # fmt: skip
    """To first order an eigenvalue is off by residual ÷ overlap, and a vector by that ÷ the distance to the next."""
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
        doubt=messages.CHECK_UNDECIDED * is_unconfirmed, is_unconfirmed=is_unconfirmed,
    )  # fmt: skip
    delivered = [*states[:count], None, None]
    vectors = Vectors(delivered[0], delivered[1], states[0], states[1], None, state_error / (overlap + 1e-300))
    return Result(
        energy, max(error, abs(energy.real) * is_unconfirmed), state_error,
        float(np.linalg.norm(matrix @ right - energy * right)) if count else math.nan, overlap,
        *messages.verdict(symptoms, settings), is_coalesced, search, EXACT, history, vectors, space, settings,
    )  # fmt: skip
