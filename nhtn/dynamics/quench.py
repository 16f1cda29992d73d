"""The problem that `evolve` solves, and the interface of its integrators."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.random import Generator

from ..files.container import Tree
from ..networks import densities
from ..networks.configurations import site_matrices
from ..networks.state import State
from ..operators.hamiltonian import Hamiltonian
from ..transforms.balance import Gauge
from ..transforms.liouville import Liouvillian
from ..transforms.two_sided import TwoSided
from .drive import Drive
from .observed import Observed, Values


@dataclass(frozen=True)
class Quench:
    """A `Quench` is the evolution by exp(−iHt), or exp(Lt), on the states of `space`.

    `start` returns the initial state, given the largest bond allowed, and lacks its `phase`. With a `drive`, that is
    the generator, which may be known to come from an H that `is_hermitian`; `space` then only has its symmetries.
    A density matrix may be held in the frame of a `gauge`.
    """

    space: Hamiltonian
    start: Callable[[int], State]
    times: np.ndarray
    observed: Observed
    phase: complex = 1
    drive: Drive | None = None
    is_hermitian: bool = False
    gauge: Gauge | None = None

    @property
    def is_open(self) -> bool:
        return isinstance(self.space, Liouvillian)

    @property
    def keeps_trace(self) -> bool:
        return isinstance(self.space, Liouvillian) and not isinstance(self.space.generator, TwoSided)

    def matrices(self, state: State) -> list[np.ndarray]:
        """Return the reduced density matrix of each site, in the user's basis."""
        matrices = densities.reduced_matrices(state) if self.is_open else site_matrices(state)
        return (
            [x * np.exp((y[:, None] - y) * (x != 0)) for x, y in zip(matrices, self.gauge)] if self.gauge else matrices
        )

    def log_size(self, state: State) -> float:
        """Return the logarithm of the trace of a unit vector under L. Under H, return that of its norm: zero."""
        return densities.log_trace(state).real if self.is_open else 0.0

    def drive_error(self, time: float) -> float:
        return self.drive.error(time) if self.drive else 0.0


class Integrator(Protocol):
    """An `Integrator` is one attempt at a quench. It has reached `time`, with `error` its largest estimate so far."""

    time: float
    error: float

    @property
    def log_norm(self) -> float:
        """The logarithm of the norm or the trace is relative to that of the start."""

    @property
    def truncation(self) -> tuple[int, float]:
        """The truncation is given by the largest bond, and the weight that the last sweep discarded."""

    def step_toward(self, goal: float, rng: Generator) -> None:
        """Take one step, which ends at the time `goal` or before it."""

    def observed(self) -> Values:
        """Return the observed values at the present time. Their errors count in `error` from here on."""

    def next_attempt(self, tol: float) -> Integrator | None:
        """Return a finer attempt if this one has just exceeded `tol` and another may get further."""

    def state(self) -> tuple[State, float]:
        """Return the state with its phase and within `max_bond`, and the error that this adds to a one-site value."""

    def cause(self, tol: float) -> str:
        """Return in words why the error has exceeded `tol`, and what to try."""

    def progress(self) -> Tree:
        """Return what a checkpoint needs to resume this attempt."""

    def restore(self, figures: Tree) -> bool:
        """Resume from saved `progress`, and return whether that worked. If not, it is back at time zero."""
