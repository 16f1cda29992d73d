"""What `steady_state` returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from quimb.tensor import MatrixProductOperator

from ..files.container import Tree
from ..networks import densities, entanglement
from ..networks.observables import Observables
from ..networks.reduced import Reducible
from ..networks.state import State
from ..operators import Chain, Operator
from ..operators.hamiltonian import Hamiltonian
from ..runs.outcome import Outcome
from ..runs.settings import EXACT, Settings
from ..transforms.liouville import Liouvillian, ket_charge
from .verdict import ROUNDING, WORST, difference

# Calibrated: no value of neighbours gets less than this share of `error`, times the norm of its operator.
_LEAST_SHARE = 1 / 30


@dataclass(frozen=True, kw_only=True)
class SteadySettings(Settings):
    """A run that `has_start` looks for where that start ends, and so its steady state need not be the only one."""

    has_start: bool = False

    def difference(self, space: Hamiltonian, earlier: Settings, earlier_space: Hamiltonian) -> str | None:
        """Name the charge if it differs from that of the earlier run.

        Only the ket's charge counts. The solver itself chooses the charges of ket minus bra, and so the doubled sites.
        """
        return None if ket_charge(space) == ket_charge(earlier_space) else "the charge"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SteadyState(Outcome, Reducible, kind="nhtn steady state"):
    """A `SteadyState` holds a density matrix ρ with Lρ = 0, and how far to trust it.

    Attributes
    ----------
    error : float
        The estimated error of <O>, for any operator O of norm one on one site.
    residual : float
        ‖Lρ‖ / ‖ρ‖, in the Hilbert–Schmidt norm.
    purity : float
        Tr ρ².
    converged : bool
        Whether `error` is within `tol`, and nothing points to a second steady state.
    verdict : str
        In words, what fell short, why, and what to try.
    method : {"mps", "exact"}
        Whether sweeps found it, or the matrix of the sector did.
    history : list of Sweep
        A record per sweep.
    """

    error: float
    residual: float
    purity: float
    _rho: State
    _samples: dict[str, State]
    _space: Liouvillian

    _settings_class = SteadySettings

    @property
    def chain(self) -> Chain:
        """The chain provides the operators from which to build observables."""
        return self._space.generator.chain

    def expect(self, ops: Any, error: bool = False) -> Any:
        """Return Tr Oρ of an operator or a quimb MPO, or of any nested sequence of them, in the same shape.

        The values are real if every O is Hermitian. With `error`, return them and the estimated error of each.
        """
        observables = densities.observables_of(ops, self.chain)
        values = observables.values(self._rho, densities.identity(self._space.sector))
        nested = observables.nested(values.real if observables.are_hermitian else values)
        return (nested, observables.nested(self._errors(observables, values))) if error else nested

    def _errors(self, observables: Observables, values: np.ndarray) -> np.ndarray:
        """Return how far each value moves if ρ goes toward one of the samples, until it has moved by `error`.

        The samples are rougher versions of ρ. They may all miss one observable by chance, so each gets a least share.
        Small bonds all lack the same correlations at a distance, so beyond neighbours that share is one.
        """
        norms, identity = observables.norm_bounds(), densities.identity(self._space.sector)
        is_sampled = self._samples and self.method != EXACT and self.error < WORST
        shares = [_LEAST_SHARE if is_sampled and _joins_neighbours(op) else 1 for op in observables.found]
        slopes, matrices = [norms * shares], densities.pair_matrices(self._rho)
        for sample in self._samples.values():
            apart = difference(matrices, densities.pair_matrices(sample)) + ROUNDING
            slopes.append(np.abs(observables.values(sample, identity) - values) / apart)
        return np.fmin(self.error * np.max(slopes, axis=0), norms + np.abs(values))

    def operator_entropy(self) -> np.ndarray:
        """Return for each cut the entanglement entropy of ρ/‖ρ‖ as a vector, with the natural logarithm."""
        return entanglement.entropies(self._rho)

    def _pure_or_mixed(self) -> State:
        return self._rho

    def to_mpo(self) -> MatrixProductOperator:
        """Return ρ as a quimb MPO of unit trace."""
        return densities.to_mpo(self._rho, self.chain)

    @classmethod
    def _fields_from(cls, tree: Tree) -> dict[str, Any]:
        return super()._fields_from({"samples": {}} | tree)

    def _network(self) -> MatrixProductOperator:
        return self.to_mpo()

    def _rows(self) -> list[tuple[str, str]]:
        return [
            ("error", f"{self.error:.1e} in any one-site value, residual {self.residual:.1e}"),
            ("purity", f"{self.purity:.6g}"),
            ("chain", repr(self.chain)),
            self._run("sweeps", self._rho.bond),
        ]


def _joins_neighbours(op: object) -> bool:
    return isinstance(op, Operator) and all(term[-1][0] - term[0][0] <= 1 for term in op._terms if term)
