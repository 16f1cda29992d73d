"""A state under H or L, stepped at two precisions side by side."""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ...networks import densities
from ...networks.block_mpo import BlockMpo
from ...networks.configurations import site_matrices
from ...networks.observables import expectation_values
from ...networks.state import State, truncated
from ...operators import Chain
from ...operators.hamiltonian import Hamiltonian
from ...sweeps.growth import affordable_bond
from ...sweeps.time_step import Flow
from ...sweeps.two_site import Truncation
from ...transforms.frame import Frame
from ..verdict import dynamics, steady

# For an error of `aim`, the finer run takes steps of _STEP · aim^¼ inverse couplings, and discards _CUTOFF · aim².
# These only decide how often the first attempt is enough.
_STEP, _CUTOFF = 4.0, 0.01
# The first step is this share of that, and each later one at most doubles the time: a bond has to grow first.
_FIRST_SHARE = 1 / 64
# The amplitude of the states that a longer term leads to, per unit of a step. More would crowd out the state's own.
_ROOM = 0.05


class Dynamics:
    """exp(−iHt) on the states of `space`; or exp(Lt), if that is the doubled form of the chain `open_chain`."""

    def __init__(self, space: Hamiltonian, open_chain: Chain | None) -> None:
        self.space, self._open_chain, turn = space, open_chain, 1 if open_chain else -1j
        frame = Frame.of(space.mpo, space.sector)
        self.unit, self.offset = frame.unit, turn * frame.offset
        self.generator = BlockMpo(frame.mpo.scaled(turn * frame.factor / frame.unit), space.sector)

    def matrices(self, state: State) -> list[np.ndarray]:
        return densities.reduced_matrices(state) if self._open_chain else site_matrices(state)

    def values(self, observe: Mapping[str, Any], state: State) -> dict[str, Any]:
        if self._open_chain:
            return {x: densities.traces(ops, state, self.space.sector, self._open_chain) for x, ops in observe.items()}
        return {name: expectation_values(ops, state, space=self.space) for name, ops in observe.items()}

    def log_size(self, state: State) -> float:
        """Of the norm or the trace, for a unit vector."""
        return densities.log_trace(state).real if self._open_chain else 0.0


class Trajectory:
    """`fine` aims at an error of `aim`, and `coarse` is there to be compared with it.

    Its steps are `haste` times as long as that aim calls for. `start` gives the first state for a largest bond.
    `error` is the largest estimate up to `time`.
    """

    def __init__(self, law: Dynamics, start: Callable[[int], State], aim: float, haste: float, max_bond: int) -> None:
        self._law, self.aim, self.time, self.error, self.is_full = law, aim, 0.0, 0.0, False
        self.haste, self.max_bond = haste, max_bond
        states = [truncated(start(x.max_bond), x.max_bond, x.cutoff) for x in self._truncations()]
        self.fine, self.coarse = (Flow(law.generator, state, -law.log_size(state)) for state in states)
        self._lost = [0.0, 0.0]
        self._compare()

    @property
    def _step(self) -> float:
        """That of the coarser run."""
        return 2 * min(self.haste * _STEP * self.aim**0.25, 0.5) / self._law.unit

    def _truncations(self) -> tuple[Truncation, Truncation]:
        cutoff, room = max(_CUTOFF * min(self.aim, 1e-3) ** 2, 1e-30), _ROOM * self._step * self._law.unit
        smaller = max(int(dynamics.COARSER_BOND * self.max_bond), 1)
        return Truncation(self.max_bond, cutoff, room=room / 2), Truncation(
            smaller, dynamics.COARSER_CUTOFF * cutoff, room=room
        )

    def _compare(self) -> None:
        self.is_full |= self.fine.state.bond >= self.max_bond
        self.count(steady.difference(*(self._law.matrices(flow.state) for flow in (self.fine, self.coarse))))

    def count(self, difference: float) -> None:
        # With a bond of one there is no coarser run.
        is_blind = self.max_bond == 1 and self.time > 0 and self._law.space.mpo.max_bond > 2
        self.error = max(self.error, steady.WORST * is_blind, dynamics.error(difference, self.is_full, self._lost))

    def step_toward(self, goal: float) -> None:
        longest = min(max(self.time, _FIRST_SHARE * self._step), self._step)
        count = math.ceil((goal - self.time) / longest * (1 - 1e-9))
        span, wanted = (goal - self.time) / count, min(self.max_bond, 2 * self.fine.state.bond)
        if (bond := affordable_bond(self.fine.state, self._law.generator, wanted)) < wanted:
            self.max_bond = bond
        for flow, truncation, sweeps in zip((self.fine, self.coarse), self._truncations(), (4, 2)):
            if not self.time:
                flow.make_room(truncation)
            for _ in range(sweeps):
                flow.sweep(span * self._law.unit / sweeps, truncation)
                self._lost[flow is self.coarse] += flow.discarded / sweeps
        self.time = goal if count == 1 else self.time + span
        self._compare()

    @property
    def is_truncated(self) -> bool:
        """Whether the cutoff has come into play. If not, the steps alone make the error."""
        return self.fine.discarded > 1e-3 * self._truncations()[0].cutoff

    @property
    def log_norm(self) -> float:
        return self.fine.log_norm + self._law.offset.real * self.time + self._law.log_size(self.fine.state)

    def state(self, phase: complex) -> State:
        """With the phase that the constant in H gives it, and that of the start."""
        state, phase = self.fine.state, phase * cmath.exp(1j * self._law.offset.imag * self.time)
        tensors = [x * phase if i == state.centre and phase != 1 else x for i, x in enumerate(state.tensors)]
        return State(tensors, state.centre)

    def figures(self) -> dict[str, Any]:
        logs = np.array([self.fine.log_norm, self.coarse.log_norm])
        figures = {
            "aim": self.aim,
            "haste": self.haste,
            "time": self.time,
            "error": self.error,
            "is_full": self.is_full,
        }
        return figures | {"log_norms": logs, "discarded": np.array(self._lost)}

    def restore(self, fine: State, coarse: State, figures: dict[str, Any]) -> None:
        self.time, self.error, self.is_full = figures["time"], figures["error"], figures["is_full"]
        self._lost = figures["discarded"].tolist()
        self.fine, self.coarse = (Flow(self._law.generator, *x) for x in zip((fine, coarse), figures["log_norms"]))
