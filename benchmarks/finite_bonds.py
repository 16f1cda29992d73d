"""Seeded textbook chains whose steady states no small bond holds. The matrix of the sector gives the references."""

import numpy as np
from open_models import Open, driven_xxz

import nhtn


def spin_currents(chain):
    sx, sy = chain.op("sx"), chain.op("sy")
    return [8 * (sx[i] * sy[i + 1] - sy[i] * sx[i + 1]) for i in range(len(chain) - 1)]


def driven_bosons(length, n_max, drive=0.5, hop=0.5, interaction=1.0, detuning=0.5):
    """The Bose–Hubbard chain with a coherent drive, and loss at unit rate, on every site."""
    b = nhtn.Chain(nhtn.Boson(n_max), length).op("b")
    half, n = drive * sum(b) - hop * sum(x.dag() * y for x, y in zip(b, b[1:])), [x.dag() * x for x in b]
    return nhtn.Lindbladian(half + half.dag() + sum(interaction / 2 * x * (x - 1) - detuning * x for x in n), b)


def _known(name, L, one_site, others):
    rho = nhtn.steady_state(L, tol=1e-8, method="exact", progress=False)
    return Open(name, L, one_site, rho.expect(one_site), others=others, other_values=rho.expect(others))


def _of_spins(name, L):
    x, z = ([2 * s for s in L.chain.op(axis)] for axis in ("sx", "sz"))
    others = [spin_currents(L.chain)[3], z[3] * z[4], z[0] * z[-1], x[1] * x[-2], np.prod(z[2:6]), L.H]
    return _known(name, L, [*x, *z], others)


def diffusion(seed):
    """The boundary-driven XXZ chain on nine sites, from ballistic to insulating."""
    rng = np.random.default_rng([51, seed])
    delta, bias, rate = rng.choice([0.5, 1, 1.5, 2]), rng.choice([0.05, 0.2, 0.5, 0.9]), rng.uniform(0.5, 3)
    return _of_spins(f"{delta=:g} {bias=:g}", driven_xxz(9, delta, bias, rate))


def _decaying(couplings, field):
    chain = nhtn.Chain(nhtn.Spin(), 8)
    spins = [chain.op(axis) for axis in ("sx", "sy", "sz")]
    H = sum(4 * J * a * b for J, s in zip(couplings, spins) for a, b in zip(s, s[1:])) + 2 * field * sum(spins[0])
    return nhtn.Lindbladian(H, chain.op("sm"))


def ising(seed):
    """Eight decaying spins in a transverse field."""
    rng = np.random.default_rng([52, seed])
    coupling, field = rng.uniform(0.3, 1.5), rng.uniform(0.3, 2)
    return _of_spins(f"{coupling=:.1f} {field=:.1f}", _decaying([0, 0, coupling], field))


def xyz(seed):
    """Eight decaying spins, on either side of where their mean field orders."""
    anisotropy = np.random.default_rng([53, seed]).uniform(0.4, 1.6)
    return _of_spins(f"{anisotropy=:.2f}", _decaying([0.9, anisotropy, 1], 0))


def bosons(seed):
    """Four or five cavities, under a weak or a strong drive."""
    rng = np.random.default_rng([54, seed])
    n_max, drive = 2 + seed % 2, rng.choice([0.1, 0.5, 1])
    L = driven_bosons(7 - n_max, n_max, drive, rng.uniform(0.3, 1), rng.uniform(0.5, 4), rng.uniform(-1, 1))
    b, n = L.chain.op("b"), L.chain.op("n")
    one_site = [*(x / n_max for x in n), *(x / n_max**0.5 for x in b)]
    return _known(f"{n_max=} {drive=:g}", L, one_site, [n[1], n[1] * (n[1] - 1), b[0].dag() * b[-1], n[0] * n[2]])
