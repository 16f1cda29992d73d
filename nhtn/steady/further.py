"""Taking a finished `SteadyState` further, for a solver that needs it more exactly."""

from __future__ import annotations

from dataclasses import replace

from numpy.random import Generator

from ..runs.driver import finished
from ..runs.settings import EXACT
from ..transforms.liouville import LiouvilleSpace, has_few_large_sites
from . import verdict as steady
from .density_solve import DensitySolve
from .exact_steady import ExactSteady
from .null_vector import StabilisedSide
from .result import SteadyState
from .swept_steady import SweptSteady


def refined_steady_state(rho: SteadyState, goal: float, method: str, max_bond: int, rng: Generator) -> SteadyState:
    """Return the same steady state with an error of `goal`, or as near as `max_bond` allows.

    The limit of a start stays as it is, since no residual tells how well it has kept the start's conserved values.
    """
    space, settings = (
        rho._space,
        replace(rho._settings, tol=goal, max_sweeps=None, max_bond=max(max_bond, rho._rho.bond)),
    )
    if getattr(settings, "has_start", False):
        return rho
    if method == EXACT or has_few_large_sites(space.generator):
        return finished(ExactSteady(space, settings, None), rng)[0]
    if rho.error >= steady.WORST:
        # No gap is known, so the probes have to run too. That is of use only if limits have cut them short.
        is_cut_short = rho._settings.max_sweeps is not None or rho._settings.max_bond < max_bond
        solver = SweptSteady(LiouvilleSpace.around(space), settings, rho._rho, None)
        return finished(solver, rng)[0] if is_cut_short else rho
    side = StabilisedSide.of(space.generator._interleaved, space.sector)
    solve = DensitySolve(side, rho._rho, settings.max_bond).measure()
    # The probes are not repeated. Their gap is what turned the residual into the error that they gave.
    gap = (solve.vector.residual + steady.ROUNDING) / (rho.error + steady.ROUNDING)
    while (error := steady.bounded(solve.unphysical, solve.vector.residual / gap)) > goal and not solve.is_exhausted():
        solve.advance(rng)
    return replace(rho, error=error + steady.ROUNDING, _rho=solve.vector.state, _samples={})
