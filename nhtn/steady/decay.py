"""One start's decay into the slowest modes of a Lindbladian.

The operator here is the transpose of L, whose slow modes are observables: those tend to involve few particles, and to
need a small bond.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import scipy.linalg
from numpy.random import Generator

from ..eigen.refine.eigenpair import Eigenpair
from ..eigen.verdict import errors, order
from ..networks import measures
from ..networks.exchange import dense_arrays, from_arrays, to_quimb
from ..networks.state import State, combined, gauged
from ..sweeps.tdvp import TDVP
from ..sweeps.two_site import Deflation, Truncation
from . import strings

_BOND, _CUTOFF = 32, 1e-11
# One sweep covers this time, in inverse couplings, and so many lie between two snapshots.
_STEP, _SWEEPS = 0.7, 8
_MOST_SNAPSHOTS, _MOST_STRINGS = 32, 1024
# Below this residual, in couplings, a mode has been told from the others that are left. One-way baths move a mode by a
# thousand times its residual, and have rates that differ by a hundredth of a coupling.
_RESOLVED = 1e-6
# Where truncation allows less, a mode may still change by this share of its rate from one snapshot to the next.
_STILL = 0.01
# A start has decayed into a span once less than this weight lies outside it, where it began with nearly all. Modes in
# the span are taken to outlast all others if they have lost less than half of that factor on the slowest.
_LEFT_OUTSIDE = 1e-4
# A decay is cut off after this many inverse couplings, and its search is then unconfirmed.
_LONGEST = 300


class Decay:
    """A `Decay` has taken `pair` through `count` snapshots. `steady` holds the vector of the eigenvalue `origin`.

    Modes of nearly equal rates would take too long to part, so they are told apart in a span that holds what is left:
    exactly, if that is one of a few products of on-site operators, and otherwise roughly, in that of the snapshots.
    """

    def __init__(self, pair: Eigenpair, origin: complex, steady: Sequence[State], count: int) -> None:
        self.pair, self._origin, self._steady, self.count = pair, origin, steady, count
        self._snapshots: list[State] = []
        self._change = 1.0
        self.exact_error: float | None = None

    @property
    def is_late(self) -> bool:
        return self._time > _LONGEST

    @property
    def error(self) -> float:
        return self.exact_error or errors.rough_error(self.pair.right.residual, self._change, hermitian=False)

    def advance(self, deflated: Sequence[State], rng: Generator) -> bool:
        """Decay up to the next snapshot, and return whether `pair` is now the slowest mode, or time has run out."""
        pair, vector = self.pair, self.pair.right
        # A larger weight would make the evolution stiff, and those states only have to decay faster than this one.
        rate = abs((pair.value - self._origin).real) if self._snapshots else 1.0
        deflation, tdvp = Deflation([*self._steady, *deflated], 1 + 2 * rate), TDVP(vector.side.operator, vector.state)
        for _ in range(_SWEEPS):
            tdvp.rough_sweep(-_STEP, Truncation(min(_BOND, vector.max_bond), _CUTOFF), deflation)
        vector.state, vector.discarded, self.count = tdvp.state, tdvp.discarded, self.count + 1
        if self.count % 3 == 0 and vector.discarded < _LEFT_OUTSIDE and self._ends_among_strings(len(deflated), rng):
            return True
        self._snapshots = [*self._snapshots, tdvp.state][-min((self.count + 1) // 2, _MOST_SNAPSHOTS) :]
        value, weights = self._slowest()
        self._change, pair.value = abs(value - pair.value), value
        is_at_rest = self._is_resolved(self._change) and self._change <= max(
            _STILL * (value - self._origin).real, _RESOLVED
        )
        if not (is_at_rest or self.is_late):
            return False
        mode = combined([*self._steady, *self._snapshots], weights, vector.max_bond, _CUTOFF)
        if is_over := self.is_late or self._is_resolved(measures.residual(vector.side.operator, value, mode)):
            vector.state = mode
        return is_over

    def _is_resolved(self, residual: float) -> bool:
        """Return whether it is that small, or as small as truncation lets it be."""
        return residual**2 <= max(_RESOLVED**2, errors.COST_OF_TRUNCATION * self.pair.right.discarded)

    def _ends_among_strings(self, rank: int, rng: Generator) -> bool:
        """Return whether a few strings hold what is left. If so, take the mode there that has `rank` slower ones."""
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
        if 1 - np.linalg.norm(amplitudes) ** 2 > _LEFT_OUTSIDE or not (inside := balanced(amplitudes)):
            return False
        if measures.distance(inside, pair.right.state) ** 2 > _LEFT_OUTSIDE:
            return False
        energies, lefts, rights = scipy.linalg.eig(found[1], left=True)
        values = np.array([frame.value(energy) for energy in energies])
        # The steady state is there only if the identity is, which then comes first.
        ranked = self._ranked(values, int(not found[0][0].any()))
        if rank >= len(ranked):
            return False
        if (values[ranked[rank]] - values[ranked[0]]).real * self._time > -math.log(_LEFT_OUTSIDE) / 4:
            return False
        left, right = lefts[:, ranked[rank]], rights[:, ranked[rank]]
        if not (mode := balanced(right)):
            return False
        pair.right.state, pair.value = mode, complex(values[ranked[rank]])
        self.exact_error = errors.dense_error(float(np.linalg.norm(found[1])) / frame.unit, abs(np.vdot(left, right)))
        return True

    @property
    def _time(self) -> float:
        return self.count * _SWEEPS * _STEP

    def _ranked(self, values: np.ndarray, steady: int) -> np.ndarray:
        """Return their places, slowest first, without the `steady` ones. Every start breaks ties in the same way."""
        turning = (values - self._origin).imag
        keys = values.real + order.COINCIDENCE * (np.abs(turning) + turning / 2)
        keys[np.argsort(np.abs(values - self._origin))[:steady]] = np.inf
        return np.argsort(keys, kind="stable")[: len(keys) - steady]

    def _slowest(self) -> tuple[complex, np.ndarray]:
        """Return the leftmost Ritz value that is not the origin, and its weights."""
        states, vector = [*self._steady, *self._snapshots], self.pair.right
        gram = np.array([[measures.overlap(a, b) for b in states] for a in states])
        matrix = np.array([[measures.matrix_element(a, vector.side.operator, b) for b in states] for a in states])
        sizes, directions = np.linalg.eigh(gram)
        is_kept = sizes >= min(max(10 * vector.discarded, 1e-12), sizes[-1 - len(self._steady)])
        basis = directions[:, is_kept] / np.sqrt(np.abs(sizes[is_kept]))
        values, vectors = np.linalg.eig(basis.conj().T @ matrix @ basis)
        first = self._ranked(values, len(self._steady))[0]
        return complex(values[first]), basis @ vectors[:, first]
