"""Matrix product states of block arrays."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from ..blocks import BlockArray, Leg, qr, tensordot
from ..blocks.array import direct_sum, split_sum
from ..blocks.ops import merged, mirrored, qr_with_logs, split
from ..operators.sector import Sector

_ENVELOPES: WeakKeyDictionary[Sector, dict[int, list[BlockArray]]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class State:
    """A `State` is an MPS of unit norm, in mixed-canonical form around the site `centre`.

    Each tensor has legs (left bond, site, right bond), and the outer bonds have size one. The other tensors are
    isometries that point to the centre. Sweeps start and end with it at an end of the chain.
    """

    tensors: Sequence[BlockArray]
    centre: int

    def __len__(self) -> int:
        return len(self.tensors)

    @cached_property
    def bond(self) -> int:
        return max(tensor.legs[0].size for tensor in self.tensors)

    @cached_property
    def conjugate(self) -> State:
        """The conjugate has the complex conjugate amplitudes, and is still a ket."""
        return State([tensor.with_data(tensor.data.conj()) for tensor in self.tensors], self.centre)

    def times(self, phase: complex) -> State:
        tensors = [x * phase if i == self.centre and phase != 1 else x for i, x in enumerate(self.tensors)]
        return State(tensors, self.centre)

    def mirrored(self) -> State:
        return State([mirrored(tensor) for tensor in reversed(self.tensors)], len(self) - 1 - self.centre)


def normalized(tensors: Sequence[BlockArray]) -> State:
    """Return the left-canonical `State` of these tensors, whose bonds must be grouped by charge."""
    isometries, tensor = [], tensors[0]
    for following in tensors[1:]:
        isometry, rest = qr(tensor, 2)
        isometries.append(isometry)
        tensor = merged(rest / rest.norm(), following)
    return State([*isometries, tensor / tensor.norm()], len(isometries))


def gauged(state: State, log_weights: Sequence[np.ndarray]) -> tuple[State, float]:
    """Multiply basis state s of site i by exp(log_weights[i][s]). Return that normalised, and the log of its norm.

    Every charge on a bond keeps its own logarithm, so no weight overflows or is lost in the rounding of another.
    """
    isometries, carry, logs = [], None, np.zeros(1)
    for tensor, local in zip(state.tensors, log_weights, strict=True):
        tensor = tensor if carry is None else merged(carry, tensor)
        isometry, carry, logs = qr_with_logs(tensor, logs[:, None] + local)
        isometries.append(isometry)
    assert carry is not None
    size = carry.norm() or 1.0
    # What is carried out of the chain is one number.
    isometries[-1] *= carry.data.sum() / size
    return State(isometries, len(isometries) - 1), float(logs[0]) + math.log(size)


def random_state(sector: Sector, bond: int, rng: np.random.Generator) -> State:
    """Return a state of random blocks on the charges around a uniform filling, with about `bond` states on each bond.

    Saved evolutions hold a fingerprint that is made with one, so the order of the draws must not change.
    """
    return _pruned([x.with_data(x.data * rng.normal(size=x.data.size)) for x in _envelope(sector, bond)])


def periodic_state(sector: Sector, bond: int, rng: np.random.Generator) -> State:
    """Return the part in the sector of a random product state that roughly repeats every two sites.

    In an ordered phase it favours the same order all along the chain, where `random_state` would seed domain walls.
    """
    cell, tensors = rng.normal(size=(2, max(site.dim for site in sector.sites))), []
    for i, tensor in enumerate(_envelope(sector, bond)):
        amplitudes = cell[i % 2, : tensor.shape[1]] * rng.uniform(0.8, 1.2, tensor.shape[1])
        tensors.append(BlockArray.from_dense(tensor.to_dense() * amplitudes[:, None], tensor.legs))
    return _pruned(tensors)


def _pruned(tensors: Sequence[BlockArray]) -> State:
    # Going from the right removes the charges that lead nowhere.
    return normalized([mirrored(tensor) for tensor in reversed(tensors)]).mirrored()


def _envelope(sector: Sector, bond: int) -> list[BlockArray]:
    """Return tensors that hold the standard deviation of each entry of a random state."""
    if bond in (known := _ENVELOPES.setdefault(sector, {})):
        return known[bond]
    tensors, left, is_spread = [], sector.leg([0]), not sector.symmetry.is_cyclic.all()
    for i, site in enumerate(sector.legs, start=1):
        reached = sector.sums(left.charges, site.charges)
        sums = sector.most_uniform(np.intersect1d(reached, sector.completable[i]), i, bond)
        copies = 1 if i == len(sector.legs) else bond // len(sums)
        legs = left, site, (left := sector.leg(sums.repeat(copies))).dual()
        # Charge that has strayed far takes many sweeps to come back, so it starts with little weight.
        weights = (0.6 if is_spread else 1.0) ** np.arange(len(sums)).repeat(copies)
        tensors.append(BlockArray.from_dense((reached[:, :, None] == left.charges) * weights, legs))
    known[bond] = tensors
    return tensors


def superposed(first: State, second: State, weights: Sequence[complex]) -> tuple[State, float]:
    """Return the normalised weighted sum of two states, and the norm that it had.

    It is exact, so its bonds are up to the sum of theirs.
    """
    outer = first.tensors[0].legs[0]
    tensors, carries = [], [BlockArray(np.array([weight]) + 0.0, (outer, outer.dual())) for weight in weights]
    for a, b in zip(first.tensors, second.tensors):
        isometry, rest = qr(direct_sum(tensordot(carries[0], a, 1), tensordot(carries[1], b, 1), [2]), 2)
        tensors.append(isometry)
        carries = list(split_sum(rest, a.legs[2], b.legs[2]))
    total = carries[0] + carries[1]
    tensors[-1] = tensordot(tensors[-1], total / (total.norm() or 1), 1)
    return State(tensors, len(tensors) - 1), total.norm()


def combined(states: Sequence[State], weights: np.ndarray, max_bond: int, cutoff: float) -> State:
    """Return the normalised weighted sum of `states`, truncated after each term."""
    total, size = states[0], weights[0]
    for state, weight in zip(states[1:], weights[1:]):
        total, size = superposed(total, state, [size, weight])
        total = truncated(total, max_bond, cutoff)
    return total


def truncated(state: State, max_bond: int, cutoff: float = 0.0) -> State:
    """Truncate the state in one pass, which leaves its centre at the other end of the chain."""
    if state.centre != 0:
        return truncated(state.mirrored(), max_bond, cutoff).mirrored()
    isometries, tensor = [], state.tensors[0]
    for following in state.tensors[1:]:
        isometry, rest, _ = split(tensor, 2, max_bond, cutoff, is_full=tensor.legs[2].size > max_bond)
        isometries.append(isometry)
        tensor = merged(rest / rest.norm(), following)
    return State([*isometries, tensor / tensor.norm()], len(isometries))


def on_sites(state: State, legs: Sequence[Leg], kept: Sequence[np.ndarray]) -> State:
    """Move a state from sites that have only the basis states `kept` to the full sites, or back.

    `legs` are those of the sites that it moves to.
    """
    tensors = []
    for tensor, leg, states in zip(state.tensors, legs, kept):
        dense = np.zeros((tensor.shape[0], max(leg.size, tensor.shape[1]), tensor.shape[2]), tensor.dtype)
        dense[:, states if tensor.shape[1] < leg.size else slice(None)] = tensor.to_dense()
        array = dense[:, states] if leg.size < tensor.shape[1] else dense
        tensors.append(BlockArray.from_dense(array, (tensor.legs[0], leg, tensor.legs[2])))
    return State(tensors, state.centre)


def comparable(first: State, second: State) -> tuple[State, State]:
    """Return the two states as they are if their sites and ends carry the same charges, and else without charges."""
    ours, theirs = ([state.tensors[-1].legs[2], *(t.legs[1] for t in state.tensors)] for state in (first, second))
    is_same = all(a.group == b.group and np.array_equal(a.charges, b.charges) for a, b in zip(ours, theirs))
    return (first, second) if is_same else (without_charges(first), without_charges(second))


def without_charges(state: State) -> State:
    """Return the same vector with all charges zero, and so in one block per tensor."""
    tensors = [
        BlockArray.from_dense(tensor.to_dense(), [Leg([0] * n) for n in tensor.shape]) for tensor in state.tensors
    ]
    return State(tensors, state.centre)
