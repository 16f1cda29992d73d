"""quimb's `DMRG2`, on block arrays.

`solve`, with its schedules and its test of convergence, is quimb's. It relies on the private names
`_set_bond_dim_seq`, `_set_cutoff_seq`, `_check_convergence` and `_k`. `sweep` is that of a `Sweeper`, since quimb's
rebuilds every environment.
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

from ..blocks import devices
from ..krylov import Davidson
from ..networks.block_mpo import BlockMpo
from ..networks.exchange import from_quimb, to_quimb
from ..networks.state import random_state
from ..operators import Operator, checks
from ..operators.exchange import hermitian_source, holds_blocks
from ..operators.hamiltonian import Hamiltonian
from ..operators.mpo import Mpo
from ..operators.sector import Sector
from .sweeper import Sweeper
from .two_site import Truncation

# The first sweeps from a random or product state mix in this much noise, so that longer hops find their states.
_NOISY_SWEEPS, _NOISE = 2, 1e-3
# Rounding keeps every local residual above this, in units of a coupling.
_ROUNDING = 3e-15
_OPTIONS: dict[str, Any] = {
    "default_sweep_sequence": "RL",
    "davidson_atol": 0.0,
    "davidson_steps": 60,
    "davidson_space": 12,
    "noise": None,
}


class DMRG2(qtn.DMRG2):
    """`DMRG2` runs two-site DMRG for a Hermitian operator, with the interface of quimb's `DMRG2`.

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
    device : {"cpu", "gpu"}
        With ``"gpu"``, large bonds run on the graphics card, through CuPy. `state` is on the host either way.

    Attributes
    ----------
    energy, energies : float, list of float
        The energy after the last sweep of `solve`, and after each.
    state : quimb MatrixProductState
        A copy of the present state, with the same kind of arrays as `ham`.
    opts : dict
        Of quimb's options, ``default_sweep_sequence`` and ``local_eig_tol`` count. Four are added. A local solve also
        stops at the residual ``davidson_atol``, or after ``davidson_steps`` products in a space of ``davidson_space``
        vectors. ``noise`` is the amplitude of what a sweep mixes into the state; by default only the first two sweeps
        from a random or product state have any.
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
        device: str = devices.CPU,
    ) -> None:
        self._device = devices.checked(device)
        self.which = checks.choice("which", which, ("SA", "LA"))
        self._set_bond_dim_seq([8, 16, 32, 64, 128, 256, 512, 1024] if bond_dims is None else bond_dims)
        self._set_cutoff_seq(cutoffs)
        self.rng = np.random.default_rng(None if seed is None else checks.integer("seed", seed, least=0))
        operator, self._sector, unit = self._parsed(ham)
        if p0 is None:
            state = random_state(self._sector, min(8, self._bond_dim0), self.rng)
        else:
            state = from_quimb(p0, self._sector, "p0")
        # quimb's constructor is left out: it would build a network of the energy that no sweep here uses.
        self.L, self.phys_dim, self.bsz, self.cyclic = len(state), state.tensors[0].shape[1], 2, False
        self.opts = get_default_opts(False) | _OPTIONS
        self.energies: list[float] = []
        self.local_energies: list[tuple[float, ...]] = []
        self.total_energies = self.local_energies
        # The sweeper works on the operator divided by `unit`.
        self.ham, self.sweeper, self.unit, self._first_energy = ham, Sweeper(operator, state), unit, 0
        self._noisy_sweeps = _NOISY_SWEEPS if p0 is None or state.bond == 1 else 0

    def _parsed(self, ham: Any) -> tuple[BlockMpo, Sector, float]:
        """Return the operator in units of a coupling and with the wanted level lowest, its sector, and that unit."""
        mpo, sector = hermitian_source(ham) or _checked(ham)
        unit = (mpo.norm() / math.sqrt(len(mpo)) or 1.0) * (-1 if self.which == "LA" else 1)
        return BlockMpo(mpo.scaled(1 / unit), sector), sector, unit

    def set_operator(self, ham: qtn.MatrixProductOperator | Operator) -> None:
        """Go on with another Hermitian operator on the same sites, from the present state."""
        (operator, sector, unit), state = self._parsed(ham), self.sweeper.state
        if not sector.is_same(self._sector):
            state = from_quimb(to_quimb(state), sector, "the present state")
        self.ham, self.sweeper, self.unit, self._sector = ham, Sweeper(operator, state), unit, sector
        self._first_energy = len(self.energies)

    def _set_bond_dim_seq(self, bond_dims: Any) -> None:
        super()._set_bond_dim_seq(
            [checks.integer("a bond dimension", x, least=1) for x in _listed("bond_dims", bond_dims)]
        )

    def _set_cutoff_seq(self, cutoffs: Any) -> None:
        super()._set_cutoff_seq([max(checks.real("a cutoff", x), 0.0) for x in _listed("cutoffs", cutoffs)])

    def _check_convergence(self, tol: float) -> bool:
        """Return whether the last two energies agree within `tol`. Those of an earlier operator do not count."""
        return len(self.energies) - self._first_energy >= 2 and abs(self.energies[-2] - self.energies[-1]) < tol

    @property
    def state(self) -> qtn.MatrixProductState:
        has_blocks = isinstance(self.ham, qtn.MatrixProductOperator) and holds_blocks(self.ham)
        return to_quimb(self.sweeper.state, as_blocks=has_blocks)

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
    ) -> float:
        """Sweep once to the right, "R", or to the left, "L", and return the energy at the last bond.

        The state is always brought into the form that the sweep needs, so `canonize` has no effect, and nor has
        `method`.
        """
        is_leftward = checks.choice("direction", direction, ("R", "L")) == "L"
        checks.choice("cutoff_mode", cutoff_mode, ("sum2", "rsum2"))
        bond = 2**62 if max_bond in (None, -1) else checks.integer("max_bond", max_bond, least=1)
        noise = self.opts.get("noise")
        if noise is None:
            noise = _NOISE if self._noisy_sweeps else 0.0
        solver, truncation = self._local_solver(), Truncation(bond, float(cutoff), checks.real("opts['noise']", noise))
        self._noisy_sweeps = max(self._noisy_sweeps - 1, 0)
        with devices.using(self._device):
            self.sweeper.start_from(self.L - 1 if is_leftward else 0)
            values = self.sweeper.sweep(solver, truncation, self.rng, watched=progbar if verbosity else iter)
        self.local_energies.append(tuple(value.real * self.unit for value in values))
        return self.local_energies[-1][-1]

    def _local_solver(self) -> Davidson:
        opts = _OPTIONS | self.opts
        tolerance = checks.real("opts['davidson_atol']", opts["davidson_atol"]) / abs(self.unit)
        steps, space = (checks.integer(f"opts[{x!r}]", opts[x], least=1) for x in ("davidson_steps", "davidson_space"))
        return Davidson(tolerance or _ROUNDING, opts["local_eig_tol"], steps, max(space, 2))


def _checked(ham: Any) -> tuple[Mpo, Sector]:
    parsed = Hamiltonian.of(ham)
    if not parsed.mpo.is_hermitian():
        raise ValueError(
            "DMRG2 needs a Hermitian operator, and this one is not Hermitian: give it "
            "nhtn.Hermitianize(H).mpo(eps), or use nhtn.ground_state"
        )
    return parsed.mpo, parsed.sector


def _listed(name: str, values: Any) -> list[Any]:
    if not (listed := [values] if isinstance(values, numbers.Number) else list(values)):
        raise ValueError(f"{name} must not be empty")
    return listed
