"""From a start to the level that it reaches."""

from __future__ import annotations

from numpy.random import Generator

from ...networks.measures import overlap
from ...networks.state import State, periodic_state, random_state, without_charges
from ...sweeps.tdvp import TDVP
from ...sweeps.two_site import Deflation, Truncation
from ..refine.eigenpair import Eigenpair
from ..verdict import order
from .level import Level
from .pool import Pool
from .rough_solve import DESCENT, IMAGINARY_TIME, JACOBI_DAVIDSON, WARM_START, RoughSolve, Stage
from .starts import EVOLVED, GAP, HERMITIAN, SECTOR, Start

_RANDOM_BOND = 8
# The evolution takes steps of one inverse coupling. So many make one sweep of the history.
_STEPS_PER_SWEEP = 64
_EVOLUTION = Truncation(24, 1e-8, expansion=0.01)


def first_state(start: Start, pool: Pool, max_bond: int, rng: Generator) -> State:
    draw = periodic_state if start.most_steps else random_state
    return start.state or draw(start.sector or pool.operator.sector, min(_RANDOM_BOND, max_bond), rng)


def deflated_states(start: Start, pool: Pool) -> list[State]:
    return [level.pair.left_state for level in pool.levels if level.number in start.deflated]


def solved(start: Start, pool: Pool, max_bond: int, rng: Generator) -> Level | None:
    """Return the level that it ends on, and fill in its record; or None, if its time evolution goes on."""
    operator = pool.operator.within(start.sector or pool.operator.sector)
    pair = Eigenpair.starting_from(operator, first_state(start, pool, max_bond, rng), max_bond)
    if start.kind == EVOLVED and not _evolve(start, pair, pool):
        return None
    first = pair.right.state
    states = deflated_states(start, pool)
    # The warm starts would all end in the same place, so each after the first turns the operator, to either side.
    earlier = sum(other.kind == HERMITIAN and other.deflated == start.deflated for other in pool.starts)
    tilt = (-1) ** earlier * rng.uniform(0.5, 1.2) if earlier and start.kind == HERMITIAN else 0.0
    solve = RoughSolve(pair, Deflation(states, pool.penalty if states else 0.0), pool.point, tilt)
    error = solve.run(_stages(start, pool), lambda solve: _is_decided(solve, start, pool), rng)
    start.overlap = abs(overlap(first, pair.right.state)) ** 2
    if operator is not pool.operator:
        pair.operator, pair.right.side = pool.operator, pool.operator.right
        pair.right.state = without_charges(pair.right.state)
    start.level, start.value, start.error = len(pool.starts), pair.value, error
    return Level(start.level, pair, error)


def _stages(start: Start, pool: Pool) -> list[Stage]:
    is_random = start.kind in (HERMITIAN, SECTOR, GAP)
    if pool.is_variational:
        # Noise would spoil a good start.
        return [DESCENT if is_random else DESCENT._replace(noise=JACOBI_DAVIDSON.noise)]
    if not is_random:
        return [JACOBI_DAVIDSON]
    return [WARM_START, IMAGINARY_TIME, JACOBI_DAVIDSON] if pool.point is None else [WARM_START, JACOBI_DAVIDSON]


def _evolve(start: Start, pair: Eigenpair, pool: Pool) -> bool:
    """Apply exp(−tA) by TDVP, and return whether the start is through with that.

    This is the power method. It favours the smallest real part whatever the Hermitian part is like, and so does not
    share the bias of the warm starts. It goes on after it has come upon a known level, since a better one may yet grow
    out of a small weight. A deflated level only has to decay faster than the others.
    """
    tdvp = TDVP(pair.right.side.approximations.rough.operator, pair.right.state)
    truncation = Truncation(min(_EVOLUTION.max_bond, pair.right.max_bond), _EVOLUTION.cutoff, 0.0, _EVOLUTION.expansion)
    depth = pool.border - pool.key(pool.levels[0].pair.value)
    steps = min(_STEPS_PER_SWEEP, start.most_steps - start.steps)
    for _ in range(steps):
        tdvp.rough_sweep(-1.0, truncation, Deflation(deflated_states(start, pool), 1 + 2 * depth))
    start.state = pair.right.state = tdvp.state
    start.steps += steps
    return start.steps == start.most_steps


def _is_decided(solve: RoughSolve, start: Start, pool: Pool) -> bool:
    """Return whether it has come upon a known level, or is only there to challenge them and has fallen far behind."""
    pair, vector = solve.pair, solve.pair.right
    if start.kind == SECTOR and 20 * solve.change < pair.value.real - pool.border:
        return True
    reach = order.CERTAIN * (solve.change + vector.discarded**0.5)
    nearest = sorted(pool.levels, key=lambda level: abs(level.pair.value - pair.value))[:1]
    state = without_charges(vector.state) if start.sector and nearest else vector.state
    is_near = (x for x in nearest if abs(x.pair.value - pair.value) <= reach and x.number not in start.deflated)
    return any(level.makes_up(state, order.ARRIVED) for level in is_near)
