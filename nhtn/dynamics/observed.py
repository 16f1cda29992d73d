"""What `observe` names: operators in any nesting, and functions of the state."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse
from quimb.tensor import TensorNetwork

from ..exact.operator_matrices import matrix_of
from ..networks import densities
from ..networks.exchange import to_quimb
from ..networks.observables import Observables
from ..networks.state import State, random_state
from ..operators.basis import Basis
from ..operators.hamiltonian import Hamiltonian
from ..transforms.liouville import Liouvillian
from . import verdict as dynamics

Values = dict[str, np.ndarray]


class Observed:
    """`Observed` gives each of `names` a flat array of complex values in a state of `space`.

    Each function is called once on the `start`, so that it fails before any long work.
    """

    def __init__(self, observe: Any, space: Hamiltonian, start: State) -> None:
        if not (observe is None or (isinstance(observe, Mapping) and all(isinstance(name, str) for name in observe))):
            raise TypeError(
                f"observe must be a dict of names, such as {{'n': chain.op('n')}}, not {type(observe).__name__}"
            )
        self._space, self.names = space, list(observe or {})
        self._chain = space.generator.chain if isinstance(space, Liouvillian) else None
        self.functions = {
            name: x for name, x in (observe or {}).items() if callable(x) and not isinstance(x, TensorNetwork)
        }
        self.observables = {
            name: densities.observables_of(ops, self._chain) if self._chain else Observables(ops, space.dims, space)
            for name, ops in (observe or {}).items()
            if name not in self.functions
        }
        first = {name: self._called(name, start) for name in self.functions}
        self._shapes = {name: x.shape for name, x in (self.observables | first).items()}
        if ragged := [name for name, shape in self._shapes.items() if shape is None]:
            raise ValueError(f"observe[{ragged[0]!r}] has rows of different lengths: give each its own name")
        # A count, such as that of the bond, is no estimate of anything.
        self._counts = {name for name, x in first.items() if x.dtype.kind in "biu"}

    def _called(self, name: str, state: State) -> np.ndarray:
        value = np.asarray(
            self.functions[name](densities.to_mpo(state, self._chain) if self._chain else to_quimb(state))
        )
        if value.dtype.kind not in "biufc":
            raise TypeError(f"observe[{name!r}] must return a number or an array of numbers, not {value!r:.60}")
        return value

    def of_functions(self, state: State) -> Values:
        values = {name: self._called(name, state) for name in self.functions}
        if changed := [name for name, x in values.items() if x.shape != self._shapes[name]]:
            raise ValueError(
                f"observe[{changed[0]!r}] must return the same shape at all times: {self._shapes[changed[0]]}"
            )
        return {name: x.astype(complex).ravel() for name, x in values.items()}

    @cached_property
    def _trace(self) -> State | None:
        return densities.identity(self._space.sector) if self._chain else None

    def of_operators(self, state: State) -> Values:
        return {name: observables.values(state, self._trace) for name, observables in self.observables.items()}

    def values(self, state: State) -> Values:
        return self.of_operators(state) | self.of_functions(state)

    def matrices(self, basis: Basis) -> dict[str, list[scipy.sparse.csr_array]]:
        return {name: [matrix_of(op, basis) for op in x.found] for name, x in self.observables.items()}

    def difference(self, first: Values, second: Values) -> float:
        return dynamics.relative_difference({name: x for name, x in first.items() if name not in self._counts}, second)

    def unknown(self) -> Values:
        """Return the values of a time that has not been reached."""
        return {name: np.full(math.prod(shape or ()), math.nan) for name, shape in self._shapes.items()}

    def arranged(self, name: str, rows: np.ndarray, is_real: bool) -> np.ndarray:
        """Return flat `rows` in the shape that was asked for. Those of Hermitian operators are real if `is_real`."""
        is_real = not rows.imag.any() if name in self.functions else is_real and self.observables[name].are_hermitian
        return (rows.real if is_real else rows).reshape(*rows.shape[:-1], *self._shapes[name] or ())

    def fingerprint(self) -> np.ndarray:
        """Return the operators' values in a fixed random state, which has no symmetry beyond its charges."""
        values = self.of_operators(random_state(self._space.sector, 4, np.random.default_rng(0)))
        parts = (x.real if self.observables[name].are_hermitian else x for name, x in values.items())
        return np.concatenate([np.zeros(0), *parts])

    def fingerprint_of_functions(self, state: State) -> np.ndarray:
        """A function need not work on a random state, so it is recognised by its values in one that has occurred."""
        return np.concatenate([np.zeros(0), *self.of_functions(state).values()])


def is_same(first: np.ndarray, second: np.ndarray) -> bool:
    """Return whether two fingerprints agree."""
    return first.shape == second.shape and np.allclose(first, second, rtol=1e-9, atol=1e-12, equal_nan=True)
