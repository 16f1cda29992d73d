"""Finding the slowest modes of a Lindbladian: each start decays until a few are all that is left of it.

A Lindbladian's spectrum is long and thin, so that leaning on its Hermitian part, local filters and moves of single
particles all mislead. Its own flow does not. The operator here is its transpose, whose slow modes are observables:
those tend to involve few particles, and to need a small bond.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import scipy.linalg
from numpy.random import Generator

from ..eigen.refine.eigenpair import Eigenpair
from ..eigen.search.candidate import Candidate
from ..eigen.search.exploration import Exploration
from ..eigen.search.moves import MoveStarts
from ..eigen.search.outlook import Option
from ..eigen.search.random_starts import SpareStarts
from ..eigen.search.ranking import Ranking
from ..eigen.search.rough_solve import LEAN, RoughSolve
from ..eigen.verdict import errors, evidence, messages, order
from ..networks import measures
from ..networks.exchange import dense_arrays, from_arrays, to_quimb
from ..networks.state import State, combined, gauged
from ..sweeps.tdvp import TDVP
from ..sweeps.two_site import Deflation, Truncation
from . import strings

_BOND, _CUTOFF = 32, 1e-11
# The time that one sweep covers, in inverse couplings, and the sweeps between two snapshots.
_STEP, _SWEEPS = 0.7, 8
_MOST_SNAPSHOTS, _MOST_STRINGS = 32, 1024


class DecayingSolve(RoughSolve):
    """To lean is to decay here. `steady` holds the vector of the eigenvalue `origin`, which does not decay.

    Modes of nearly equal rates would take too long to part, so they are told apart in a span that holds what is left:
    exactly, if that is one of a few products of on-site operators, and otherwise roughly, in that of snapshots.
    It has `kept` nothing of its start if it was cut off.
    """

    def __init__(self, pair: Eigenpair, stage: str | None, origin: complex, steady: Sequence[State]) -> None:
        super().__init__(pair, stage, None)
        self._origin, self._steady, self._snapshots = origin, steady, list[State]()

    def advance(self, deflation: Deflation, rng: Generator, border: float = math.inf) -> None:
        if self.stage != LEAN:
            return super().advance(deflation, rng, border)
        pair, vector = self.pair, self.pair.right
        # A larger weight would make the flow stiff, and those states only have to decay faster than this one.
        rate = abs((pair.value - self._origin).real) if self.sweeps else 1.0
        deflated, tdvp = (
            Deflation([*self._steady, *deflation.states], 1 + 2 * rate),
            TDVP(vector.side.operator, vector.state),
        )
        for _ in range(_SWEEPS):
            tdvp.sweep(-_STEP, Truncation(min(_BOND, vector.max_bond), _CUTOFF), deflated)
        vector.state, vector.discarded, self.sweeps = tdvp.state, tdvp.discarded, self.sweeps + 1
        may_be_closed = self.sweeps % 3 == 0 and vector.discarded < evidence.LEFT_OUTSIDE
        if may_be_closed and self._ends_among_strings(len(deflation.states), rng):
            return self.finish()
        self._snapshots = [*self._snapshots, tdvp.state][-min((self.sweeps + 1) // 2, _MOST_SNAPSHOTS) :]
        value, weights = self._slowest()
        self.changes, pair.value = [abs(value - pair.value)], value
        is_late = self._time > evidence.LONGEST_DECAY
        if is_late or evidence.has_come_to_rest(self.change, (value - self._origin).real, vector.discarded):
            mode = combined([*self._steady, *self._snapshots], weights, vector.max_bond, _CUTOFF)
            if is_late or evidence.is_resolved(measures.residual(vector.side.operator, value, mode), vector.discarded):
                vector.state, self.kept, self._snapshots = mode, float(not is_late), []
                self.finish()

    def _ends_among_strings(self, rank: int, rng: Generator) -> bool:
        """If so, it takes the mode there that has `rank` slower ones."""
        pair, operator = self.pair, self.pair.operator
        frame, gauge = operator.frame, operator.frame.gauge or [np.zeros(dim) for dim in operator.source.dims]
        if any(math.isqrt(dim) ** 2 != dim for dim in operator.source.dims):
            return False
        state = dense_arrays(to_quimb(gauged(pair.right.state, gauge)[0]), "the start")
        found = strings.closure(strings.sampled(state, rng), operator.source.to_open_chain(), _MOST_STRINGS)
        if not found:
            return False

        def balanced(weights: np.ndarray) -> State | None:
            summed = from_arrays(strings.as_arrays(found[0], weights, operator.source.dims), operator.sector)
            return summed and gauged(summed, [-logs for logs in gauge])[0]

        # A steep gauge shows one extreme of any state, so the span must also hold it in the frame where it has decayed.
        amplitudes = strings.amplitudes(found[0], state)
        if 1 - np.linalg.norm(amplitudes) ** 2 > evidence.LEFT_OUTSIDE or not (inside := balanced(amplitudes)):
            return False
        if measures.distance(inside, pair.right.state) ** 2 > evidence.LEFT_OUTSIDE:
            return False
        energies, lefts, rights = scipy.linalg.eig(found[1], left=True)
        values = np.array([frame.value(energy) for energy in energies])
        # The steady state is there only if the identity is, which then comes first.
        ranked = self._ranked(values, int(not found[0][0].any()))
        if rank >= len(ranked) or not evidence.outlasts_the_rest(
            (values[ranked[rank]] - values[ranked[0]]).real, self._time
        ):
            return False
        left, right = lefts[:, ranked[rank]], rights[:, ranked[rank]]
        if not (mode := balanced(right)):
            return False
        pair.right.state, pair.value = mode, complex(values[ranked[rank]])
        self.exact_error = errors.dense_error(float(np.linalg.norm(found[1])) / frame.unit, abs(np.vdot(left, right)))
        return True

    @property
    def _time(self) -> float:
        return self.sweeps * _SWEEPS * _STEP

    def _ranked(self, values: np.ndarray, steady: int) -> np.ndarray:
        """Their places, slowest first, without the `steady` ones. Every start breaks ties in the same way."""
        turning = (values - self._origin).imag
        keys = values.real + order.COINCIDENCE * (np.abs(turning) + turning / 2)
        keys[np.argsort(np.abs(values - self._origin))[:steady]] = np.inf
        return np.argsort(keys, kind="stable")[: len(keys) - steady]

    def _slowest(self) -> tuple[complex, np.ndarray]:
        """The leftmost Ritz value that is not the origin, and its weights."""
        states, vector = [*self._steady, *self._snapshots], self.pair.right
        gram = np.array([[measures.overlap(a, b) for b in states] for a in states])
        matrix = np.array([[measures.matrix_element(a, vector.side.operator, b) for b in states] for a in states])
        sizes, directions = np.linalg.eigh(gram)
        is_kept = sizes >= min(max(10 * vector.discarded, 1e-12), sizes[-1 - len(self._steady)])
        basis = directions[:, is_kept] / np.sqrt(np.abs(sizes[is_kept]))
        values, vectors = np.linalg.eig(basis.conj().T @ matrix @ basis)
        first = self._ranked(values, len(self._steady))[0]
        return complex(values[first]), basis @ vectors[:, first]


class _NoMoves(MoveStarts):
    def _options(self) -> list[Option]:
        return []

    def are_ruled_out(self) -> bool:
        return False


class _DecayingSpares(SpareStarts):
    def is_among_look_alikes(self) -> bool:
        """Modes are told apart by their rates, within the span that a start has decayed into."""
        return False


class Decay(Exploration):
    """`steady` holds the identity, if that lies in the sector."""

    _move_starts, _spare_starts, _tries_configurations = _NoMoves, _DecayingSpares, False

    def __init__(self, ranking: Ranking, max_bond: int, given: State | None, steady: Sequence[State]) -> None:
        self._steady = steady
        super().__init__(ranking, max_bond, given)

    def _rough_solve(self, pair: Eigenpair, stage: str | None, tilt: float) -> RoughSolve:
        return DecayingSolve(pair, stage, self.ranking.operator.frame.value(0), self._steady)

    def _was_cut_off(self) -> bool:
        return any(attempt.kept == 0 and attempt.deflated < self.ranking.k for attempt in self.log)

    def _is_held_up(self) -> bool:
        return self._was_cut_off() or super()._is_held_up()

    def _is_steady(self, level: Candidate) -> bool:
        pair, origin = level.pair, self.ranking.operator.frame.value(0)
        weight = sum(abs(measures.overlap(state, pair.right.state)) ** 2 for state in self._steady)
        return order.is_same_level(weight, abs(pair.value - origin), pair.right.residual + level.value_error([]))

    def merge_twins(self, swept: list[Candidate]) -> None:
        """A level may also turn out to be the steady state."""
        super().merge_twins(swept)
        levels = self.ranking.levels
        levels[:] = [level for level in levels if not self._is_steady(level)] or levels[: not self.running]

    def evidence(self) -> tuple[str, str]:
        if any(map(self._is_steady, self.ranking.wanted)):
            return evidence.UNCONFIRMED, messages.ONLY_THE_STEADY_STATE
        return (evidence.UNCONFIRMED, messages.DECAY_TOO_SLOW) if self._was_cut_off() else super().evidence()
