"""Matrix product states of block arrays."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..blocks import BlockArray, Leg, qr, svd, tensordot
from ..blocks.charges import combined
from ..blocks.layout import classify
from ..operators.sector import Sector


@dataclass(frozen=True, eq=False)
class State:
    """A unit vector. Each tensor has legs (left bond, site, right bond), and the outer bonds have size one.

    The tensors are isometries that point to the site `centre`. Sweeps start and end with it at an end of the chain.
    """

    tensors: Sequence[BlockArray]
    centre: int

    def __len__(self) -> int:
        return len(self.tensors)

    @property
    def bond(self) -> int:
        return max(tensor.legs[0].size for tensor in self.tensors)

    @cached_property
    def conjugate(self) -> State:
        """The state with conjugate amplitudes; still a ket."""
        return State([tensor.with_data(tensor.data.conj()) for tensor in self.tensors], self.centre)

    def mirrored(self) -> State:
        return State([tensor.transpose() for tensor in reversed(self.tensors)], len(self) - 1 - self.centre)


def normalized(tensors: Sequence[BlockArray]) -> State:
    isometries, tensor = [], tensors[0]
    for following in tensors[1:]:
        isometry, rest = qr(tensor, 2)
        isometries.append(isometry)
        tensor = tensordot(rest / rest.norm(), following, 1)
    return State([*isometries, tensor / tensor.norm()], len(isometries))


def gauged(state: State, log_weights: Sequence[np.ndarray]) -> tuple[State, float]:
    """The state after multiplying basis state s of site i by exp(log_weights[i][s]), and the log of its norm then.

    Every charge on a bond keeps its own logarithm, so no weight overflows or drowns another.
    """
    isometries, carry, logs = [], None, np.zeros(1)
    for tensor, local in zip(state.tensors, log_weights, strict=True):
        tensor = tensor if carry is None else tensordot(carry, tensor, 1)
        row_charges = combined(tensor.legs[:2])
        row_logs = np.where(tensor.peaks(2) > 0, logs[:, None] + local, -np.inf).ravel()
        peaks = _largest_of_charge(row_logs, row_charges, row_charges, -1e300)
        isometry, carry = qr(tensor.scale(np.exp(row_logs - peaks).reshape(-1, len(local)), 0), 2)
        bond = carry.legs[0].charges
        sizes = _largest_of_charge(carry.peaks(1), bond, bond, 1e-300)
        carry, logs = carry.scale(1 / sizes, 0), _largest_of_charge(row_logs, row_charges, bond, -1e300) + np.log(sizes)
        isometries.append(isometry)
    assert carry is not None
    isometries[-1] = tensordot(isometries[-1], carry, 1)
    return State(isometries, len(isometries) - 1), float(logs[0])


def _largest_of_charge(values: np.ndarray, charges: np.ndarray, wanted: np.ndarray, least: float) -> np.ndarray:
    distinct, _, labels = classify(wanted)
    return np.where(distinct[:, None] == charges, values, least).max(axis=1, initial=least)[labels]


def random_state(sector: Sector, bond: int, rng: np.random.Generator) -> State:
    """Random blocks on the charges around an even filling, with about `bond` states on each bond."""
    tensors, left = [], Leg([0])
    for i, local in enumerate(sector.local, start=1):
        sums = sector.most_uniform(np.intersect1d(left.charges[:, None] + local, sector.completable[i]), i, bond)
        copies = 1 if i == len(sector.local) else bond // len(sums)
        tensor = BlockArray.zeros((left, Leg(local), (left := Leg(sums.repeat(copies))).dual()))
        # Charge that has strayed far takes many sweeps to come back, so it starts with little weight.
        weights = 0.6 ** np.arange(len(sums)).repeat(copies)
        tensors.append(tensor.with_data(rng.normal(size=tensor.data.size)).scale(weights, 2))
    # Going from the right removes the charges that lead nowhere.
    return normalized([tensor.transpose() for tensor in reversed(tensors)]).mirrored()


def complete_basis(sector: Sector) -> State:
    """A state whose bonds list every product state on their outer side, so that the two sites from the centre on,
    with their bonds, span the whole sector."""
    length = len(sector.local)
    centre = max(length // 2 - 1, 0)
    lefts, left = _listing(Leg([0]), sector.local[:centre], sector.completable[1:])
    rights, right = _listing(
        Leg([-sector.total]), sector.local[: centre + 1 : -1], [-sums for sums in sector.completable[-2::-1]]
    )
    bonds = [left, right.dual()]
    if length > 1:
        bonds.insert(1, Leg(np.unique(left.charges[:, None] + sector.local[centre])))
    middle = [
        BlockArray.zeros((a, Leg(local), b.dual())) for a, local, b in zip(bonds, sector.local[centre:], bonds[1:])
    ]
    return State([*lefts, *middle, *(tensor.transpose() for tensor in reversed(rights))], centre)


def _listing(bond: Leg, sites: Sequence[np.ndarray], allowed: Sequence[np.ndarray]) -> tuple[list[BlockArray], Leg]:
    tensors = []
    for local, alive in zip(sites, allowed):
        counts = Counter((bond.charges[:, None] + local).ravel().tolist())
        blocks = {charge: np.eye(count) for charge, count in counts.items() if charge in alive}
        grown = Leg([charge for charge, block in blocks.items() for _ in block])
        tensors.append(BlockArray.from_blocks(blocks, (bond, Leg(local), grown.dual()), 2, 0, float))
        bond = grown
    return tensors, bond


def superposed(states: Sequence[State], weights: Sequence[complex]) -> State:
    """The normalised sum, exactly: its bonds are up to the sum of theirs."""
    outer = states[0].tensors[0].legs[0]
    tensors, carries = [], [BlockArray(np.array([weight]), (outer, outer.dual())) for weight in weights]
    for parts in zip(*(state.tensors for state in states)):
        isometry, rest = qr(BlockArray.join([tensordot(carry, part, 1) for carry, part in zip(carries, parts)]), 2)
        tensors.append(isometry)
        carries = rest.split([part.legs[2] for part in parts])
    tensors[-1] = tensordot(tensors[-1], sum(carries[1:], carries[0]), 1)
    return normalized(tensors)


def truncated(state: State, max_bond: int, cutoff: float = 0.0) -> State:
    """With its centre at the other end."""
    if state.centre != 0:
        return truncated(state.mirrored(), max_bond, cutoff).mirrored()
    isometries, tensor = [], state.tensors[0]
    for following in state.tensors[1:]:
        isometry, values, rest, _ = svd(tensor, 2, max_bond, cutoff)
        isometries.append(isometry)
        tensor = tensordot(rest.scale(values / np.linalg.norm(values), 0), following, 1)
    return State([*isometries, tensor / tensor.norm()], len(isometries))


def without_charges(state: State) -> State:
    """The same vector, in one block per tensor."""
    tensors = [
        BlockArray.from_dense(tensor.to_dense(), [Leg([0] * n) for n in tensor.shape]) for tensor in state.tensors
    ]
    return State(tensors, state.centre)


def schmidt_values(state: State) -> list[np.ndarray]:
    """For each cut, in descending order."""
    if state.centre != 0:
        return schmidt_values(state.mirrored())[::-1]
    spectra, tensor = [], state.tensors[0]
    for following in state.tensors[1:]:
        _, values, rest, _ = svd(tensor, 2)
        spectra.append(np.sort(values)[::-1] / math.hypot(*values))
        tensor = tensordot(rest.scale(values, 0), following, 1)
    return spectra
