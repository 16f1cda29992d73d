"""Single-mode excitations of a state: what it costs to add a particle anywhere on the chain, or to take one away.

Sweeps move charge one bond at a time, so in a disordered chain they can leave a particle in a well far from the
best one. The operator, projected on the states O_j|ψ> for on-site ladder operators O_j, sees all wells at once.
A small dense copy of the state is enough for that.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..blocks import svd, tensordot
from ..operators.mpo import Mpo
from ..operators.sector import Sector
from ..operators.symmetry import gradings
from .exchange import from_arrays
from .state import State

_BOND = 16
# Longer chains are covered by overlapping windows, which keeps the cost linear.
_WINDOW = 64
# Combinations of a smaller norm, such as filling a filled orbital, are the state's own errors.
_LEAST_NORM = 0.05


@dataclass(frozen=True)
class Mode:
    """Σ_j (string to the left of j) matrices[j], and the change of eigenvalue that it brings."""

    cost: complex
    matrices: list[np.ndarray]
    strings: list[np.ndarray]

    def applied(self, arrays: Sequence[np.ndarray]) -> list[np.ndarray]:
        result = []
        for array, matrix, string in zip(arrays, self.matrices, self.strings):
            before, dim, after = array.shape
            both = np.zeros((2, before, dim, 2, after), np.result_type(array, matrix))
            both[0, :, :, 0], both[0, :, :, 1], both[1, :, :, 1] = array * string[:, None], matrix @ array, array
            result.append(both.reshape(2 * before, dim, 2 * after))
        result[0] = result[0][:1]
        result[-1] = result[-1][..., 1:]
        return result


class Excitations:
    """`moves` lists (cost, modes) for the cheapest ways to change `state` within the sector, by real part."""

    def __init__(self, mpo: Mpo, sector: Sector, state: State, hermitian: bool, count: int) -> None:
        self._sector, self._arrays = sector, _small_copy(state)
        grades = gradings(sector.sites)
        self.moves: list[tuple[complex, tuple[Mode, ...]]] = []
        for step in _elementary_steps(grades):
            ladders = [_ladders(local, step) for local in grades]
            strings = _strings(sector, ladders)
            raising, lowering = (
                _modes(mpo, self._arrays, operators, strings, hermitian, count)
                for operators in (ladders, [units.swapaxes(1, 2) for units in ladders])
            )
            self.moves += [(up.cost + down.cost, (down, up)) for up, down in itertools.product(raising, lowering)]
            if sector.charge is None:
                self.moves += [(mode.cost, (mode,)) for mode in raising + lowering]
        self.moves.sort(key=lambda move: move[0].real)

    def state(self, modes: Sequence[Mode]) -> State | None:
        """None if the modes annihilate it."""
        arrays = self._arrays
        for mode in modes:
            arrays = mode.applied(arrays)
        return from_arrays(arrays, self._sector, _BOND)


def _small_copy(state: State) -> list[np.ndarray]:
    if state.centre != 0:
        return [array.T for array in reversed(_small_copy(state.mirrored()))]
    arrays, tensor = [], state.tensors[0]
    for following in state.tensors[1:]:
        isometry, values, rest, _ = svd(tensor, 2, _BOND, 1e-12)
        arrays.append(isometry.to_dense())
        tensor = tensordot(rest.scale(values / np.linalg.norm(values), 0), following, 1)
    return [*arrays, tensor.to_dense()]


def _elementary_steps(grades: Sequence[np.ndarray]) -> list[int]:
    """The changes of charge between basis states that two smaller ones cannot make up."""
    changes = sorted({int(x) for local in grades for x in (local[:, None] - local).ravel() if x > 0})
    return [step for step in changes if not any(step - part in changes for part in changes)]


def _ladders(grades: np.ndarray, step: int) -> np.ndarray:
    """The matrix units that raise the charge by `step`."""
    rows, columns = np.nonzero(grades[:, None] - grades == step)
    units = np.zeros((len(rows), len(grades), len(grades)))
    units[np.arange(len(rows)), rows, columns] = 1
    return units


def _strings(sector: Sector, ladders: Sequence[np.ndarray]) -> list[np.ndarray]:
    """The modes of fermions carry a string, and so do those of two-level sites that conserve a charge."""
    signs = [1.0 - 2 * site.parity for site in sector.sites]
    if any(
        (np.abs(units * sign + sign[:, None] * units).sum() == 0 < units.sum()) for units, sign in zip(ladders, signs)
    ):
        return signs
    hard_core = sector.charge is not None and all(site.dim == 2 for site in sector.sites)
    return [np.array([1.0, -1.0]) if hard_core else np.ones(site.dim) for site in sector.sites]


def _modes(
    mpo: Mpo,
    arrays: list[np.ndarray],
    ladders: list[np.ndarray],
    strings: list[np.ndarray],
    hermitian: bool,
    count: int,
) -> list[Mode]:
    def matrix(operator: Sequence[np.ndarray], adjoint: Sequence[np.ndarray] | None) -> tuple[np.ndarray, complex]:
        upper, mean = _upper_triangle(operator, arrays, ladders, strings)
        lower = upper if adjoint is None else _upper_triangle(adjoint, arrays, ladders, strings)[0]
        return np.triu(upper) + np.triu(lower, 1).conj().T, mean

    norms, _ = matrix([np.eye(len(string))[None, :, :, None] for string in strings], None)
    energies, mean = matrix(mpo.to_open_chain(), None if hermitian else mpo.dag().to_open_chain())
    edges, found = np.cumsum([0, *map(len, ladders)]), []
    for first in range(0, max(len(arrays) - _WINDOW // 2, 1), _WINDOW // 2):
        window = slice(edges[first], edges[min(first + _WINDOW, len(arrays))])
        sizes, directions = np.linalg.eigh(norms[window, window])
        basis = directions[:, sizes > _LEAST_NORM] / np.sqrt(sizes[sizes > _LEAST_NORM])
        values, vectors = np.linalg.eig(basis.conj().T @ energies[window, window] @ basis)
        for i in np.argsort(values.real)[:count]:
            weights = np.zeros(edges[-1], complex)
            weights[window] = basis @ vectors[:, i]
            found.append((values[i] - mean, weights if weights.imag.any() else weights.real))
    return [
        Mode(
            cost,
            [np.tensordot(part, units, 1) for part, units in zip(np.split(weights, edges[1:-1]), ladders)],
            strings,
        )
        for cost, weights in sorted(found, key=lambda pair: pair[0].real)[:count]
    ]


def _through(left: np.ndarray, bra: np.ndarray, array: np.ndarray, ket: np.ndarray) -> np.ndarray:
    """left[n, a', w, a] through one site, to [n, b', w', b]."""
    count, before, channels, _ = left.shape
    _, dim, _, following = array.shape
    grown = (left.reshape(-1, before) @ ket.reshape(before, -1)).reshape(count * before, channels * dim, -1)
    grown = array.transpose(1, 3, 0, 2).reshape(dim * following, -1) @ grown
    closed = bra.reshape(before * dim, -1).conj().T @ grown.reshape(count, before * dim, -1)
    return closed.reshape(count, bra.shape[2], following, ket.shape[2])


def _upper_triangle(
    operator: Sequence[np.ndarray], arrays: list[np.ndarray], ladders: list[np.ndarray], strings: list[np.ndarray]
) -> tuple[np.ndarray, complex]:
    """<O_i ψ|operator|O_j ψ> for i ≤ j within a window of each other, and <ψ|operator|ψ>."""
    rights = [np.ones((1, 1, 1, 1))]
    for array, site in zip(reversed(operator), reversed(arrays)):
        rights.append(_through(rights[-1], site.T, array.swapaxes(0, 3), site.T))
    mean, edges = complex(rights.pop().item()), np.cumsum([0, *map(len, ladders)])
    matrix = np.zeros((edges[-1], edges[-1]), np.result_type(*rights, *arrays, *operator))
    left, opened = np.ones((1, 1, 1, 1)), np.zeros((0, 1, 1, 1))
    for j, (array, site, units, string, right) in enumerate(zip(operator, arrays, ladders, strings, reversed(rights))):
        signed, excited, first = site * string[:, None], [unit @ site for unit in units], edges[max(j - _WINDOW, 0)]
        opened = opened[len(opened) - (edges[j] - first) :]
        for n, ket in enumerate(excited, start=edges[j]):
            closing = _through(right, site.T, array.swapaxes(0, 3), ket.T).ravel()
            matrix[first : edges[j], n] = opened.reshape(-1, len(closing)) @ closing
            for m, bra in enumerate(excited[: n - edges[j] + 1], start=edges[j]):
                matrix[m, n] = _through(left, bra, array, ket).ravel() @ right.ravel()
        following = _through(left, signed, array, signed)
        carried = _through(opened, site, array, signed) if len(opened) else following[:0]
        opened, left = np.concatenate([carried, *(_through(left, bra, array, signed) for bra in excited)]), following
    return matrix, mean
