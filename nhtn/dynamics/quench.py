"""What `evolve` is asked, and what it needs of a way to answer."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.random import Generator

from ..files.container import Tree
from ..networks import densities
from ..networks.configurations import site_matrices
from ..networks.observables import Observables
from ..networks.state import State
from ..operators.hamiltonian import Hamiltonian
from ..transforms.liouville import Liouvillian

Values = dict[str, np.ndarray]


@dataclass(frozen=True)
class Quench:
    """exp(−iHt), or exp(Lt), on the states of `space`. `start` gives the first state for a largest bond."""

    space: Hamiltonian
    start: Callable[[int], State]
    times: np.ndarray
    observe: Mapping[str, Any]

    @property
    def is_open(self) -> bool:
        return isinstance(self.space, Liouvillian)

    @cached_property
    def observables(self) -> dict[str, Observables]:
        space = self.space
        if isinstance(space, Liouvillian):
            return {name: densities.observables_of(ops, space.generator.chain) for name, ops in self.observe.items()}
        return {name: Observables(ops, space.dims, space) for name, ops in self.observe.items()}

    @cached_property
    def _trace(self) -> State | None:
        return densities.identity(self.space.sector) if self.is_open else None

    def values(self, state: State) -> Values:
        return {name: observables.values(state, self._trace) for name, observables in self.observables.items()}

    def matrices(self, state: State) -> list[np.ndarray]:
        """The reduced density matrix of each site."""
        return densities.reduced_matrices(state) if self.is_open else site_matrices(state)

    def log_size(self, state: State) -> float:
        """The logarithm of the norm or the trace, for a unit vector."""
        return densities.log_trace(state).real if self.is_open else 0.0


class Integrator(Protocol):
    """One attempt at a quench. It has reached `time`, and `error` is its largest estimate so far."""

    time: float
    error: float

    @property
    def log_norm(self) -> float: ...

    @property
    def truncation(self) -> tuple[int, float]:
        """The largest bond, and the weight that the last sweep discarded."""

    def step_toward(self, goal: float, rng: Generator) -> None: ...

    def observed(self) -> Values:
        """Their errors count in `error` from here on."""

    def next_attempt(self, tol: float) -> Integrator | None:
        """A finer one, if this one has just exceeded `tol`, and another may get further."""

    def state(self) -> tuple[State, float]:
        """Within the bond, and the error of a one-site value that `error` does not count."""

    def cause(self, tol: float) -> str:
        """Why it has exceeded `tol`, and what to try."""

    def progress(self) -> Tree: ...

    def restore(self, figures: Tree) -> bool:
        """Whether it goes on from there. If not, it is back at time zero."""
