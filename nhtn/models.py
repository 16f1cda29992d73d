"""Ready-made Hamiltonians. Each is a few lines of the operator algebra, and a pattern for your own."""

from collections.abc import Sequence

import numpy as np

from .operators import Boson, Chain, Clock, Fermion, Operator, Spin, SpinfulFermion, checks, lattice

__all__ = ["baxter", "bose_hubbard", "hatano_nelson", "hubbard", "kitaev", "potts", "ssh", "xxz", "yang_lee"]


def _bonds(chain: Chain, periodic: bool) -> list[tuple[int, int]]:
    return lattice.bonds(len(chain), periodic=periodic)


def _hopping(a: Sequence[Operator], g: complex, bonds: list[tuple[int, int]]) -> Operator:
    """Return the hopping on `bonds`, with amplitude −e^g to the right and −e^−g to the left."""
    return sum((-np.exp(g) * a[j].dag() * a[i] - np.exp(-g) * a[i].dag() * a[j] for i, j in bonds), 0 * a[0])


def ssh(cells: int, t: complex, gamma: complex, U: complex = 0, periodic: bool = False) -> Operator:
    """The non-Hermitian Su–Schrieffer–Heeger chain of spinless fermions, on sites a₀, b₀, a₁, b₁, …

    H = Σ (t + γ/2) a†b + (t − γ/2) b†a inside cells, hops of 1 between cells, and U n n on every bond.
    """
    chain = Chain(Fermion(), 2 * checks.integer("cells", cells, least=1))
    c, n = chain.op("c"), chain.op("n")
    H = 0 * n[0]
    for i, j in _bonds(chain, periodic):
        left, right = (1, 1) if i % 2 else (t + gamma / 2, t - gamma / 2)
        H += left * c[i].dag() * c[j] + right * c[j].dag() * c[i] + U * n[i] * n[j]
    return H


def hatano_nelson(length: int, g: complex, V: complex = 0, periodic: bool = False) -> Operator:
    """The Hatano–Nelson chain of spinless fermions: H = Σ −e^g c†ᵢ₊₁cᵢ − e^−g c†ᵢcᵢ₊₁ + V nᵢnᵢ₊₁."""
    chain = Chain(Fermion(), length)
    n, bonds = chain.op("n"), _bonds(chain, periodic)
    return _hopping(chain.op("c"), g, bonds) + V * sum(n[i] * n[j] for i, j in bonds)


def hubbard(length: int, U: complex, g: complex = 0, periodic: bool = False) -> Operator:
    """The Hubbard chain: Hatano–Nelson hopping for both spins, and U n↑n↓ with a complex U."""
    chain = Chain(SpinfulFermion(), length)
    bonds = _bonds(chain, periodic)
    pairs = sum(up * down for up, down in zip(chain.op("n_up"), chain.op("n_down")))
    return _hopping(chain.op("c_up"), g, bonds) + _hopping(chain.op("c_down"), g, bonds) + U * pairs


def bose_hubbard(length: int, U: complex, g: complex = 0, n_max: int = 3, periodic: bool = False) -> Operator:
    """The Bose–Hubbard chain: Hatano–Nelson hopping, and (U/2) n(n − 1) with a complex U."""
    chain = Chain(Boson(n_max), length)
    return _hopping(chain.op("b"), g, _bonds(chain, periodic)) + U / 2 * sum(n * (n - 1) for n in chain.op("n"))


def xxz(length: int, delta: complex, staggered: complex = 0, periodic: bool = False) -> Operator:
    """The spin-½ XXZ chain: H = Σ SˣSˣ + SʸSʸ + Δ SᶻSᶻ + staggered · (−1)ⁱ Sᶻ, with complex Δ and field."""
    chain = Chain(Spin(0.5), length)
    sx, sy, sz = chain.op("sx"), chain.op("sy"), chain.op("sz")
    exchange = (sx[i] * sx[j] + sy[i] * sy[j] + delta * sz[i] * sz[j] for i, j in _bonds(chain, periodic))
    return sum(exchange, 0 * sz[0]) + staggered * sum((-1) ** i * z for i, z in enumerate(sz))


def yang_lee(length: int, h: complex, kappa: complex, periodic: bool = False) -> Operator:
    """The Ising chain in an imaginary field, in Pauli matrices: H = −Σ (ZᵢZᵢ₊₁ + h Xᵢ + iκ Zᵢ). It has no charge."""
    chain = Chain(Spin(0.5), length)
    sx, sz = chain.op("sx"), chain.op("sz")
    fields = sum((h * x + 1j * kappa * z for x, z in zip(sx, sz)), 0 * sz[0])
    return -4 * sum(sz[i] * sz[j] for i, j in _bonds(chain, periodic)) - 2 * fields


def kitaev(length: int, pairing: complex, mu: complex, periodic: bool = False) -> Operator:
    """The Kitaev chain, which conserves only parity: H = Σ −(c†ᵢcᵢ₊₁ + c†ᵢ₊₁cᵢ) + Δ (cᵢcᵢ₊₁ + c†ᵢ₊₁c†ᵢ) − μ nᵢ."""
    chain = Chain(Fermion(), length)
    c, bonds = chain.op("c"), _bonds(chain, periodic)
    pairs = sum((c[i] * c[j] for i, j in bonds), 0 * c[0])
    return _hopping(c, 0, bonds) + pairing * (pairs + pairs.dag()) - mu * sum(chain.op("n"))


def baxter(length: int, coupling: complex, states: int = 3, periodic: bool = False) -> Operator:
    """Baxter's clock chain of free parafermions, in the basis of its charge: H = −Σ (zᵢ + λ xᵢx†ᵢ₊₁)."""
    chain = Chain(Clock(states), length)
    x, z = chain.op("x"), chain.op("z")
    return -sum(z, 0 * z[0]) - coupling * sum(x[i] * x[j].dag() for i, j in _bonds(chain, periodic))


def potts(length: int, coupling: complex = 0, states: int = 5, periodic: bool = False) -> Operator:
    """The self-dual Potts chain: H = Σ −Bᵢ − Fᵢ + λ {Fᵢ + Fᵢ₊₁, Bᵢ}, with Fᵢ = Σₖ zᵢᵏ and Bᵢ = Σₖ (x†ᵢxᵢ₊₁)ᵏ.

    The sums run over k from 1 to states − 1. With five states, λ = 0.079 + 0.060i is a complex critical point.
    """
    chain = Chain(Clock(states), length)
    # Σₖ zᵏ is states − 1 on clock state 0 and −1 on the others, since the roots of unity add up to zero.
    x, fields = chain.op("x"), chain.op(np.diag(states * np.eye(states)[0] - 1))
    H = -sum(fields, 0 * x[0])
    for i, j in _bonds(chain, periodic):
        bond, both = sum((x[i].dag() * x[j]) ** k for k in range(1, states)), fields[i] + fields[j]
        H += coupling * (both * bond + bond * both) - bond
    return H
