"""Single-mode excitations of a state: what it costs to add a particle anywhere on the chain, or to take one away.

Sweeps move charge one bond at a time, so in a disordered chain they can leave a particle in a well far from the
best one. The operator, projected on the states O_j|ψ> for on-site ladder operators O_j, sees all wells at once.
A small dense copy of the state is enough for that.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import repeat
from typing import NamedTuple

import numpy as np

from ...blocks import ChargeGroup
from ...blocks.mpo_tensor import MpoTensor
from ...networks.configurations import site_probabilities
from ...networks.measures import apply_mpo
from ...networks.state import State, truncated
from ...operators.checks import real_if_possible
from ...operators.mpo import Mpo
from ...operators.sector import Sector
from .ladders import projected

_BOND = 16
# Only rounding is cut. A larger cutoff would assume an energy scale, and drown a narrow band.
_CUTOFF = 1e-28
# This many operators are diagonalised at once. More are covered by overlapping windows, which may lose a mode that
# extends over several of them.
_MOST_OPERATORS = 1024
# Combinations of a smaller norm, such as filling a filled orbital, are the state's own errors.
_LEAST_NORM = 0.05
# An operator is left out where the basis state that it acts on has less weight than this.
_UNOCCUPIED = 1e-10
# Of a large site's operators, only this many are used: those that act on its likeliest states.
_MOST_PER_SITE = 16


class _Family(NamedTuple):
    """A `_Family` holds, for each site, the matrix units |a><b| that add the charge `change`.

    `strings` holds the diagonal that a unit further right puts on each site, such as a Jordan–Wigner sign.
    """

    change: int
    units: list[np.ndarray]
    strings: list[np.ndarray]


@dataclass(frozen=True, eq=False)
class Mode:
    """A `Mode` is the operator Σ_j (string to the left of j) weights · units[j], and changes the eigenvalue by `cost`.

    `weights` runs over the units of all sites.
    """

    cost: complex
    weights: np.ndarray
    family: _Family

    def mpo_tensors(self, sector: Sector) -> list[MpoTensor]:
        change, all_units, strings = self.family
        matrices, start = [], 0
        for units, string in zip(all_units, strings):
            weights = self.weights[start : (start := start + len(units))]
            matrices.append(weights @ units.reshape(-1, len(string) ** 2))
        return summed_over_sites(matrices, sector, change, strings)


def summed_over_sites(
    matrices: Sequence[np.ndarray], sector: Sector, change: int = 0, strings: Sequence[np.ndarray] = ()
) -> list[MpoTensor]:
    """Return the MPO tensors of Σ_j (`strings` to the left of j) matrices[j], which adds the charge `change`."""
    bonds = [sector.leg([0]), *[sector.leg([0, change])] * (len(matrices) - 1), sector.leg([change])]
    mpo_tensors = []
    for matrix, string, legs in zip(matrices, strings or repeat(1), zip(bonds, sector.legs, bonds[1:])):
        dim = legs[1].size
        array = np.zeros((2, dim * dim, 2), matrix.dtype)
        array[0, :: dim + 1, 0], array[1, :: dim + 1, 1], array[0, :, 1] = string, 1, matrix.ravel()
        mpo_tensors.append(
            MpoTensor.from_dense(array.reshape(2, dim, dim, 2)[: legs[0].size, ..., -legs[2].size :], legs)
        )
    return mpo_tensors


class Excitations:
    """`Excitations` holds the modes of `state`, under the operator with these Hermitian and anti-Hermitian `parts`.

    Each mode in `neutral` stays within the sector. `opposite` pairs a list of modes that add some charge with a list of
    those that take it away.
    """

    def __init__(self, parts: Sequence[Mpo], sector: Sector, state: State) -> None:
        self._sector, self._small = sector, truncated(state, _BOND, _CUTOFF)
        arrays, probabilities = [tensor.to_dense() for tensor in self._small.tensors], site_probabilities(self._small)
        signs = [1.0 - 2 * site.parity for site in sector.sites]
        site_changes = [sector.sums(local, -local) for local in sector.local]
        steps = small_steps(site_changes, sector.group)
        charged = list(dict.fromkeys(change for step in steps for change in step))
        # Where each site has one state of each charge, neutral operators are densities, which the pairs cover.
        neutral = [0] if any(len(set(local)) < len(local) for local in sector.local) else []
        changes = neutral + charged
        flips = [sign[:, None] != sign for sign in signs]
        kinds = [(changes, flips, signs), (changes, [~flip for flip in flips], [np.abs(sign) for sign in signs])]
        # Two-level sites that conserve a charge are fermions in all but name.
        if all(site.dim == 2 for site in sector.sites) and not sector.symmetry.is_cyclic.all():
            kinds = [([0] if 0 in changes else [], masks, strings) for _, masks, strings in kinds]
            kinds.append((charged, [np.ones((2, 2), bool)] * len(signs), [np.array([1.0, -1.0])] * len(signs)))

        modes: dict[int, list[Mode]] = {change: [] for change in (0, *charged)}
        for own, masks, strings in kinds:
            found = (
                _Family(
                    change,
                    [_units(mask & (x == change), p) for mask, x, p in zip(masks, site_changes, probabilities)],
                    strings,
                )
                for change in own
            )
            if families := [family for family in found if any(map(len, family.units))]:
                half = _MOST_OPERATORS // (2 * max(len(units) for family in families for units in family.units))
                matrices = projected(parts, arrays, [family.units for family in families], strings, 2 * half)
                for family, (norms, costs) in zip(families, matrices):
                    modes[family.change] += _modes(family, norms, costs, probabilities, half)
        self.opposite, self.neutral = [(modes[step], modes[back]) for step, back in steps], modes[0]

    def state(self, modes: Sequence[Mode]) -> State | None:
        """Return the state with these modes applied, at a small bond, or None if they annihilate it."""
        state = self._small
        for count, mode in enumerate(modes, start=1):
            if not (image := apply_mpo(mode.mpo_tensors(self._sector), state)):
                return None
            state = image if count % 2 and count < len(modes) else truncated(image, _BOND, _CUTOFF)
        return state


def _modes(
    family: _Family, norms: np.ndarray, costs: np.ndarray, probabilities: Sequence[np.ndarray], half: int
) -> list[Mode]:
    """Return a family's modes: the solutions of costs · w = cost × norms · w, in windows of 2 · `half` sites."""
    scales = np.concatenate([_scales(units, p) for units, p in zip(family.units, probabilities)])
    norms, costs = (scales[:, None] * matrix * scales for matrix in (norms, costs))
    # A ladder is the sum of its site's units, and the amplitudes that are cut from each add up.
    least = _LEAST_NORM / max(map(len, family.units)) ** 2
    found, length, edges = [], len(family.units), np.cumsum([0, *map(len, family.units)])
    for first in (starts := range(0, max(length - half, 1), half)):
        window = slice(edges[first], edges[min(first + 2 * half, length)])
        sizes, directions = np.linalg.eigh(norms[window, window])
        basis = directions[:, sizes > least] / np.sqrt(sizes[sizes > least])
        values, vectors = np.linalg.eig(basis.conj().T @ costs[window, window] @ basis)
        for value, vector in zip(values, (basis @ vectors).T):
            weights = np.zeros(edges[-1], complex)
            weights[window] = vector
            # Two windows see the same mode, and it belongs to the one whose middle is nearer.
            offset = edges.searchsorted(np.abs(weights).argmax(), "right") - 1 - first - half // 2
            if (offset >= 0 or first == 0) and (offset < half or first == starts[-1]):
                found.append(Mode(complex(value), real_if_possible(scales * weights), family))
    return found


def _scales(units: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    """Return factors with which each unit makes a state of the same norm as the likeliest one on its site.

    A boson's ladder has its largest entries on the rarest occupations, and would otherwise be cut for its small norm.
    """
    norms = units.sum(axis=1) @ probabilities
    return np.sqrt(norms.max(initial=0) / norms)


def small_steps(changes: Sequence[np.ndarray], group: ChargeGroup) -> list[tuple[int, int]]:
    """Return the changes of charge on one site that amount to one or two particles, each with its opposite."""
    steps = np.unique(np.concatenate([x.ravel() for x in changes]))
    opposites = group.wrap(-steps)
    sizes = np.minimum(np.abs(group.unpack(steps)), np.abs(group.unpack(opposites))).sum(axis=1)
    is_taken = (sizes > 0) & (steps >= opposites) & (sizes <= 2 * sizes[sizes > 0].min(initial=1 << 60))
    return list(zip(steps[is_taken].tolist(), opposites[is_taken].tolist()))


def _units(mask: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    """Return the matrix units that `mask` allows and that act on occupied basis states, or the likeliest of them."""
    rows, columns = (mask & (probabilities > _UNOCCUPIED)).nonzero()
    if len(rows) > _MOST_PER_SITE:
        likeliest = np.argsort(-probabilities[columns] / (1 + np.abs(rows - columns)) ** 2, kind="stable")
        rows, columns = rows[likeliest[:_MOST_PER_SITE]], columns[likeliest[:_MOST_PER_SITE]]
    units = np.zeros((len(rows), *mask.shape))
    units[np.arange(len(rows)), rows, columns] = 1
    return units
