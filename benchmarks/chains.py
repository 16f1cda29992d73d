"""The benchmark chains, as plain arrays that every library can read: H = Σ M[i,j] c†ᵢcⱼ + V Σ nᵢnᵢ₊₁ + constant.

Spin chains are given by their Jordan–Wigner form. All are at half filling.
"""

from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True)
class Chain:
    """`energy` is exact. Where several levels tie, only its real part counts."""

    matrix: np.ndarray
    repulsion: float
    energy: complex
    tol: float
    max_bond: int = 100
    constant: complex = 0
    ties: bool = False

    def __len__(self):
        return len(self.matrix)

    def error(self, energy):
        return abs(energy.real - self.energy.real) if self.ties else abs(energy - self.energy)

    def hermitian(self):
        """The chain of the same spectrum with symmetric hops, for those that have one."""
        return replace(self, matrix=np.sign(self.matrix) * np.sqrt(self.matrix * self.matrix.T))

    def terms(self):
        return [(int(i), int(j), self.matrix[i, j].item()) for i, j in np.argwhere(self.matrix)]


def _hops(right, left, potential=0.0):
    return np.diag(right, -1) + np.diag(left, 1) + np.diag(potential + np.zeros(len(right) + 1))


def _half_filled(matrix):
    """Exact where `matrix` has no skin effect."""
    return complex(np.sort_complex(np.linalg.eigvals(matrix))[: len(matrix) // 2].sum())


def _ssh(cells, repulsion, tol, energy=None):
    right, left = (np.array([1.8 + shift, 1.0] * cells)[:-1] for shift in (-0.65, 0.65))
    even = np.sqrt(right * left)
    return Chain(_hops(right, left), repulsion, energy or _half_filled(_hops(even, even)), tol)


def _lossy_skin(length=40, g=0.4):
    j, ones = np.arange(length), -np.ones(length - 1)
    potential = 1.5 * np.cos(2 * np.pi * 0.618 * j + 0.3) - 1j * np.sin(2 * np.pi * 0.207 * j + 1) ** 2
    return Chain(
        _hops(ones * np.exp(g), ones * np.exp(-g), potential), 0, _half_filled(_hops(ones, ones, potential)), 1e-7
    )


def _pt_xx(length=30):
    matrix = _hops(*np.full((2, length - 1), 0.5), 0.3j * (-1) ** np.arange(length))
    return Chain(matrix, 0, _half_filled(matrix), 1e-8, max_bond=128, ties=True)


def _quantum_group_xxz(length=40):
    """At the angle π/3, where the energy is −3(L − 1)/4."""
    potential = np.full(length, -1 + 0j)
    potential[[0, -1]] = -0.5 + np.array([-1j, 1j]) * np.sin(np.pi / 3)
    return Chain(_hops(*-np.ones((2, length - 1)), potential), 1, -0.75 * (length - 1), 1e-7, constant=(length - 1) / 4)


CHAINS = {
    "ssh-25": _ssh(25, 0, 1e-10),
    # From TeNPy on the equivalent Hermitian chain, at bond 250.
    "ssh-25-U2": _ssh(25, 2, 1e-9, energy=-33.96809730814),
    "ssh-100": _ssh(100, 0, 1e-9),
    "hatano-nelson-60": Chain(_hops(*(np.full(59, -np.exp(g)) for g in (0.5, -0.5))), 1, -30, 1e-7),
    "pt-xx-30": _pt_xx(),
    "lossy-skin-40": _lossy_skin(),
    "xxz-40": _quantum_group_xxz(),
}
