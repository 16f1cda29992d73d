"""quimb's `DMRG2`, on block arrays.

`solve`, with its schedules and its test of convergence, is quimb's. It relies on the private names
`_set_bond_dim_seq`, `_set_cutoff_seq`, `_check_convergence` and `_k`. `sweep` is ours, since quimb's rebuilds every
environment.
"""

from __future__ import annotations

import math
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
import quimb.tensor as qtn
from quimb.tensor.tn1d.dmrg import get_default_opts
from quimb.utils import progbar

from ..blocks import BlockArray
from ..blocks.kernels.krylov import shaken
from ..blocks.threads import single_threaded_blas
from ..networks.block_mpo import BlockMpo
from ..networks.exchange import from_quimb, to_quimb
from ..networks.measures import finite
from ..networks.state import State, normalized, random_state
from ..operators import Operator, checks
from ..operators.exchange import holds_blocks
from ..operators.hamiltonian import Hamiltonian
from ..transforms.balance import Gauge
from .local_solvers import Davidson, LocalSolver
from .many_frames import ManyFramesProblem
from .two_site import Deflation, Truncation, TwoSiteProblem

# The first sweeps from a random or product state mix in this much noise, so that longer hops find their states.
_NOISY_SWEEPS, _NOISE = 2, 1e-3


class DMRG2(qtn.DMRG2):
    """Two-site DMRG for a Hermitian operator, with the interface of quimb's `DMRG2`.

    It solves the operator, where quimb's own solves the transpose. Like quimb's, it gives no error estimate, and
    `solve` only tells whether the energy has stopped changing; `nhtn.ground_state` gives a verdict.

    Parameters
    ----------
    ham : quimb MatrixProductOperator or Operator
        With open boundaries. One of block arrays, as from ``H.to_mpo(charge=...)``, is solved in its sector.
    which : {"SA", "LA"}
        The smallest or the largest eigenvalue.
    bond_dims, cutoffs : number or sequence
        The largest bond, and the weight that each bond may discard, sweep by sweep. The last one repeats.
    p0 : quimb MatrixProductState, optional
        By default a random state, drawn from `seed`.
    seed : int or None
        None draws a fresh one.

    Attributes
    ----------
    energy, energies : float, list of float
        The energy after the last sweep of `solve`, and after each.
    state : quimb MatrixProductState
        A copy of the present state, with the same kind of arrays as `ham`.
    opts : dict
        Of quimb's options, ``default_sweep_sequence`` and ``local_eig_tol`` count.
    """

    def __init__(
        self,
        ham: qtn.MatrixProductOperator | Operator,
        which: str = "SA",
        bond_dims: int | Sequence[int] | None = None,
        cutoffs: float | Sequence[float] = 1e-8,
        p0: qtn.MatrixProductState | None = None,
        *,
        seed: int | None = 0,
    ) -> None:
        self.which = checks.choice("which", which, ("SA", "LA"))
        self._set_bond_dim_seq([8, 16, 32, 64, 128, 256, 512, 1024] if bond_dims is None else bond_dims)
        self._set_cutoff_seq(cutoffs)
        self._rng = np.random.default_rng(None if seed is None else checks.integer("seed", seed, least=0))
        operator, self._sector = self._parsed(ham)
        state = (
            random_state(self._sector, min(8, self._bond_dim0), self._rng)
            if p0 is None
            else from_quimb(p0, self._sector, "p0")
        )
        self._begin(operator, state)
        self._noisy_sweeps = _NOISY_SWEEPS * (p0 is None or state.bond == 1)

    @classmethod
    def _on_blocks(cls, operator: BlockMpo, state: State, rng: np.random.Generator, gauges: Sequence[Gauge]) -> DMRG2:
        """For nhtn's own solvers, which bring a local solver to each sweep and so may bring any operator.

        The state is kept right after each of the `gauges` too.
        """
        dmrg = cls.__new__(cls)
        dmrg._rng, dmrg._unit, dmrg._noisy_sweeps, dmrg._has_blocks = rng, 1.0, 0, True
        dmrg._begin(operator, state, gauges)
        return dmrg

    def _begin(self, operator: BlockMpo, state: State, gauges: Sequence[Gauge] = ()) -> None:
        # quimb's constructor is left out: it would build a network of the energy that no sweep here uses.
        self.L, self.phys_dim, self.bsz, self.cyclic = len(state), state.tensors[0].shape[1], 2, False
        self.opts = get_default_opts(False) | {"default_sweep_sequence": "RL"}
        self.energies: list[float] = []
        self.local_energies: list[tuple[complex, ...]] = []
        self.total_energies = self.local_energies
        self._operator, self._current, self._discarded, self._first_energy = operator, state, 0.0, 0
        self._gauges = gauges
        self._problem: TwoSiteProblem | None = None

    def _parsed(self, ham: Any) -> tuple[BlockMpo, Any]:
        """In units of a coupling, with the wanted level lowest."""
        parsed = Hamiltonian.of(ham)
        mpo = parsed.mpo
        if not mpo.is_hermitian():
            raise ValueError(
                "DMRG2 needs a Hermitian operator, and this one is not Hermitian: give it "
                "nhtn.Hermitianize(H).mpo(eps), or use nhtn.ground_state"
            )
        self.ham, self._has_blocks = ham, isinstance(ham, qtn.MatrixProductOperator) and holds_blocks(ham)
        self._unit = (mpo.norm() / math.sqrt(len(mpo)) or 1.0) * (-1 if self.which == "LA" else 1)
        return BlockMpo(mpo.scaled(1 / self._unit), parsed.sector), parsed.sector

    def set_operator(self, ham: qtn.MatrixProductOperator | Operator) -> None:
        """Go on with another Hermitian operator on the same sites, from the present state."""
        before = self.ham, self._unit, self._has_blocks
        try:
            operator, sector = self._parsed(ham)
            if not sector.is_same(self._sector):
                self._current = from_quimb(to_quimb(self._current), sector, "the present state")
        except (TypeError, ValueError):
            self.ham, self._unit, self._has_blocks = before
            raise
        self._operator, self._sector, self._problem, self._first_energy = operator, sector, None, len(self.energies)

    def _set_bond_dim_seq(self, bond_dims: Any) -> None:
        super()._set_bond_dim_seq(
            [checks.integer("a bond dimension", x, least=1) for x in _listed("bond_dims", bond_dims)]
        )

    def _set_cutoff_seq(self, cutoffs: Any) -> None:
        super()._set_cutoff_seq([max(checks.real("a cutoff", x), 0.0) for x in _listed("cutoffs", cutoffs)])

    def _check_convergence(self, tol: float) -> bool:
        """The energies of an earlier operator say nothing."""
        return len(self.energies) - self._first_energy >= 2 and abs(self.energies[-2] - self.energies[-1]) < tol

    @property
    def state(self) -> qtn.MatrixProductState:
        return to_quimb(self._current, as_blocks=self._has_blocks)

    _k = state

    def sweep(
        self,
        direction: str,
        canonize: bool = True,
        verbosity: int = 0,
        *,
        max_bond: int | None = None,
        cutoff: float = 1e-10,
        cutoff_mode: str = "sum2",
        method: str = "svd",
        solver: LocalSolver | None = None,
        noise: float | None = None,
        expansion: float = 0.0,
        deflation: Deflation | None = None,
        back: LocalSolver | None = None,
    ) -> Any:
        """One sweep to the right, "R", or to the left, "L". Returns the energy at its last bond.

        The state is always brought into the form that the sweep needs, so `canonize` has no effect, and nor has
        `method`. The arguments from `solver` on are for nhtn's own solvers; `back` acts on the site between two pairs.
        """
        is_leftward = checks.choice("direction", direction, ("R", "L")) == "L"
        checks.choice("cutoff_mode", cutoff_mode, ("sum2", "rsum2"))
        if noise is None:
            noise, self._noisy_sweeps = _NOISE * bool(self._noisy_sweeps), max(self._noisy_sweeps - 1, 0)
        truncation = Truncation(
            2**62 if max_bond in (None, -1) else checks.integer("max_bond", max_bond, least=1),
            float(cutoff),
            noise,
            expansion,
        )
        solve = solver or Davidson(3e-15, self.opts["local_eig_tol"], steps=60, space=12)
        if self._current.centre != (self.L - 1) * is_leftward:
            state = self._current
            self._current = (
                normalized(state.tensors) if is_leftward else normalized(state.mirrored().tensors).mirrored()
            )
            self._problem = None
        with single_threaded_blas():
            # An interrupted sweep leaves no half-updated environments behind.
            problem, self._problem = self._problem or self._new_problem(), None
            problem.deflate(deflation or Deflation())
            values, self._discarded = [], 0.0
            for i in (progbar if verbosity else iter)(range(max(self.L - 1, 1))):
                value, pair = problem.solve(i, self._shaken(problem.merged(i), noise), solve)
                self._discarded += problem.split(i, pair, truncation)
                values.append(finite(value) * self._unit)
                if back and i + 2 < self.L:
                    values.append(finite(problem.solve_centre(i + 1, back)))
            self._current, self._problem = problem.turn(), problem
        self.local_energies.append(tuple(values))
        return values[-1]

    def _new_problem(self) -> TwoSiteProblem:
        if self._gauges:
            return ManyFramesProblem(self._operator, self._current, self._gauges)
        return TwoSiteProblem(self._operator, self._current)

    def _shaken(self, pair: BlockArray, noise: float) -> BlockArray:
        """A Krylov space never leaves an invariant subspace, such as a hidden sector, unless its start does."""
        return pair.with_data(shaken(pair.data, self._rng.random(len(pair.data)), float(noise))) if noise else pair


def _listed(name: str, values: Any) -> list[Any]:
    if not (listed := [values] if isinstance(values, numbers.Number) else list(values)):
        raise ValueError(f"{name} must not be empty")
    return listed
