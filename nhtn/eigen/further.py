"""Taking the level of a finished `Result` further, for a solver that needs it more exactly."""

from __future__ import annotations

from dataclasses import replace

from numpy.random import Generator

from ..networks import measures
from ..networks.state import State, comparable, gauged
from ..runs.driver import finished
from .conclusion import conclude
from .ground_state import searching
from .refine.answer import Answer
from .refine.eigenpair import Eigenpair
from .refine.refinement import MAP, Demands, Refinement
from .refine.vector import SweptVector
from .result import Result
from .setup import Setup
from .verdict import errors
from .verdict.errors import Gap
from .verdict.evidence import UNCONFIRMED
from .verdict.tolerances import Tolerances

# The eigenvalue's error counts once per inverse coupling of an evolution, so it gets this share of the vectors' error.
_VALUE_SHARE = 0.01


def refined_level(result: Result, goal: float, needs_right: bool, max_bond: int, rng: Generator) -> Result:
    """Return the same level with an error of `goal`, or as near as `max_bond` allows.

    That is the relative error of a biorthogonal value; or, if it `needs_right`, that of the right state. A
    search that its limits have cut short is first taken to its end.
    """
    settings, vectors = result._settings, result._vectors
    is_cut_short = settings.max_sweeps is not None or settings.max_bond < max_bond
    bond = max(max_bond, vectors.balanced_right.bond, vectors.balanced_left.bond)
    settings = replace(settings, max_bond=bond, max_sweeps=None, vectors="right" if needs_right else "none")
    setup = Setup.on(result._space, settings, None)
    if result.search and is_cut_short and (result.search == UNCONFIRMED or not _has_gap(result)):
        levels = finished(searching(Setup.on(result._space, settings, result)), rng)
        old = vectors.balanced_right
        result = max(levels, key=lambda x: abs(measures.overlap(*comparable(x._vectors.balanced_right, old))))
    if not _has_gap(result):
        return result
    pair = _pair_of(result, setup)
    known = result._vectors.pair_error * pair.overlap
    # The search is not repeated. Its gap is what turned the residual into the error that it gave.
    gaps = [Gap(0.0, (pair.residual + errors.RESIDUAL_ROUNDING) / (errors.STATE_REACH * known + 1e-300))]
    tolerances = Tolerances(_VALUE_SHARE * goal, *((goal, 1) if needs_right else (goal * pair.overlap, 2)))
    refinement, demands = Refinement(pair), Demands(tolerances, gaps, is_final=True)
    while (stage := refinement.next_stage(demands)) and (needs_right or stage != MAP):
        refinement.advance(stage, demands, rng)
    answer = Answer(
        pair, pair.value, errors.value_error(pair.figures, gaps), refinement.vectors(needs_right, gaps),
        max(error for _, error in refinement.pair_errors(gaps)), coalesced=result.coalesced, search=result.search,
    )  # fmt: skip
    return replace(conclude(setup, replace(answer, search=None), False), search=result.search)


def _has_gap(result: Result) -> bool:
    """Return whether the error of the result's vectors rests on a measured gap."""
    vectors = result._vectors
    return vectors.pair_error * abs(measures.overlap(vectors.balanced_left, vectors.balanced_right)) < errors.ANY_STATE


def _pair_of(result: Result, setup: Setup) -> Eigenpair:
    """Return the result's balanced vectors as a measured pair, in the frame and on the sites of `setup`."""
    operator, vectors, bond = setup.operator, result._vectors, setup.settings.max_bond

    def moved(state: State, sign: int) -> State:
        # Another release may have balanced H a little differently.
        if vectors.gauge and setup.users_gauge:
            state = gauged(state, [sign * (old - new) for old, new in zip(vectors.gauge, setup.users_gauge)])[0]
        return setup.on_sites_of(operator.sector, state)

    pair = Eigenpair.starting_from(operator, moved(vectors.balanced_right, 1), bond)
    if not operator.is_one_sided:
        pair.left = SweptVector(operator.left, moved(vectors.balanced_left, -1), bond)
    pair.measure()
    return pair
