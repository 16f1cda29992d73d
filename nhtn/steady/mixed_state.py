"""What steady and thermal states share."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from quimb.tensor import MatrixProductOperator

from ..files.container import Tree
from ..networks import densities, entanglement
from ..networks.observables import Observables
from ..networks.reduced import Reducible
from ..networks.state import State
from ..operators import Chain, Operator
from ..runs.outcome import Outcome
from ..runs.settings import EXACT
from ..transforms.liouville import Liouvillian
from .verdict import ROUNDING, WORST, difference


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MixedState(Outcome, Reducible):
    """A `MixedState` holds a density matrix that its generator leaves as it is, with an `error` of one-site values."""

    error: float
    purity: float
    _rho: State
    _samples: dict[str, State]
    _space: Liouvillian

    # No value of neighbours gets less than this share of `error`, times the norm of its operator.
    _least_share: ClassVar[float] = 1.0

    @property
    def chain(self) -> Chain:
        """The chain provides the operators from which to build observables."""
        return self._space.generator.chain

    @property
    def _is_hermitian(self) -> bool:
        return True

    def expect(self, ops: Any, error: bool = False) -> Any:
        """Return Tr Oρ of an operator or a quimb MPO, or of any nested sequence of them, in the same shape.

        The values are real if ρ and every O are Hermitian. With `error`, return them and the estimated error of each.
        """
        observables = densities.observables_of(ops, self.chain)
        values = observables.values(self._rho, densities.identity(self._space.sector))
        nested = observables.nested(values.real if observables.are_hermitian and self._is_hermitian else values)
        return (nested, observables.nested(self._errors(observables, values))) if error else nested

    def _errors(self, observables: Observables, values: np.ndarray) -> np.ndarray:
        """Return how far each value moves if ρ goes toward one of the samples, until it has moved by `error`.

        The samples are rougher versions of ρ. They may all miss one observable by chance, so each gets a least share.
        Small bonds all lack the same correlations at a distance, so beyond neighbours that share is one.
        """
        norms, identity = observables.norm_bounds(), densities.identity(self._space.sector)
        is_sampled = self._samples and self.method != EXACT and self.error < WORST
        shares = [self._least_share if is_sampled and _joins_neighbours(op) else 1 for op in observables.found]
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


def _joins_neighbours(op: object) -> bool:
    return isinstance(op, Operator) and all(term[-1][0] - term[0][0] <= 1 for term in op._terms if term)
