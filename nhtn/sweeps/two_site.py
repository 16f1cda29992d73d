"""The two-site problem of a sweep: merging the pair, its effective operator, and splitting it again."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from ..blocks import BlockArray, ops, qr
from ..blocks.devices import beside
from ..blocks.effective import EffectiveOperator
from ..blocks.factorize import GRAM_RESOLVES
from ..blocks.mpo_tensor import MpoTensor
from ..blocks.placement import on_host, placed
from ..krylov import LocalSolver
from ..networks.block_mpo import BlockMpo, DirectedMpo
from ..networks.measures import finite, identities, overlap
from ..networks.state import State
from .environments import Environments

T = TypeVar("T")

# Even these few states keep the neighbouring charges alive on a bond that could do with less.
MIN_BOND = 4
# An MPO bond index whose terms are weaker than this enters the subspace expansion in proportion to their size.
# That amplitude is still larger than the change that such terms make to the state in one sweep.
_FULL_COUPLING = 0.03


@dataclass(frozen=True)
class Truncation:
    """A `Truncation` lets each bond keep up to `max_bond` states, and discard the weight `cutoff`.

    `noise` is the amplitude of a random vector that is added to each pair, and of a subspace expansion, which offers
    the bond the states that the MPO's bond indices lead to. `expansion` is the amplitude of the latter where there is
    no noise.
    """

    max_bond: int
    cutoff: float = 0.0
    noise: float = 0.0
    expansion: float = 0.0


@dataclass(frozen=True)
class Deflation:
    """A `Deflation` adds `weight` times the projector on the span of `states` to an operator.

    If these are left eigenvectors, their eigenvalues move by `weight`, and every other right eigenvector, being
    orthogonal to them, stays exactly as it is.
    """

    states: Sequence[State] = ()
    weight: float = 0.0

    def mixing(self) -> np.ndarray:
        """Return rows that combine the states into orthogonal ones of squared norm `weight`.

        They are the columns of V √(weight / Λ), where V Λ V† is the states' Gram matrix.
        """
        gram = np.eye(len(self.states), dtype=complex)
        for i, j in np.transpose(np.tril_indices(len(gram), -1)).tolist():
            gram[i, j] = overlap(self.states[i], self.states[j])
        values, vectors = np.linalg.eigh(gram if gram.imag.any() else gram.real)
        return (vectors * np.sqrt(self.weight / np.maximum(values, 1e-6))).T


class TwoSiteProblem:
    """A `TwoSiteProblem` is an operator, with any deflation, projected on two sites of a state.

    The rest of the state spans the basis around them. `tensors` holds the state as it is read in the direction of the
    sweep, which starts at the state's centre. Those that the sweep has passed may lie on the card until it turns.
    """

    def __init__(self, operator: BlockMpo, state: State) -> None:
        self.is_mirrored = state.centre == len(state) - 1 > 0
        self._ends = self._in_order(state.tensors, state.mirrored().tensors)
        self.tensors = list(self._ends[0])
        mpo_tensors = self._in_order(operator.forward, operator.backward)
        self._environments = Environments(self._ends, mpo_tensors, site=0 if self.is_mirrored else state.centre)
        self._deflated: dict[State, Environments] = {}
        self._source: list[Environments] = []
        self._mixing = np.zeros((0, 0))
        self._shared: dict[str, Any] = {}

    def _in_order(self, forward: T, backward: T) -> tuple[T, T]:
        return (backward, forward) if self.is_mirrored else (forward, backward)

    def deflate(self, deflation: Deflation) -> None:
        """Set the deflation, at the start of a sweep. States that were deflated before keep their environments."""
        self._deflated = {state: self._deflated.get(state) or self._overlaps_with(state) for state in deflation.states}
        self._mixing = Deflation(list(self._deflated), deflation.weight).mixing() if self._deflated else self._mixing

    def follow(self, source: State | None) -> None:
        """Give every effective operator the projection of `source`, from the first sweep on."""
        self._source = self._source or ([self._overlaps_with(source)] if source else [])

    def _overlaps_with(self, state: State) -> Environments:
        forward, backward = self._in_order(state, state.mirrored())
        mpo_tensors = DirectedMpo(identities(forward), False), DirectedMpo(identities(backward), True)
        return Environments(self._ends, mpo_tensors, (forward.tensors, backward.tensors))

    def _mpo_tensor(self, i: int) -> MpoTensor:
        side = self._environments.mpo_tensors[0]
        return side.pair(i) if len(self.tensors) > 1 else side.sites[0]

    def merged(self, i: int) -> BlockArray:
        """Return sites i and i + 1 as one tensor with three legs."""
        tensors = self.tensors
        if len(tensors) == 1:
            return tensors[0]
        return ops.merged(placed(tensors[i]), placed(tensors[i + 1]), self._mpo_tensor(i).legs[1])

    def at(
        self, i: int, ket: BlockArray, is_single: bool = False, scales: np.ndarray | None = None
    ) -> EffectiveOperator:
        """Return the effective operator on the pair from site i on, or on that site alone."""
        mpo_tensor = self._environments.mpo_tensors[0].sites[i] if is_single else self._mpo_tensor(i)
        operator = self._environments.effective_operator(mpo_tensor, ket, is_single)
        operator.scales, operator.shared = scales, self._shared
        if projections := [other.projection(i, ket, is_single) for other in self._deflated.values()]:
            operator.penalties = beside(self._mixing, ket.data) @ np.stack(projections)
        for source in self._source:
            operator.source = source.projection(i, ket, is_single)
        return operator

    def mean(self) -> complex:
        """Return the mean value of the operator without the deflation, at the start of a sweep."""
        pair = self.merged(0)
        image = self._environments.effective_operator(self._mpo_tensor(0), pair, False)(pair.data)
        return finite(complex(np.vdot(pair.data, image)))

    def solve_centre(self, i: int, solver: LocalSolver) -> complex:
        """Update site i alone, which a split has just left the centre on, and return the solver's number."""
        centre = placed(self.tensors[i])
        value, vector = solver(self.at(i, centre, is_single=True), centre.data)
        self.tensors[i] = centre.with_data(vector)
        return value

    def solve(self, i: int, pair: BlockArray, solver: LocalSolver) -> tuple[complex, BlockArray]:
        value, vector = solver(self.at(i, pair), pair.data)
        return value, pair.with_data(vector)

    def split(self, i: int, pair: BlockArray, truncation: Truncation) -> float:
        """Put `pair` in the place of sites i and i + 1, move on, and return the discarded weight."""
        if len(self.tensors) == 1:
            self.tensors = [pair]
            return 0.0
        # Weights far below the noise mean nothing, and leaving them out allows the faster factorization.
        pair, cutoff = pair.unfuse(1), max(truncation.cutoff, min(1e-4 * truncation.noise**2, GRAM_RESOLVES))
        amplitude = truncation.noise or truncation.expansion
        guide, is_full = self._guide(i, pair, amplitude), self.tensors[i].legs[2].size >= truncation.max_bond
        isometry, centre, discarded = ops.split(pair, 2, truncation.max_bond, cutoff, MIN_BOND, guide, is_full)
        kept = self._move_on(i, isometry, centre)
        return max(1 - kept**2, 0.0) if amplitude else discarded

    def shift(self, i: int) -> None:
        """Move the centre from site i to the next, and leave the state as it is."""
        isometry, rest = qr(placed(self.tensors[i]), 2)
        self._move_on(i, isometry, ops.merged(rest, self.tensors[i + 1]))

    def _move_on(self, i: int, isometry: BlockArray, centre: BlockArray) -> float:
        """Store the two factors and advance the environments. Normalise `centre` in place, and return its old norm."""
        self.tensors[i : i + 2] = isometry, centre
        if i + 2 < len(self.tensors):
            for environments in self._environments, *self._deflated.values(), *self._source:
                environments.advance(i, isometry)
        centre.data *= 1 / (norm := finite(centre.norm()))
        return norm

    def _guide(self, i: int, pair: BlockArray, noise: float) -> BlockArray | None:
        """Return the subspace expansion of `pair`, or None without `noise`.

        That is the pair beside what each unfinished MPO bond index makes of it, all at the amplitude `noise`. Two sites
        alone never offer a bond the states that a longer hop needs (White's density-matrix correction).
        """
        if not noise:
            return None
        side = self._environments.mpo_tensors[0]
        mpo_tensor, bond = side.sites[i], side.sites[i].legs[2]
        ends = side.identity_behind(bond), side.identity_ahead(bond)
        left, identity = self._environments.behind[-1], side.identity_behind(mpo_tensor.legs[0])
        guide = ops.expanded(left, mpo_tensor, pair, ends, identity, noise)
        if side.couplings is None:
            return guide
        return guide.scale(np.r_[1, np.minimum(side.couplings[i + 1] / _FULL_COUPLING, 1), 1], 2)

    def turn(self) -> State:
        """End a sweep, get ready for the one back, and return the state."""
        swept = State(list(map(on_host, self.tensors)), len(self.tensors) - 1)
        turned = swept.mirrored()
        state = turned if self.is_mirrored else swept
        self._ends, self.tensors = (turned.tensors, swept.tensors), list(turned.tensors)
        self.is_mirrored, self._shared = not self.is_mirrored, {}
        for environments in self._environments, *self._deflated.values(), *self._source:
            environments.turn()
        return state
