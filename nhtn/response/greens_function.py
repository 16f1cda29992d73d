"""Green's functions, with an error at each point."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from ..blocks import devices
from ..blocks.threads import single_threaded_blas
from ..exact.factorization import QUICK
from ..files.container import Tree
from ..networks import measures
from ..networks.block_mpo import BlockMpo
from ..operators import checks
from ..runs.checkpoint import Checkpoint
from ..runs.curve import Curve
from ..runs.driver import Callback, Path, run
from ..runs.history import Sweep
from ..runs.settings import AUTO, DEFAULT_MAX_BOND, EXACT, Settings
from .points import Points
from .problem import Response
from .solver import ResponseSolver, State, posed
from .solving import Solving
from .transforming import TYPICAL_TIME, Transforming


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
    device: str = devices.CPU,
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
    devices.checked(device)
    settings = Settings(solver="greens_function", tol=tol, max_bond=max_bond, seed=seed, method=method)
    points = checks.points("z", z)
    with single_threaded_blas():
        pose = posed(state, A, B, None, kind, is_in_time=False)
    begin = functools.partial(Resolving, pose, state, kind, points, settings)
    return run(begin, state._space, settings, progress, callback, checkpoint, device)[0]


class Resolving(ResponseSolver):
    """`Resolving` is the solver behind `greens_function`. Transforms come first, and solves give what those leave."""

    def __init__(
        self, pose: Callable[[Any], Response], state: State, kind: str, points: np.ndarray, settings: Settings,
        saved: Checkpoint | None,
    ) -> None:  # fmt: skip
        super().__init__(pose, state, kind, points, settings, saved)
        self._known, (mean, self._unit) = Points(self), self._mean_and_unit()
        work = sum(self.exact(part).work for part in self.response.parts) if self.method == EXACT else math.inf
        # A Lindbladian cannot be evolved backward, and cheap factors are quicker than any evolution.
        signs = [] if work <= QUICK else [1] if self.response.is_contractive else [1, -1]
        self._transforming = Transforming(self, self._known, signs, mean, self._unit)
        self._interpolates = work * len(self._known.s) > 10 * QUICK
        self._solving: Solving | None = None
        self._aim(self._known.s - mean)
        if saved:
            self._restore(saved)

    def _mean_and_unit(self) -> tuple[complex, float]:
        """Return the mean value of M in the largest part of the source, and the size of a coupling."""
        if not (part := max(self.response.parts, key=lambda part: part.source.norm, default=None)):
            return 0j, 1.0
        if self.method == EXACT:
            return self.exact(part).mean, self.exact(part).unit
        frame, state = part.frame, part.source.state
        return frame.energy(measures.matrix_element(state, BlockMpo(frame.mpo, part.sector), state)), frame.unit

    def _aim(self, offsets: np.ndarray) -> None:
        """Set the first goals from the `offsets` of the points from the mean pole. On its line, a gap is hoped for."""
        unit, distances = self._unit, np.abs(offsets.real)
        gain = 1 / np.where(distances > unit / TYPICAL_TIME, distances, unit / 3).min()
        sizes = self.response.first_values / (np.abs(offsets).max() + unit)
        self.aim_for(float(self._known.allowed(sizes)), float(gain))

    def sweep(self, number: int, rng: Generator) -> Sweep | None:
        if not len(self._known.open):
            return None
        if not self._transforming.transform and (record := self.refine(number, rng)):
            return record
        if self._transforming.transform or self._transforming.begin(rng):
            return self._transforming.advance(number, rng)
        if not (self._solving and self._solving.response is self.response):
            self._solving = Solving(self, self._known, self._interpolates, self._unit)
        return self._solving.advance(number, rng)

    def outcomes(self, is_out_of_sweeps: bool) -> list[Curve]:
        return [self._known.curve()]

    def progress(self) -> Tree:
        return super().progress() | self._known.figures() | self._transforming.figures()

    def _restore(self, saved: Checkpoint) -> None:
        """Keep the values so far, and go on with a transform. The vectors of earlier solves are not saved."""
        if not np.array_equal(saved.outcomes[0].points, self.points):
            raise saved.refusal("z")
        self._known.restore(saved.outcomes[0], saved.progress, saved.has_same_limits)
        if saved.has_same_limits:
            self.restore_goals(saved.progress)
            self._transforming.restore(saved.progress)
