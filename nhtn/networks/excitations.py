"""Single-mode excitations of a state: what it costs to add a particle anywhere on the chain, or to take one away.

Sweeps move charge one bond at a time, so in a disordered chain they can leave a particle in a well far from the
best one. The operator, projected on the states O_j|ψ> for on-site ladder operators O_j, sees all wells at once.
A small dense copy of the state is enough for that.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from ..blocks import ChargeGroup
from ..operators.checks import real_if_possible
from ..operators.mpo import Mpo
from ..operators.sector import Sector
from .configurations import site_probabilities
from .exchange import compressed_arrays, from_arrays
from .state import State, truncated

_BOND = 16
# Longer chains are covered by overlapping windows, which keeps the cost linear.
_WINDOW = 64
# Combinations of a smaller norm, such as filling a filled orbital, are the state's own errors.
_LEAST_NORM = 0.05
# An operator is left out where the basis state that it acts on has less weight than this.
_UNOCCUPIED = 1e-10
# Of a large site's operators, only this many are used: those that act on its likeliest states.
_MOST_PER_SITE = 16


@dataclass(frozen=True, eq=False)
class Mode:
    """Σ_j (string to the left of j) weights · units[j], and the change of eigenvalue that it brings.

    `weights` runs over the units of all sites.
    """

    cost: complex
    weights: np.ndarray
    units: list[np.ndarray]
    strings: list[np.ndarray]

    def applied(self, arrays: Sequence[np.ndarray]) -> list[np.ndarray]:
        result, parts = [], np.split(self.weights, np.cumsum([len(units) for units in self.units[:-1]], dtype=int))
        for array, weights, units, string in zip(arrays, parts, self.units, self.strings):
            (before, dim, after), matrix = array.shape, np.tensordot(weights, units, 1)
            both = np.zeros((2, before, dim, 2, after), np.result_type(array, matrix))
            both[0, :, :, 0], both[0, :, :, 1], both[1, :, :, 1] = array * string[:, None], matrix @ array, array
            result.append(both.reshape(2 * before, dim, 2 * after))
        result[0] = result[0][:1]
        result[-1] = result[-1][..., 1:]
        return result


class Excitations:
    """The modes of `state`. Each of `neutral` stays within the sector. `opposite` pairs a list of modes that add
    some charge with a list of those that take it away."""

    def __init__(self, mpo: Mpo, sector: Sector, state: State, hermitian: bool) -> None:
        small = truncated(state, _BOND, 1e-12)
        self._sector, self._arrays = sector, [tensor.to_dense() for tensor in small.tensors]
        self._operator = mpo.to_open_chain()
        self._adjoint = None if hermitian else mpo.dag().to_open_chain()
        self._probabilities = site_probabilities(small)
        signs, plain = [1.0 - 2 * site.parity for site in sector.sites], [np.ones(site.dim) for site in sector.sites]
        flips = [sign[:, None] != sign for sign in signs]
        changes = [sector.sums(local, -local) for local in sector.local]

        @cache
        def modes(change: int) -> list[Mode]:
            masks = [moved == change for moved in changes]
            # Two-level sites that conserve a charge are fermions in all but name.
            if change and all(site.dim == 2 for site in sector.sites) and not sector.symmetry.is_cyclic.all():
                return self._modes(masks, [np.array([1.0, -1.0])] * len(masks))
            odd, even = ([mask & (flip == is_odd) for mask, flip in zip(masks, flips)] for is_odd in (True, False))
            return self._modes(odd, signs) + self._modes(even, plain)

        self.opposite = [(modes(step), modes(back)) for step, back in small_steps(changes, sector.group)]
        # Where each site has one state of each charge, neutral operators are densities, which the pairs cover.
        self.neutral = modes(0) if any(len(set(local)) < len(local) for local in sector.local) else []

    def state(self, modes: Sequence[Mode]) -> State | None:
        """None if the modes annihilate it."""
        arrays: list[np.ndarray] | None = self._arrays
        for count, mode in enumerate(modes):
            if arrays and count and count % 2 == 0:
                arrays = compressed_arrays(arrays, _BOND)
            arrays = arrays and mode.applied(arrays)
        return from_arrays(arrays, self._sector, _BOND) if arrays else None

    def _modes(self, masks: list[np.ndarray], strings: list[np.ndarray]) -> list[Mode]:
        """Those that the matrix units under `masks` span."""
        units = [_units(mask, weights) for mask, weights in zip(masks, self._probabilities)]
        arrays, edges = self._arrays, np.cumsum([0, *map(len, units)])
        if not edges[-1]:
            return []

        def matrix(operator: list[np.ndarray], adjoint: list[np.ndarray] | None) -> tuple[np.ndarray, complex]:
            upper, mean = _upper_triangle(operator, arrays, units, strings)
            lower = upper if adjoint is None else _upper_triangle(adjoint, arrays, units, strings)[0]
            return np.triu(upper) + np.triu(lower, 1).conj().T, mean

        norms, _ = matrix([np.eye(len(string))[None, :, :, None] for string in strings], None)
        energies, mean = matrix(self._operator, self._adjoint)
        found, half = [], _WINDOW // 2
        for first in (starts := range(0, max(len(arrays) - half, 1), half)):
            window = slice(edges[first], edges[min(first + _WINDOW, len(arrays))])
            sizes, directions = np.linalg.eigh(norms[window, window])
            basis = directions[:, sizes > _LEAST_NORM] / np.sqrt(sizes[sizes > _LEAST_NORM])
            values, vectors = np.linalg.eig(basis.conj().T @ energies[window, window] @ basis)
            for value, vector in zip(values, (basis @ vectors).T):
                weights = np.zeros(edges[-1], complex)
                weights[window] = vector
                # Two windows see the same mode, and it belongs to the one whose middle is nearer.
                offset = edges.searchsorted(np.abs(weights).argmax(), "right") - 1 - first - half // 2
                if (offset >= 0 or first == 0) and (offset < half or first == starts[-1]):
                    found.append(Mode(complex(value - mean), real_if_possible(weights), units, strings))
        return found


def small_steps(changes: Sequence[np.ndarray], group: ChargeGroup) -> list[tuple[int, int]]:
    """The changes of charge on one site that amount to one or two particles, each with its opposite."""
    steps = np.unique(np.concatenate([moved.ravel() for moved in changes]))
    opposites = group.wrap(-steps)
    sizes = np.minimum(np.abs(group.unpack(steps)), np.abs(group.unpack(opposites))).sum(axis=1)
    is_taken = (sizes > 0) & (steps >= opposites) & (sizes <= 2 * sizes[sizes > 0].min(initial=1 << 60))
    return list(zip(steps[is_taken].tolist(), opposites[is_taken].tolist()))


def _units(mask: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    rows, columns = np.nonzero(mask & (probabilities > _UNOCCUPIED))
    likeliest = np.argsort(-probabilities[columns] / (1 + np.abs(rows - columns)) ** 2, kind="stable")
    rows, columns = rows[likeliest[:_MOST_PER_SITE]], columns[likeliest[:_MOST_PER_SITE]]
    units = np.zeros((len(rows), *mask.shape))
    units[np.arange(len(rows)), rows, columns] = 1
    return units


def _applied(left: np.ndarray, array: np.ndarray, kets: np.ndarray) -> np.ndarray:
    """left[..., a', w, a] with a site's operator and kets[..., a, k, b], as [n, (a', k'), (w', b)].

    Either may be a stack, but not both.
    """
    (before, channels), (_, dim, _, following), after = left.shape[-3:-1], array.shape, kets.shape[-1]
    grown = left.reshape(-1, before) @ kets.reshape(*kets.shape[:-2], -1)
    grown = array.transpose(1, 3, 0, 2).reshape(dim * following, -1) @ grown.reshape(-1, channels * dim, after)
    return grown.reshape(-1, before * dim, following * after)


def _closed(bras: np.ndarray, applied: np.ndarray) -> np.ndarray:
    """With bras[..., a', k', b'], as [n, b', w', b]."""
    after = bras.shape[-1]
    closed = bras.reshape(*bras.shape[:-3], -1, after).conj().swapaxes(-1, -2) @ applied
    return closed.reshape(len(closed), after, -1, after)


def _upper_triangle(
    operator: Sequence[np.ndarray], arrays: list[np.ndarray], ladders: list[np.ndarray], strings: list[np.ndarray]
) -> tuple[np.ndarray, complex]:
    """<O_i ψ|operator|O_j ψ> for i ≤ j within a window of each other, and <ψ|operator|ψ>."""
    rights = [np.ones((1, 1, 1, 1))]
    for array, site in zip(reversed(operator), reversed(arrays)):
        rights.append(_closed(site.T, _applied(rights[-1], array.swapaxes(0, 3), site.T)))
    mean, edges = complex(rights.pop().item()), np.cumsum([0, *map(len, ladders)])
    matrix = np.zeros((edges[-1], edges[-1]), np.result_type(*rights, *arrays, *operator))
    left, opened = np.ones((1, 1, 1, 1)), np.zeros((0, 1, 1, 1))
    for j, (array, site, units, string, right) in enumerate(zip(operator, arrays, ladders, strings, reversed(rights))):
        signed, first, here = site * string[:, None], edges[max(j - _WINDOW, 0)], slice(edges[j], edges[j + 1])
        opened, passed = opened[len(opened) - (edges[j] - first) :], _applied(left, array, signed)
        parts = [_closed(site, _applied(opened, array, signed))] if len(opened) else []
        if len(units):
            excited = units[:, None] @ site
            closings = _closed(site.T, _applied(right, array.swapaxes(0, 3), excited.swapaxes(1, 3)))
            closings = closings.reshape(len(units), -1)
            matrix[first : edges[j], here] = opened.reshape(-1, closings.shape[1]) @ closings.T
            images = _applied(left, array, excited) @ right.reshape(site.shape[2], -1).T
            matrix[here, here] = excited.reshape(len(units), -1).conj() @ images.reshape(len(units), -1).T
            parts.append(_closed(excited, passed))
        left = _closed(signed, passed)
        opened = np.concatenate(parts) if parts else left[:0]
    return matrix, mean
