"""What `evolve` returns."""

from __future__ import annotations

import json
from collections.abc import KeysView
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..files.container import Tree, listed, numbered
from ..networks import densities, entanglement
from ..networks.exchange import to_quimb
from ..networks.observables import expectation_values
from ..networks.reduced import Reducible
from ..networks.state import State
from ..operators import Chain
from ..runs.history import Step
from ..runs.outcome import Outcome
from ..transforms.liouville import Liouvillian


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Evolution(Outcome, Reducible, kind="nhtn evolution"):
    """An `Evolution` holds the observed values at each time, and how far to trust them.

    ``run[name]`` has time as its first axis. `expect`, `reduced` and the other measures are those of the last state.

    Attributes
    ----------
    times : array
    log_norm : array
        The logarithm of the norm of exp(−iHt)|start>, or of the trace of ρ. Values are those of the normalised state.
    error : array
        At each time, the estimated error of <O>, for any operator O of norm one on one site.
    trusted_until : float
        The last of `times` at which `error` is within `tol`; or minus infinity.
    state : quimb MatrixProductState or MatrixProductOperator
        At the last time: of unit norm, or under a Lindbladian of unit trace.
    converged : bool
        Whether all times were reached, and can be trusted.
    verdict : str
        In words, up to which time it can be trusted, why not further, and what to try.
    method : {"mps", "exact"}
        Whether sweeps took the steps, or the matrix of the sector did.
    history : list of Step
        A record per step.
    """

    times: np.ndarray
    log_norm: np.ndarray
    error: np.ndarray
    _values: dict[str, np.ndarray]
    _state: State

    _record_class = Step

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._values:
            raise KeyError(f"{name!r} was not observed; this run has {list(self._values) or 'nothing: pass observe='}")
        return self._values[name]

    def keys(self) -> KeysView[str]:
        """Return the names of what was observed."""
        return self._values.keys()

    @property
    def chain(self) -> Chain:
        """The chain provides the operators from which to build observables."""
        return (self._space.generator if isinstance(self._space, Liouvillian) else self._space).chain

    @property
    def trusted_until(self) -> float:
        return float(self.times[self.error <= self._settings.tol].max(initial=-np.inf))

    @cached_property
    def state(self) -> Any:
        is_open = isinstance(self._space, Liouvillian)
        return densities.to_mpo(self._state, self.chain) if is_open else to_quimb(self._state)

    def expect(self, ops: Any) -> Any:
        """Return the values in the last state of an operator or a quimb MPO, or of any nested sequence of them."""
        if not isinstance(self._space, Liouvillian):
            return expectation_values(ops, self._state, space=self._space)
        observables = densities.observables_of(ops, self.chain)
        values = observables.values(self._state, densities.identity(self._space.sector))
        # A start such as Oρ gives Hermitian operators complex values.
        is_real = (np.abs(values.imag) <= max(self.error[-1], self._settings.tol) * observables.norm_bounds()).all()
        return observables.nested(values.real if observables.are_hermitian and is_real else values)

    def operator_entropy(self) -> np.ndarray:
        """Return for each cut the entanglement entropy of ρ/‖ρ‖ as a vector. A pure state has twice its own."""
        return entanglement.entropies(self._state) * (1 if isinstance(self._space, Liouvillian) else 2)

    def _pure_or_mixed(self) -> State:
        return self._state

    def _tree(self) -> Tree:
        # A name may hold characters that HDF5 does not allow.
        return super()._tree() | {"names": json.dumps(list(self._values)), "values": numbered(self._values.values())}

    @classmethod
    def _fields_from(cls, tree: Tree) -> dict[str, Any]:
        return super()._fields_from(tree | {"values": dict(zip(json.loads(tree["names"]), listed(tree["values"])))})

    def _network(self) -> Any:
        return self.state

    def _rows(self) -> list[tuple[str, str]]:
        return [
            ("times", f"{len(self.times)}, from {self.times[0]:g} to {self.times[-1]:g}"),
            ("observed", ", ".join(self._values) or "nothing"),
            ("error", f"{self.error[-1]:.1e} in any one-site value, at the end"),
            ("chain", repr(self.chain)),
            self._run("steps", self._state.bond),
        ]
