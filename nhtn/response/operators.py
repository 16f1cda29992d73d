"""The operators A, B and C of a response."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np
from numpy.random import Generator

from ..networks.observables import Observables
from ..networks.state import random_state
from ..operators import Operator
from ..operators.build import mpo_from_terms
from ..operators.hamiltonian import Hamiltonian
from ..operators.mpo import Mpo
from ..operators.sector import Sector
from ..operators.terms import Factor, collect
from ..transforms.balance import Gauge, gauged_mpo


class Operators:
    """`Operators` holds the `observed` ones A, the `source` B and any `closing` one C, checked against `space`."""

    def __init__(self, A: Any, B: Any, C: Any, space: Hamiltonian) -> None:
        self._sites, given = space.chain.sites, {"A": A, "B": B} | ({} if C is None else {"C": C})
        self._checked = {name: _checked(name, ops, space) for name, ops in given.items()}
        self.observed, self.source = self._checked["A"], self._checked["B"].found[0]
        self.closing = None if C is None else self._checked["C"].found[0]

    def mpo(self, operator: Operator | Mpo, gauge: Gauge | None) -> Mpo:
        """Return the MPO of S⁻¹OS."""
        sites = self._sites if isinstance(operator, Mpo) else operator.chain.sites
        mpo = operator if isinstance(operator, Mpo) else mpo_from_terms(operator._terms, sites)
        return gauged_mpo(mpo, gauge) if gauge else mpo

    def size(self, operator: Operator | Mpo, gauge: Gauge | None) -> float:
        """Return about how much S⁻¹OS lengthens a vector that knows nothing of it: its terms add up in squares."""
        if isinstance(operator, Mpo):
            return self.mpo(operator, gauge).spread().norm()

        @functools.cache
        def norm(at: int, factor: Factor) -> float:
            weights = (
                np.exp(gauge[at] - gauge[at][:, None], where=factor.matrix != 0, out=np.zeros(factor.matrix.shape))
                if gauge
                else 1
            )
            return float(np.linalg.norm(factor.matrix * weights, 2))

        return math.hypot(*(abs(w) * math.prod(norm(*x) for x in term) for term, w in operator._terms.items()))

    def random_sum(self, rng: Generator) -> tuple[np.ndarray, list[Operator | Mpo]]:
        """Return a random phase for each A, and a few operators that add up to the sum of the A with those phases."""
        found = self.observed.found
        phases = np.exp(2j * np.pi * rng.random(len(found)))
        mpos: list[Operator | Mpo] = [x.scaled(w) for x, w in zip(found, phases) if isinstance(x, Mpo)]
        operators = [(x, w) for x, w in zip(found, phases.tolist()) if isinstance(x, Operator)]
        terms = collect((term, w * value) for x, w in operators for term, value in x._terms.items())
        return phases, mpos + [Operator(x.chain, terms) for x, _ in operators[:1]]

    def fingerprint(self) -> np.ndarray:
        """Return numbers by which a checkpoint recognises the operators: their values in a fixed random state."""
        probe = random_state(Sector(self._sites, None), 3, np.random.default_rng(0))
        # Between a state and a complex one, an operator differs from its transpose.
        other = random_state(Sector(self._sites, None), 3, np.random.default_rng(1))
        return np.concatenate([x.values(probe, other) for x in self._checked.values()])


def _checked(name: str, ops: Any, space: Hamiltonian) -> Observables:
    try:
        observables = Observables(ops, space.dims, space)
    except (TypeError, ValueError) as error:
        raise type(error)(f"{name}: {error}") from None
    if name != "A" and observables.shape != ():
        raise TypeError(f"{name} must be one operator, such as chain.op('n')[3]; only A may be a sequence")
    if observables.shape is None or not observables.found:
        raise ValueError("A must hold one or more operators, in rows of equal length")
    return observables
