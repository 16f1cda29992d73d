"""One part of a source under exp(Mt), by TDVP."""

from __future__ import annotations

import math
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.random import Generator

from ..dynamics import verdict as dynamics
from ..dynamics.generator import TimeGenerator
from ..dynamics.perturbation import LONGEST_SWEEP, ROUGH, randomly_changed
from ..dynamics.precision import step_for, truncations_for
from ..files.container import Tree
from ..networks import measures
from ..networks.vectors import Vector
from ..sweeps.tdvp import TDVP
from ..sweeps.two_site import Truncation
from .problem import Part

# However little a vector counts, it keeps this precision, so that its norm and its rate of decay still mean something.
_LOOSEST = 0.02


class Precision(NamedTuple):
    """A `Precision` holds the errors that the steps and the cutoff aim for, relative to the vector's present norm."""

    steps: float
    cutoff: float


class Propagation(Protocol):
    """A `Propagation` evolves the source of a part as `fine`, and as `coarse` if that is needed for a comparison.

    A `probe` is a random vector of the same norm, whose growth tells what becomes of an error. Each has a `norm`.
    """

    @property
    def fine(self) -> Any: ...

    @property
    def coarse(self) -> Any: ...

    @property
    def probe(self) -> Any: ...

    @property
    def lost(self) -> float:
        """This share of the norm may be missing, without the comparison showing it."""

    @property
    def truncation(self) -> tuple[int, float, int]:
        """The truncation is the bond, the weight last discarded, and the limit of the bond if that was reached."""

    def span(self, time: float, goal: float, precision: Precision) -> float:
        """Return the length of the next step from `time` toward `goal`."""

    def advance(self, time: float, span: float, precision: Precision, rng: Generator) -> None: ...

    def values(self, ket: Any, other: Any = None, bra: Any = None) -> np.ndarray:
        """Return the values of one of its vectors, with the fixed bra or with a vector `bra` of an `other` part."""

    def error_from(self, difference: float) -> float:
        """Return the error of a value of `fine`, given its `difference` from that of `coarse`."""

    def felt(self, effect: float, norm: float) -> float:
        """Return the norm that counts of a probe which has this `effect` on the value of an operator of size one."""

    def figures(self) -> Tree: ...

    def restore(self, figures: Tree) -> None: ...


class _Run:
    """A `_Run` is a `TDVP` that keeps the phase of its vector, and takes off the norm what it discards."""

    def __init__(self, generator: TimeGenerator, vector: Vector, truncation: Truncation = ROUGH) -> None:
        """`truncation` picks the operator that holds until the first step."""
        self._generator, self._log = generator, vector.log
        self.tdvp = TDVP(generator.operator(0.0, truncation), vector.state)

    @property
    def vector(self) -> Vector:
        return Vector(self.tdvp.state, self._log + self.tdvp.log_norm)

    def advance(self, time: float, span: float, sweeps: int, truncation: Truncation) -> float:
        """Evolve by `span`, and return the mean weight that a sweep discarded."""
        discarded = self._generator.advance(self.tdvp, time, span, sweeps, truncation)
        self._log += self._generator.offset(0.0, span) - sweeps * discarded / 2
        return discarded


class SweptPropagation:
    """A `SweptPropagation` is a `Propagation` by sweeps, forward in time or backward if `sign` is −1."""

    def __init__(self, part: Part, sign: int, max_bond: int, has_probe: bool, rng: Generator) -> None:
        self._part, self._max_bond, source = part, max_bond, part.source
        self._generator = TimeGenerator(part.frame, part.sector, sign)
        starts = {"fine": source, "coarse": source}
        # A unitary evolution lets no error grow.
        if has_probe and not self._generator.is_unitary:
            change = Vector(randomly_changed(source.state, part.sector, rng), source.log)
            starts["probe"] = part.cleared(change).truncated(ROUGH.max_bond, ROUGH.cutoff)
        self._runs = {role: _Run(self._generator, start) for role, start in starts.items()}
        self._discarded, self._missed, self._below_cutoff, self._is_full = [0.0, 0.0], 0.0, 0.0, False
        self._has_begun = False

    @property
    def fine(self) -> Vector:
        return self._runs["fine"].vector

    @property
    def coarse(self) -> Vector:
        return self._runs["coarse"].vector

    @property
    def probe(self) -> Vector | None:
        return self._runs["probe"].vector if "probe" in self._runs else None

    @property
    def lost(self) -> float:
        return self._below_cutoff + self._missed

    @property
    def truncation(self) -> tuple[int, float, int]:
        return self.fine.state.bond, self._runs["fine"].tdvp.discarded, self._max_bond * self._is_full

    def span(self, time: float, goal: float, precision: Precision) -> float:
        return self._generator.span(time, goal, step_for(precision.steps), precision.steps)

    def _begin(self, truncations: tuple[Truncation, Truncation]) -> None:
        """Truncate the two starts, and count what both lose."""
        source = self._part.source
        starts = [source.truncated(x.max_bond, x.cutoff) for x in truncations]
        self._missed = dynamics.shared(*(measures.distance(x.state, source.state) for x in starts))
        for role, start, truncation in zip(("fine", "coarse"), starts, truncations):
            self._runs[role] = _Run(self._generator, start, truncation)
        for run, truncation in zip(self._runs.values(), (*truncations, ROUGH)):
            run.tdvp.expand_subspace(truncation)
        self._has_begun = True

    def advance(self, time: float, span: float, precision: Precision, rng: Generator) -> None:
        generator, step, target_error = self._generator, step_for(precision.steps), min(precision.cutoff, _LOOSEST)
        finer = truncations_for(target_error, step, self._max_bond)[0]
        self._max_bond, angle = generator.affordable_bond(self.fine.state, time, finer), span * generator.unit
        truncations = truncations_for(target_error, step, self._max_bond)
        if not self._has_begun:
            self._begin(truncations)
        # Where it is the measurements that keep the steps short, half as many sweeps are enough.
        counts = *((2, 1) if angle <= step / 2 else (4, 2)), math.ceil(angle / LONGEST_SWEEP)
        plans = zip(self._runs.items(), counts, (*truncations, ROUGH))
        discarded = [run.advance(time, span, sweeps, truncation) for (_, run), sweeps, truncation in plans]
        self._discarded = [before + now for before, now in zip(self._discarded, discarded)]
        self._below_cutoff = math.sqrt(truncations[0].cutoff)
        self._missed += generator.left_out(time, span, finer)
        if self.fine.state.bond >= self._max_bond:
            self._is_full, self._missed = True, self._missed + angle * self._runs["fine"].tdvp.projection_error()
            # What a full bond discards is spread along the chain, and a value feels it only in one place.
            self._below_cutoff += math.sqrt(discarded[0]) / len(self.fine.state)
        for role, run in self._runs.items():
            if (cleared := self._part.cleared(vector := run.vector)) is not vector:
                self._runs[role] = _Run(self._generator, cleared)

    def values(self, ket: Vector, other: Any = None, bra: Vector | None = None) -> np.ndarray:
        return self._part.values(ket, bra)

    def error_from(self, difference: float) -> float:
        # With a bond of one there is no coarser run.
        has_no_comparison = self._max_bond == 1 and self._has_begun and self._part.frame.mpo.max_bond > 2
        return math.inf if has_no_comparison else dynamics.error(difference, self._is_full, self._discarded)

    def felt(self, effect: float, norm: float) -> float:
        """A probe has about 1/L of its amplitude in any one particle–hole pair, and drops what is below its cutoff."""
        return min(len(self.fine.state) * effect + math.sqrt(ROUGH.cutoff) * norm, norm)

    def figures(self) -> Tree:
        sector = self._part.sector
        figures = {role: dict(zip(("state", "log"), run.vector)) for role, run in self._runs.items()}
        losses = np.array([*self._discarded, self._missed, self._below_cutoff])
        limits = {"max_bond": self._max_bond, "is_full": self._is_full, "has_begun": self._has_begun}
        return figures | limits | {"total": sector.group.unpack(sector.total), "losses": losses}

    def restore(self, figures: Tree) -> None:
        self._runs = {x: _Run(self._generator, Vector(figures[x]["state"], figures[x]["log"])) for x in self._runs}
        *self._discarded, self._missed, self._below_cutoff = figures["losses"].tolist()
        self._max_bond, self._is_full, self._has_begun = (figures[x] for x in ("max_bond", "is_full", "has_begun"))
