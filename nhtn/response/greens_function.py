"""Green's functions, with an error at each point."""

from __future__ import annotations

import functools
from typing import Any

from numpy.typing import ArrayLike

from ..blocks.threads import single_threaded_blas
from ..operators import checks
from ..runs.curve import Curve
from ..runs.driver import Callback, Path, run
from ..runs.settings import AUTO, DEFAULT_MAX_BOND, Settings
from .resolving import Resolving
from .solver import State, posed


def greens_function(
    state: State,
    A: Any,
    B: Any,
    z: ArrayLike,
    tol: float = 1e-6,
    *,
    kind: str = "biorthogonal",
    method: str = AUTO,
    max_bond: int = DEFAULT_MAX_BOND,
    seed: int | None = 0,
    progress: bool | None = None,
    callback: Callback = None,
    checkpoint: Path = None,
) -> Curve:
    """Return the Green's function of every A at every complex point `z`.

    In an eigenstate that is <l|A (z + E − H)⁻¹ B|r> / <l|r>, with z = ω + iη. In a steady state it is
    Tr A (z − L)⁻¹ (Bρ − <B>ρ), with z = iω, and it is finite at z = 0.

    One evolution gives all the points at which its transform converges. The others come from linear solves at a few
    of them. A point too near a pole comes with a `ConvergenceWarning`, and `trusted` marks the rest.

    Parameters
    ----------
    z : array of complex
        The points, in any shape.
    tol : float
        The error allowed in each value, relative to the largest at its point if that is above one.

    The other parameters are those of `correlation`.
    """
    settings = Settings(solver="greens_function", tol=tol, max_bond=max_bond, seed=seed, method=method)
    points = checks.points("z", z)
    with single_threaded_blas():
        pose = posed(state, A, B, None, kind, is_in_time=False)
    begin = functools.partial(Resolving, pose, state, kind, points, settings)
    return run(begin, state._space, settings, progress, callback, checkpoint)[0]
