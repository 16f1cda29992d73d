"""From what a solver found, in its frame, to a `Result` in the user's."""

import math
from functools import partial

import numpy as np

from ..networks import measures
from ..networks.state import without_charges
from .refine.answer import Answer
from .refine.eigenpair import Eigenpair
from .refine.user_frame import UserFrameVector
from .result import Result, Vectors
from .setup import Setup
from .verdict import errors, evidence, messages


def conclude(setup: Setup, answer: Answer, is_out_of_sweeps: bool) -> Result:
    """Return the `Result` for an `answer`: in the user's units, frame and sites, and with its verdict."""
    frame, pair = answer.pair.operator.frame, answer.pair
    energy, plain = frame.energy(answer.value), setup.operator.plain if answer.vectors else frame
    right, left = [*(vector.state for vector, _ in answer.vectors), None, None][:2]
    overlap = abs(measures.overlap(left, right)) if left and right else _unchecked_overlap(pair)
    converged, verdict = messages.verdict(_symptoms(setup, answer, is_out_of_sweeps), setup.settings)
    error = answer.value_error
    if answer.search == evidence.UNCONFIRMED:
        point = setup.settings.target
        distance = math.inf if point is None else abs(energy - point) / frame.unit
        error = evidence.error_of_unconfirmed(error, setup.operator.length, distance)
    # A start that is still under way may lie in a hidden sector, whose charges the result does not have.
    is_hidden = pair.operator.sector is not setup.operator.sector
    on_users_sites = without_charges if is_hidden else partial(setup.on_sites_of, setup.hamiltonian.sector)
    balanced = on_users_sites(pair.right.state), on_users_sites(pair.left_state)
    pair_error = float(answer.pair_error / pair.overlap)
    vectors = Vectors(
        right and on_users_sites(right), left and on_users_sites(left), *balanced, setup.users_gauge, pair_error
    )
    return Result(
        energy=energy,
        energy_error=float(error * frame.unit),
        state_error=float(answer.state_error),
        residual=answer.vectors[setup.is_transposed][0].residual_at(plain.value(energy)) * plain.unit
        if right
        else math.nan,
        overlap=min(overlap, 1.0),
        converged=converged,
        verdict=verdict,
        coalesced=answer.coalesced,
        search=answer.search,
        method=answer.method,
        _vectors=vectors.transposed() if setup.is_transposed else vectors,
        _space=setup.hamiltonian,
        _settings=setup.settings,
    )


def _symptoms(setup: Setup, answer: Answer, is_out_of_sweeps: bool) -> messages.Symptoms:
    frame, pair = setup.operator.frame, answer.pair
    vectors = pair.right, pair.left or pair.right, *(vector for vector, _ in answer.vectors)
    return messages.Symptoms(
        energy_error=answer.value_error * frame.unit,
        tol=setup.tolerances.value * frame.unit,
        rounding=errors.rounding(pair.figures) * frame.unit,
        state_error=answer.state_error if answer.vectors else None,
        pair_error=answer.pair_error,
        overlap=pair.overlap,
        discarded_at_limit=max(vector.discarded * vector.is_full for vector in vectors),
        bond_limit=min(vector.max_bond for vector in vectors),
        is_gauged=bool(frame.gauge),
        is_out_of_sweeps=is_out_of_sweeps,
        is_coalesced=answer.coalesced,
        tie_width=answer.tie_width * frame.unit,
        doubt=answer.doubt,
        is_unconfirmed=answer.search == evidence.UNCONFIRMED,
    )


def _unchecked_overlap(pair: Eigenpair) -> float:
    """Estimate |<l|r>| in the user's frame, from vectors that have not both been checked there.

    Return NaN where there is no left vector, or where a steep gauge, as at an exceptional point, hides what makes the
    two orthogonal.
    """
    if not (pair.left or pair.operator.is_one_sided):
        return math.nan
    overlap, gauge = pair.users_overlap, pair.operator.frame.gauge or []
    steepest = np.abs(np.diff([local[-1] - local[0] for local in gauge])).max(initial=0)
    residuals = (UserFrameVector(pair, is_left).residual for is_left in (False, True))
    if errors.gauge_may_hide_overlap(overlap, steepest) and any(x > errors.SPOILED_RESIDUAL for x in residuals):
        return math.nan
    return overlap
