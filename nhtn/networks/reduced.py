"""The reduced density matrix of a few sites, and the measures of correlation that follow from it."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..operators import Chain, Site, checks
from ..operators.memory import fits_in_memory
from . import densities
from .entanglement import entropy
from .state import State


class _Layer(NamedTuple):
    """A `_Layer` is one site of ρ = Σ |ket><bra|. Both arrays have axes (left bond, site, summed index, right bond)."""

    ket: np.ndarray
    bra: np.ndarray
    parity: np.ndarray
    is_kept: bool

    def mirrored(self) -> _Layer:
        return self._replace(ket=self.ket.swapaxes(0, 3), bra=self.bra.swapaxes(0, 3))


class Reducible:
    """`Reducible` gives a result the measures of a few sites of its state."""

    @property
    def chain(self) -> Chain:
        raise NotImplementedError

    def _pure_or_mixed(self) -> State:
        """Return the state: a pure one on the sites of `chain`, or a density matrix on doubled ones."""
        raise NotImplementedError

    def reduced(self, sites: int | Iterable[int]) -> np.ndarray:
        """Return the reduced density matrix of `sites`, at unit trace, with the first of them as the leftmost factor.

        It is that of a chain of these sites alone, in this order: Tr Oρ gives the right value for any operator O that
        is built there, also where fermions lie between them.
        """
        return reduced_matrix(self._pure_or_mixed(), self.chain.sites, self._positions("sites", sites))

    def mutual_information(self, a: int | Iterable[int], b: int | Iterable[int]) -> float:
        """Return S(a) + S(b) − S(a ∪ b) for two groups of sites, with the natural logarithm."""
        first, second = self._groups(a, b)
        whole, *parts = (_von_neumann(self.reduced(sites)) for sites in (first + second, first, second))
        return max(sum(parts) - whole, 0.0)

    def negativity(self, a: int | Iterable[int], b: int | Iterable[int], fermionic: bool = False) -> float:
        """Return (‖ρᵀ‖₁ − 1)/2, where ρ is ``reduced([*a, *b])`` and the transpose acts on `b`. A singlet has ½.

        With `fermionic`, it is the partial time reversal of Shapourian, Shiozaki and Ryu (Phys. Rev. B 95, 165101,
        2017), in which the part of ρ that is odd on `b` also takes a factor i.
        """
        first, second = self._groups(a, b)
        rho, parity = self.reduced(first + second), _parities([self.chain.sites[i] for i in second]).sum(axis=0)
        transposed = rho.reshape((len(rho) // len(parity), len(parity)) * 2).swapaxes(1, 3)
        if fermionic:
            transposed = transposed * 1j ** ((parity[:, None, None] + parity) % 2)
        return max(float(np.linalg.norm(transposed.reshape(rho.shape), "nuc")) - 1, 0.0) / 2

    def _positions(self, name: str, sites: Any) -> list[int]:
        length = len(self.chain)
        given = [checks.integer(name, x) for x in (sites if isinstance(sites, Iterable) else [sites])]
        if outside := [x for x in given if not -length <= x < length]:
            raise ValueError(f"{name} has site {outside[0]}, but the chain has {length} sites")
        positions = [x % length for x in given]
        if not positions or len(set(positions)) < len(positions):
            raise ValueError(f"{name} must name one site or more, each once, not {given}")
        return positions

    def _groups(self, a: Any, b: Any) -> tuple[list[int], list[int]]:
        first, second = self._positions("a", a), self._positions("b", b)
        if shared := set(first) & set(second):
            raise ValueError(f"a and b must not overlap, but both have site {min(shared)}")
        return first, second


def _von_neumann(rho: np.ndarray) -> float:
    # Truncation may leave ρ slightly non-Hermitian or negative.
    weights = np.linalg.eigvalsh(rho + rho.conj().T).clip(0)
    return float(entropy(weights / weights.sum()).real)


def reduced_matrix(state: State, sites: Sequence[Site], positions: Sequence[int]) -> np.ndarray:
    """Return the reduced matrix of a pure state on `sites`, or of a density matrix on their doubles.

    The chain is contracted from both ends to the middle one of `positions`, so each side holds only half the indices.
    """
    kept, layers = sorted(positions), _layers(state, sites, positions)
    dims, middle = [sites[i].dim for i in kept], kept[len(kept) // 2]
    halves = max(math.prod(dims[: len(kept) // 2]), math.prod(dims[len(kept) // 2 :])) ** 2
    bonds = max(x.ket.size // len(x.ket) * len(x.bra) for x in layers)
    needed = 64 * math.prod(dims) ** 2 + 48 * halves * bonds
    fits_in_memory(needed, f"the reduced matrix of {len(kept)} sites", "name fewer sites")

    right, right_parity = _contracted([layer.mirrored() for layer in layers[middle:][::-1]], 0)
    entries: Any = 0
    # A traced site has a Jordan–Wigner sign if the entry is odd to its right, so the left side needs the total parity.
    for total in range(1 + any(sites[i].parity.any() for i in kept)):
        left, left_parity = _contracted(layers[:middle], total)
        entries = entries + (left @ right.T) * (left_parity[:, None] == right_parity)

    # The axes are now a ket's and a bra's for each site, with those of the right side in reverse.
    order = [i for i in kept if i < middle] + [i for i in kept[::-1] if i >= middle]
    axes = [2 * order.index(i) + is_bra for is_bra in (0, 1) for i in positions]
    rho = entries.reshape(np.repeat([sites[i].dim for i in order], 2)).transpose(axes).reshape(math.prod(dims), -1)
    signs = _exchange_signs(positions, [sites[i] for i in positions])
    return checks.real_if_possible(signs[:, None] * rho * signs / np.trace(rho))


def _layers(state: State, sites: Sequence[Site], kept: Sequence[int]) -> list[_Layer]:
    is_pure = [tensor.shape[1] for tensor in state.tensors] == [site.dim for site in sites]
    kets = [x.to_dense()[:, :, None] for x in state.tensors] if is_pure else densities.square_arrays(state)
    bras = kets if is_pure else [np.eye(site.dim)[None, :, :, None] for site in sites]
    return [_Layer(ket, bra, site.parity, i in kept) for i, (ket, bra, site) in enumerate(zip(kets, bras, sites))]


def _contracted(layers: Sequence[_Layer], first_parity: int) -> tuple[np.ndarray, np.ndarray]:
    """Return a matrix from the entries of the kept sites to the last bonds, and `first_parity` plus that of each entry.

    A traced site is weighted with its own parity wherever that sum, so far, is odd.
    """
    environment: np.ndarray = np.ones((1, 1, 1))
    parity = np.array([first_parity])
    for layer in layers:
        # Its axes are the entry, the bra's bond, the site, the summed index and the ket's bond.
        half = np.tensordot(environment, layer.ket, (1, 0))
        if layer.is_kept:
            environment = np.tensordot(half, layer.bra.conj(), ([1, 3], [0, 2])).transpose(0, 1, 3, 2, 4)
            environment = environment.reshape(-1, *environment.shape[3:])
            parity = (parity[:, None, None] + layer.parity[:, None] + layer.parity).ravel() % 2
        else:
            signs = 1 - 2 * np.outer(parity, layer.parity)
            environment = np.tensordot(half * signs[:, None, :, None, None], layer.bra.conj(), ([1, 2, 3], [0, 1, 2]))
    return environment.reshape(len(parity), -1), parity


def _parities(sites: Sequence[Site]) -> np.ndarray:
    """Return the parity of each site, as a row over the product states of `sites`."""
    return np.reshape(np.meshgrid(*(site.parity for site in sites), indexing="ij"), (len(sites), -1))


def _exchange_signs(positions: Sequence[int], sites: Sequence[Site]) -> np.ndarray:
    """Return the sign that each product state takes when its fermions are put in the order of `positions`."""
    pairs = itertools.combinations(zip(positions, _parities(sites)), 2)
    swaps = (1 - 2 * ours * theirs for (i, ours), (j, theirs) in pairs if i > j)
    return functools.reduce(np.multiply, swaps, np.ones(math.prod(site.dim for site in sites)))
