"""One vector under refinement."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from numpy.random import Generator
from quimb.tensor import MatrixProductOperator

from ...blocks import devices
from ...krylov import Davidson, JacobiDavidson, LocalSolver
from ...networks import measures
from ...networks.block_mpo import BlockMpo
from ...networks.exchange import to_quimb
from ...networks.state import State, random_state
from ...sweeps.dmrg import DMRG2
from ...sweeps.growth import affordable_bond
from ...sweeps.sweeper import Sweeper
from ...sweeps.trends import HEALTHY_GAIN, SLOW_GAIN
from ...sweeps.two_site import Deflation, Truncation
from ...transforms.balance import Gauge
from ...transforms.framed import Side
from ..progress import SavedVector
from ..verdict.errors import COST_OF_TRUNCATION, is_down_to_truncation
from ..verdict.order import SETTLED

_START_BOND = 8
# Leaving weak long-range couplings out may cause this share of a residual.
_SHARE_OF_RESIDUAL = 0.3


class _Measurement(NamedTuple):
    state: State
    value: complex
    residual: float


class SweptVector:
    """A `SweptVector` is an approximate right eigenvector of `side`, with a bond of at most `max_bond`.

    `residuals` has an entry for each measurement. `moved` is how far the last sweep took the state. Sweeps keep it
    accurate after each of its `gauges` too.
    """

    def __init__(self, side: Side, state: State, max_bond: int) -> None:
        self.side, self.state, self.max_bond = side, state, max_bond
        self.residuals: list[float] = []
        self.moved, self.discarded, self._cutoff = 1.0, 0.0, 1.0
        self.gauges: Sequence[Gauge] = ()
        self._sweeper: Sweeper | None = None
        self._dmrg: DMRG2 | None = None
        self._measured: _Measurement | None = None

    @classmethod
    def random(cls, side: Side, max_bond: int, rng: Generator) -> SweptVector:
        return cls(side, random_state(side.sector, min(_START_BOND, max_bond), rng), max_bond)

    @classmethod
    def restored(cls, side: Side, saved: SavedVector, max_bond: int) -> SweptVector:
        vector = cls(side, saved.state, max_bond)
        vector.residuals, vector.moved, vector.discarded = list(saved.residuals), saved.moved, saved.discarded
        return vector

    def saved(self) -> SavedVector:
        return SavedVector(self.state, self.residuals, self.moved, self.discarded)

    @property
    def residual(self) -> float:
        return self.residuals[-1] if self.residuals else 1.0

    @property
    def gain(self) -> float:
        """The gain is the ratio of the last residual to the one before, so a small one is good."""
        return (self.residual + 1e-17) / ((self.residuals[-2] if len(self.residuals) > 1 else 1.0) + 1e-17)

    @property
    def slow_sweeps(self) -> int:
        """This many of the latest sweeps in a row have hardly lowered the residual."""
        count, residuals = 0, self.residuals
        while count + 1 < len(residuals) and residuals[-1 - count] + 1e-17 > SLOW_GAIN * (
            residuals[-2 - count] + 1e-17
        ):
            count += 1
        return count

    @property
    def is_full(self) -> bool:
        return self.state.bond >= self.max_bond

    def sweep(
        self, operator: BlockMpo, solver: LocalSolver, truncation: Truncation, deflation: Deflation, rng: Generator,
        keeps_bonds: bool = False,
    ) -> complex:  # fmt: skip
        """Sweep once with any operator and local solver, and return the last local eigenvalue."""
        if not (self._sweeper and self._sweeps(operator) and self._sweeper.gauges is self.gauges):
            self.free_environments()
            self._sweeper = Sweeper(operator, self.state, self.gauges)
        self._sweeper.deflation = deflation
        value = self._sweeper.sweep(solver, self.affordable(operator, truncation), rng, keeps_bonds=keeps_bonds)[-1]
        self._take_from(self._sweeper)
        return complex(value)

    def solve(
        self, ham: MatrixProductOperator, solver: Davidson, truncation: Truncation, deflation: Deflation, rng: Generator
    ) -> float:
        """Let quimb's `DMRG2.solve` sweep a Hermitian operator, such as a companion, once. Return the energy."""
        if not (self._dmrg and self._dmrg.sweeper.state is self.state):
            self.free_environments()
            self._dmrg = DMRG2(ham, p0=to_quimb(self.state, as_blocks=True), device=devices.current())
        elif self._dmrg.ham is not ham:
            self._dmrg.set_operator(ham)
        dmrg, truncation = self._dmrg, self.affordable(self._dmrg.sweeper.operator, truncation)
        dmrg.opts.update(davidson_atol=solver.tolerance, local_eig_tol=solver.reduction, noise=truncation.noise)
        dmrg.opts.update(davidson_steps=solver.steps, davidson_space=solver.space)
        dmrg.rng, dmrg.sweeper.deflation = rng, replace(deflation, weight=deflation.weight / dmrg.unit)
        schedule = {"bond_dims": truncation.max_bond, "cutoffs": truncation.cutoff, "max_sweeps": 1}
        dmrg.solve(**schedule, sweep_sequence="L" if self.state.centre else "R", suppress_warnings=False)
        self._take_from(dmrg.sweeper)
        return dmrg.energy

    def affordable(self, operator: BlockMpo, truncation: Truncation) -> Truncation:
        """Return the truncation with a bond that fits in memory, and lower `max_bond` if memory runs short."""
        if (bond := affordable_bond(self.state, operator, truncation.max_bond)) < truncation.max_bond:
            self.max_bond = bond
        return replace(truncation, max_bond=bond)

    def _take_from(self, sweeper: Sweeper) -> None:
        self.moved = measures.distance(self.state, sweeper.state)
        self.state, self.discarded = sweeper.state, sweeper.discarded

    def _sweeps(self, operator: BlockMpo) -> bool:
        """Return whether the environments at hand are those of this operator in the present state."""
        return bool(self._sweeper and self._sweeper.operator is operator and self._sweeper.state is self.state)

    def mean(self, operator: BlockMpo) -> complex:
        """Return <state|operator|state>."""
        if self._sweeper and self._sweeps(operator):
            return self._sweeper.mean()
        return measures.matrix_element(self.state, operator, self.state)

    def compress(self, rng: Generator) -> None:
        """Bring the bond within `max_bond`, by a sweep whose local solves change nothing."""
        self.sweep(
            self.side.operator,
            Davidson(math.inf),
            Truncation(min(self.max_bond, self.state.bond), 1e-30),
            Deflation(),
            rng,
        )

    def free_environments(self) -> None:
        """Free the environments."""
        self._sweeper = self._dmrg = None

    def sweep_operator(
        self, value: complex | None, goal: float, deflation: Deflation, rng: Generator, cap: int | None = None
    ) -> None:
        """Sweep the operator itself once, toward a residual of `goal`, with a bond of at most `cap`.

        The sweep heads for the eigenvalue `value`, or for the lowest level if that is None.
        """
        allowed = _SHARE_OF_RESIDUAL * max(goal, self._target_gain * self.residual)
        operator = self.side.approximations.within(allowed).operator
        self.sweep(operator, self.local_solver(value, goal), self.truncation(goal, cap), deflation, rng)

    def local_solver(self, value: complex | None, goal: float) -> LocalSolver:
        """Return Jacobi–Davidson toward `value`, or Davidson if that is None, as tight as `goal` needs."""
        tolerance = 0.1 * goal / math.sqrt(len(self.state))
        # Slow sweeps call for harder local solves, unless it is the bond that holds them up.
        slow = 0 if self.is_full and is_down_to_truncation(self) else self.slow_sweeps
        steps = 24 << min(slow, 1)
        if value is None:
            return Davidson(tolerance, steps=steps)
        return JacobiDavidson(
            self.side.own(value), tolerance, self._reduction, steps, damping=0.01 / 10 ** min(slow, 3)
        )

    def sweep_companion(
        self, value: complex, goal: float, deflation: Deflation, rng: Generator, cap: int | None = None
    ) -> None:
        """Sweep the companion at `value` once, toward a residual of `goal`, with a bond of at most `cap`."""
        tolerance, effort = max(0.01 * goal / math.sqrt(len(self.state)), 3e-15), min(self.slow_sweeps, 2)
        solver = Davidson(tolerance, 0.1, steps=40 << effort, space=6 << effort)
        self.solve(self.side.companion(value), solver, self.truncation(goal, cap), deflation, rng)

    @property
    def _reduction(self) -> float:
        """A local solve should leave at most this share of its residual.

        The share is smaller until a vector is well on its way, since loose sweeps let it wander among close levels.
        """
        return 0.2 if self.residual <= SETTLED and self.gain <= HEALTHY_GAIN else 0.05

    @property
    def _target_gain(self) -> float:
        """The next sweep should gain what the last one did; more precision would be wasted on it."""
        return min(max(self.gain, 0.003), self._reduction)

    def cutoff_for(self, residual: float) -> float:
        """Return the cutoff per bond at which truncation alone would leave this residual."""
        return residual**2 / (COST_OF_TRUNCATION * len(self.state))

    def truncation(self, goal: float, cap: int | None = None) -> Truncation:
        """Return the truncation for the next sweep. Each slow sweep above `goal` lowers the cutoff tenfold."""
        cutoff = self.cutoff_for(max(goal, self._target_gain * min(self.residual, 1)))
        stuck = self.slow_sweeps > 0 and self.residual > goal
        if stuck and self._cutoff == 1.0:
            # A checkpoint does not hold the cutoff, so recover it from the number of slow sweeps.
            self._cutoff = cutoff / 10 ** min(self.slow_sweeps - 1, 30)
        self._cutoff = max(min(cutoff, self._cutoff / 10) if stuck else cutoff, 1e-31)
        max_bond = min(self.max_bond, cap or self.max_bond)
        # Noise lets in states that two sites cannot reach, and is useless once the bond is full.
        needs_noise = self.residual > 0.1 or (stuck and self.slow_sweeps % 2 == 1 and self.state.bond < max_bond)
        noise = 0.01 * min(self.residual, 1) if needs_noise else 0.0
        return Truncation(min(max_bond, max(16, 2 * self.state.bond)), self._cutoff, noise)

    def residual_at(self, value: complex) -> float:
        """Return ‖(A − value)|state>‖, or a bound on it from an MPO without the weakest couplings."""
        last = self._measured
        if last and last.state is self.state and abs(last.value - value) <= 1e-6 * last.residual:
            return last.residual
        # What a cheaper operator leaves out is added, so this is a bound on the true residual.
        allowed = _SHARE_OF_RESIDUAL * min(self.gain, 1) * self.residual if self.residuals else math.inf
        while True:
            cheaper = self.side.approximations.within(allowed)
            residual = measures.residual(cheaper.operator, self.side.own(value), self.state)
            if not cheaper.error > (allowed := _SHARE_OF_RESIDUAL * residual):
                return residual + cheaper.error

    def measure(self, value: complex) -> None:
        """Append the residual at `value`, unless neither the state nor the value has changed."""
        if not (self._measured and self._measured[:2] == (self.state, value)):
            self._measured = _Measurement(self.state, value, self.residual_at(value))
            self.residuals.append(self._measured.residual)
