"""Matrix product states of block arrays."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..blocks import BlockArray, Leg, qr, svd, tensordot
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

    def conj(self) -> State:
        """The state with conjugate amplitudes; still a ket."""
        return State([tensor.with_data(tensor.data.conj()) for tensor in self.tensors], self.centre)

    def mirrored(self) -> State:
        return State([tensor.transpose() for tensor in reversed(self.tensors)], len(self) - 1 - self.centre)


def normalized(tensors: Sequence[BlockArray], log_weights: Sequence[np.ndarray] | None = None) -> tuple[State, float]:
    """The state, after multiplying basis state s of site i by exp(log_weights[i][s]), and the log of its norm.

    Every charge on a bond keeps its own logarithm, so no weight overflows or drowns another.
    """
    isometries, carry, logs = [], None, np.zeros(1)
    for i, tensor in enumerate(tensors):
        tensor = tensor if carry is None else tensordot(carry, tensor, 1)
        row_logs = logs[:, None] + (np.zeros(tensor.shape[1]) if log_weights is None else log_weights[i])
        charges, labels = np.unique(
            (tensor.legs[0].charges[:, None] + tensor.legs[1].charges).ravel(), return_inverse=True
        )
        row_logs = np.where(tensor.peaks(2) > 0, row_logs, -np.inf)
        peaks = np.full(len(charges), -1e300)
        np.maximum.at(peaks, labels, row_logs.ravel())
        isometry, carry = qr(tensor.scale(np.exp(row_logs - peaks[labels].reshape(row_logs.shape)), 0), 2)
        sectors, sizes = charges.searchsorted(carry.legs[0].charges), np.full(len(charges), 1e-300)
        np.maximum.at(sizes, sectors, carry.peaks(1))
        carry, logs = carry.scale(1 / sizes[sectors], 0), (peaks + np.log(sizes))[sectors]
        isometries.append(isometry)
    assert carry is not None
    isometries[-1] = tensordot(isometries[-1], carry, 1)
    return State(isometries, len(isometries) - 1), float(logs[0])


def random_state(sector: Sector, bond: int, rng: np.random.Generator) -> State:
    """Random blocks on the charges around an even filling, with about `bond` states on each bond."""
    legs = [Leg([0])]
    for i, local in enumerate(sector.local, start=1):
        reached = np.intersect1d(legs[-1].charges[:, None] + local, sector.completable[i])
        sums = sector.most_uniform(reached, i, bond)
        legs.append(Leg(sums.repeat(1 if i == len(sector.local) else bond // len(sums))))
    tensors = []
    for left, local, right in zip(legs, sector.local, legs[1:]):
        tensor = BlockArray.zeros((left, Leg(local), right.dual()))
        tensors.append(tensor.with_data(rng.normal(size=tensor.data.size)))
    # The pass from the right removes the charges that lead nowhere.
    return normalized(normalized([tensor.transpose() for tensor in reversed(tensors)])[0].mirrored().tensors)[0]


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
