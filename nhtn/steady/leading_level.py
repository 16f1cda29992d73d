"""The leading eigenvalue θ of a tilted generator, by sweeps.

exp(t L_s) keeps operators positive, so θ is real and has positive eigenvectors (Evans and Høegh-Krohn, 1978). But near
a dynamical phase transition, each phase has a level whose vectors look positive, and a small bond cannot tunnel from
one to the other. So several starts compete.
"""

from __future__ import annotations

import math
from typing import Any, Self

import numpy as np
from numpy.random import Generator

from ..eigen.verdict.errors import RESIDUAL_ROUNDING
from ..files.container import Tree, listed, numbered
from ..networks import densities, measures
from ..networks.state import State
from ..runs.history import Sweep
from ..runs.settings import Settings
from ..sweeps.tdvp import TDVP
from ..sweeps.two_site import Truncation
from ..transforms.liouville import Liouvillian
from ..transforms.superoperators import unit_of
from . import verdict as steady
from .ladder import FIRST_BOND
from .null_vector import NullVectorSolve, StabilisedSide
from .probe_starts import far_apart

# A start first evolves in steps of this many inverse couplings, four at a time, for at most this time plus its length.
_STEP, _LEAST_TIME = 0.5, 20
# A start is given up once it is behind by this many times its error, or its values are this close to the leader's.
_MARGIN, _JOINED = 3.0, 0.05


class Candidate:
    """A `Candidate` is a right and a left vector of A = −L_s, which are swept toward one level.

    `value` is their two-sided quotient, whose error is of second order. Each vector also gives a value with the trace
    in the other's place, with an error of first order, so `error` is the most by which those differ from `value`.
    `doubt` is the square of how far the vectors are from positive, which is of order one on a lower level.
    """

    def __init__(self, sides: tuple[StabilisedSide, StabilisedSide], start: State, max_bond: int) -> None:
        self.solves = [NullVectorSolve(side, start, max_bond, min(FIRST_BOND, max_bond)) for side in sides]
        self.value, self.error, self.doubt = 0.0, math.inf, math.inf

    @property
    def right(self) -> State:
        return self.solves[0].vector.state

    def relax(self) -> Self:
        """Evolve both vectors roughly, which is the power method, until their values stop moving."""
        for solve in self.solves:
            tdvp, matrices = TDVP(solve.vector.side.operator, solve.vector.state), list[np.ndarray]()
            truncation = Truncation(solve.bond, 1e-8, expansion=0.01)
            tdvp.expand_subspace(truncation)
            for _ in range(math.ceil((_LEAST_TIME + len(tdvp.state)) / (4 * _STEP))):
                for _ in range(4):
                    tdvp.rough_sweep(-_STEP, truncation)
                before, matrices = matrices, densities.reduced_matrices(tdvp.state)
                if before and steady.difference(before, matrices) < steady.CAME_BACK / 10:
                    break
            solve.vector.state = tdvp.state
        self._measure()
        return self

    def sweep(self, rng: Generator) -> None:
        for solve in self.solves:
            if solve.has_stalled() and (bond := solve.next_bond):
                solve.move_to(bond)
            solve.sweep(rng)
        self._measure()

    def _measure(self) -> None:
        right, left = (solve.vector for solve in self.solves)
        trace = densities.identity(right.side.sector)
        assert trace
        value, *others = (
            measures.matrix_element(bra, ket.side.operator, ket.state) / (measures.overlap(bra, ket.state) or 1e-150)
            for bra, ket in ((left.state, right), (trace, right), (trace, left))
        )
        apart = max(abs(other - value.real) for other in [value, *others, self.value])
        states = right.state, left.state
        unphysical = max(steady.unphysical(densities.reduced_matrices(x), densities.purity(x)) for x in states)
        self.error, self.doubt = apart + RESIDUAL_ROUNDING, unphysical**2
        self.value = value.real
        for solve in self.solves:
            solve.value = self.value
            solve.measure()

    @property
    def is_exhausted(self) -> bool:
        return all(solve.is_exhausted() for solve in self.solves)

    def figures(self) -> Tree:
        sides = {name: x.figures() | {"state": x.vector.state} for name, x in zip(("right", "left"), self.solves)}
        return sides | {"value": self.value, "error": self.error, "doubt": self.doubt}

    def restore(self, figures: Tree) -> Self:
        self.value, self.error, self.doubt = figures["value"], figures["error"], figures["doubt"]
        for name, solve in zip(("right", "left"), self.solves):
            solve.restore(figures[name]["state"], figures[name], True)
            solve.value = self.value
        return self


class LeadingLevel:
    """A `LeadingLevel` finds θ for one set of `weights` of the jumps, from the identity and from far-apart states.

    Each start in turn is swept until it is within `tol`, has joined the `_leader`, or cannot overtake it. `_highest`
    is the most that θ could be by any start that did not get that far.
    """

    def __init__(self, space: Liouvillian, weights: np.ndarray, settings: Settings) -> None:
        self._space, self._settings = space, settings
        tilted = space.generator._tilted(weights)
        right, self._unit = StabilisedSide.of(tilted, space.sector), unit_of(tilted)
        self._sides = right, StabilisedSide(right.mpo.dag(), space.sector)
        identity = densities.identity(space.sector)
        assert identity
        self._starts, self._highest = [identity], -math.inf
        self._leader: Candidate | None = None
        self._present: Candidate | None = None

    def _theta(self, candidate: Candidate) -> tuple[float, float]:
        return -candidate.value * self._unit, (candidate.error + candidate.doubt) * self._unit

    @property
    def value(self) -> float:
        return self._theta(self._leader)[0] if self._leader else math.nan

    @property
    def error(self) -> float:
        if not self._leader:
            return math.inf
        return max(self._theta(self._leader)[1], self._highest - self.value)

    @property
    def is_finished(self) -> bool:
        return not (self._starts or self._present)

    @property
    def cause(self) -> str:
        assert self._leader
        if full := [solve.vector.max_bond for solve in self._leader.solves if solve.vector.is_full]:
            return self._settings.advice_on_bond(full[0])
        return 'The sweeps stalled, as near a dynamical phase transition: loosen tol, or use method="exact".'

    def sweep(self, number: int, rng: Generator) -> Sweep:
        if present := self._present:
            present.sweep(rng)
        else:
            present = self._present = Candidate(self._sides, self._starts.pop(0), self._settings.max_bond).relax()
        value, error = self._theta(present)
        allowed = self._settings.tol * max(abs(value), 1)
        if self._cannot_lead(present, allowed):
            self._present = None
        elif error <= allowed or present.is_exhausted:
            self._rank(present, rng)
        vector = present.solves[0].vector
        return Sweep(
            number, "steady", complex(value), error, vector.residual * self._unit, vector.state.bond, vector.discarded
        )

    def _cannot_lead(self, candidate: Candidate, allowed: float) -> bool:
        if not self._leader:
            return False
        apart = steady.difference(*(densities.pair_matrices(x.right) for x in (candidate, self._leader)))
        # A leader that may be a lower level can still lose to a start of the same value.
        ahead = self._leader.value - candidate.value + self._leader.doubt + _MARGIN * candidate.error
        return apart <= _JOINED or ahead * self._unit <= allowed

    def _rank(self, candidate: Candidate, rng: Generator) -> None:
        """Let a finished candidate lead if it is surely higher than the leader. The first one sets the other starts."""
        (value, error), self._present = self._theta(candidate), None
        self._highest = max(self._highest, value + candidate.error * self._unit)
        if not self._leader:
            matrices, jumps = densities.reduced_matrices(candidate.right), self._space.generator.jumps
            self._starts = far_apart(self._space.sector, matrices, jumps, rng)
        if not self._leader or value - error > self.value - self._theta(self._leader)[1]:
            self._leader = candidate

    def figures(self) -> Tree:
        candidates: dict[str, Any] = {"leader": self._leader, "present": self._present}
        figures = {name: x.figures() for name, x in candidates.items() if x}
        return figures | {"starts": numbered(self._starts), "highest": self._highest}

    def restore(self, figures: Tree) -> Self:
        def restored(own: Tree | None) -> Candidate | None:
            return Candidate(self._sides, own["right"]["state"], self._settings.max_bond).restore(own) if own else None

        self._leader, self._present = restored(figures.get("leader")), restored(figures.get("present"))
        self._starts, self._highest = listed(figures.get("starts", {})), figures["highest"]
        return self
