"""quimb's `DMRG2`, with our local update. This is the only module that relies on quimb's private hooks."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
from quimb.tensor import DMRG2, MatrixProductOperator, MatrixProductState, MPS_computational_state

from ..networks.block_mpo import BlockMpo
from ..networks.exchange import open_ended
from ..networks.state import State
from .local_solvers import LocalSolver, norm
from .two_site import Deflation, LocalProblem, Truncation, split


@dataclass(frozen=True)
class Outcome:
    """The state after a sweep, the last local eigenvalue, and the weight discarded over all bonds."""

    state: State
    value: complex
    discarded: float


class Sweeper(DMRG2):
    """One-way sweeps of `operator`, alternating in direction, starting from `state`.

    The ket meets the operator's column index, so this solves the operator and not, like `DMRG2`, its transpose.
    """

    def __init__(self, operator: BlockMpo, state: State) -> None:
        self.operator, self.current, self._tensors = operator, state, list(state.tensors)
        self._problem = LocalProblem(operator, state)
        if len(state) > 1:
            ham = MatrixProductOperator(open_ended(operator.tensors), shape="ludr")
            super().__init__(ham, p0=MatrixProductState(open_ended(state.tensors), shape="lpr"))
            self._k.permute_arrays("lpr")
            # `sweep` rebuilds every environment of this network. Ours last from sweep to sweep, so it gets a tiny one.
            self.TN_energy = _placeholder()

    def advance(
        self, solver: LocalSolver, truncation: Truncation, deflation: Deflation, rng: np.random.Generator
    ) -> Outcome:
        self._problem.deflate(self.current, deflation)
        self._discarded = 0.0
        if len(self._tensors) == 1:
            (tensor,) = self._tensors
            value, vector = solver(self._problem.at(0, tensor), _shaken(tensor.data, truncation.noise, rng))
            self.current = State([tensor.with_data(vector)], 0)
        else:
            rightward = self.current.centre == 0
            value = self.sweep("R" if rightward else "L", canonize=False, solver=solver, truncation=truncation, rng=rng)
            self.current = State(tuple(self._tensors), len(self._tensors) - 1 if rightward else 0)
        return Outcome(self.current, complex(value), self._discarded)

    def _update_local_state(
        self, i: int, direction: str, solver: LocalSolver, truncation: Truncation, rng: np.random.Generator
    ) -> tuple[complex, complex]:
        pair = self._problem.merge(self._tensors, i)
        value, vector = solver(self._problem.at(i, pair), _shaken(pair.data, truncation.noise, rng))
        first, second, discarded = split(self._problem, i, pair.with_data(vector), direction == "right", truncation)
        self._tensors[i : i + 2] = first, second
        self._discarded += discarded
        self._k[i].modify(data=first.squeeze(0) if i == 0 else first)
        self._k[i + 1].modify(data=second.squeeze(2) if i == self.L - 2 else second)
        return value, value


def _shaken(vector: np.ndarray, noise: float, rng: np.random.Generator) -> np.ndarray:
    """A Krylov space never leaves an invariant subspace, such as a hidden sector, unless its start does."""
    if not noise:
        return vector
    kick = rng.normal(size=len(vector))
    return vector + noise / norm(kick) * kick


@cache
def _placeholder() -> MatrixProductState:
    return MPS_computational_state("000")
