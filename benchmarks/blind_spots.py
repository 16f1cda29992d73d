"""Seeded chains on which two runs of a solver would agree and both be wrong, or right and not say so."""

import numpy as np
import scipy.linalg
from open_models import Open, Quench, by_sparse_solve, quadratic, sparse_generator

import nhtn


def _hops(length):
    return -np.eye(length, k=1) - np.eye(length, k=-1) + 0j


def _densities(matrix, orbitals, times):
    """Steps this short keep the digits of a faint tail."""
    rows = []
    for span in np.diff(times, prepend=0):
        step = scipy.linalg.expm(-1j * span / 1000 * matrix)
        for _ in range(1000):
            orbitals = np.linalg.qr(step @ orbitals)[0]
        rows.append((np.abs(orbitals) ** 2).sum(axis=1))
    return np.array(rows)


def faint_tail(seed):
    """Up to three particles on 10 to 16 sites. A tail takes over, on a far site that gains or loses least."""
    rng = np.random.default_rng([41, seed])
    length, count, kind = int(rng.integers(10, 17)), int(rng.integers(1, 4)), seed % 3
    last, times = np.eye(length)[-1], np.linspace(0.25, 1, 4) * (16, 4, 20)[kind]
    losses = [np.r_[[1] * count, [5] * (length - count)] * (1 - last), -8 * last, 10 * rng.random(length)][kind]
    matrix, filling = _hops(length) - 1j * np.diag(losses), np.arange(length) < count
    H, values = quadratic(matrix), _densities(matrix, np.eye(length)[:, filling], times)
    name = f"{count} on {length} sites, {('lossless end', 'far gain', 'random loss')[kind]}"
    return Quench(name, H, nhtn.product_state(H.chain, filling.astype(int)), times, H.chain.op("n"), values)


def new_long_hop(seed):
    """The ground state of a gapped chain of 12 to 24 sites, after a hop between two distant sites is switched on."""
    rng = np.random.default_rng([42, seed])
    length, strength = 2 * int(rng.integers(6, 13)), rng.choice([1, 0.1])
    matrix = _hops(length).real + rng.uniform(1, 2) * np.diag((-1.0) ** np.arange(length))
    start = nhtn.ground_state(quadratic(matrix), charge=length // 2, state_tol=1e-7, progress=False)
    orbitals, first, times = np.linalg.eigh(matrix)[1][:, : length // 2], int(rng.integers(3)), np.array([0.1, 0.5, 1])
    matrix[first, -1] = matrix[-1, first] = -strength
    values = _densities(matrix, orbitals, times)
    return Quench(f"{length} sites, {strength=:g}", quadratic(matrix), start, times, start.chain.op("n"), values)


def _xyz(length, anisotropy, field=0.0):
    sx, sy, sz, sm = map(nhtn.Chain(nhtn.Spin(), length).op, ("sx", "sy", "sz", "sm"))
    bonds = (0.9 * sx[i] * sx[i + 1] + anisotropy * sy[i] * sy[i + 1] + sz[i] * sz[i + 1] for i in range(length - 1))
    return nhtn.Lindbladian(4 * sum(bonds) + field * sum(sx), sm)


def _traced(L, first, times, observable):
    matrix = sparse_generator(L).toarray()
    rhos = [(scipy.linalg.expm(t * matrix) @ first.ravel()).reshape(first.shape) for t in times]
    return np.array([[np.trace(op.to_dense() @ rho) / np.trace(rho) for op in observable] for rho in rhos])


def times_an_operator(seed):
    """Zρ for the steady state of three or four driven spins, which gives Hermitian operators complex values."""
    rng = np.random.default_rng([43, seed])
    L, times = _xyz(int(rng.integers(3, 5)), rng.uniform(0.5, 1.3), rng.uniform(0.3, 1)), np.array([0.3, 1])
    start, ops = L.chain.op("sz")[0].to_mpo().apply(nhtn.steady_state(L).to_mpo()), [*L.chain.op("sx")]
    return Quench(f"{len(ops)} spins", L, start, times, ops, _traced(L, np.asarray(start.to_dense()), times, ops))


def cavity(seed):
    """A driven, lossy Kerr cavity of 8 to 20 states, from the vacuum."""
    rng = np.random.default_rng([44, seed])
    b, times = nhtn.Chain(nhtn.Boson(int(rng.integers(7, 20))), 1).op("b")[0], np.array([1, 10, 1000])
    n, dim = b.dag() * b, b.chain.sites[0].dim
    L = nhtn.Lindbladian(rng.normal() * n + 0.2 * n * (n - 1) + rng.uniform(0.5, 2) * (b + b.dag()), [b])
    ops, vacuum = [n / dim, b / dim], np.diag(np.eye(dim)[0])
    return Quench(f"{dim} states", L, nhtn.product_state(L.chain, [0]), times, ops, _traced(L, vacuum, times, ops))


def steady_cavity(seed):
    quench = cavity(seed)
    return by_sparse_solve(quench.name, quench.generator, quench.observable)


def absorbing(seed):
    """The contact process on 8 to 14 sites, which dies out in the end; also with every spin turned by some angle."""
    rng = np.random.default_rng([45, seed])
    length, rate, angle = int(rng.integers(8, 15)), rng.uniform(1.2, 2.5), seed % 2 * rng.uniform(0.5, 1.5)
    chain, turn = nhtn.Chain(nhtn.Spin(), length), scipy.linalg.expm(angle / 2 * np.array([[0, 1], [-1, 0]]))
    up, n = (chain.op(turn @ matrix @ turn.T) for matrix in (np.eye(2, k=1), np.diag([1, 0])))
    births = [rate * n[j] * up[i] for i in range(length) for j in (i - 1, i + 1) if 0 <= j < length]
    L = nhtn.Lindbladian(0 * n[0], births + [0.5 * x.dag() for x in up])
    return Open(f"{length} sites, {rate=:.1f}, {angle=:.1f}", L, n, np.zeros(length))


def several(seed, length=None):
    """Dark modes, a reflection, a product of all spins, or a frozen pattern. No `values` are right."""
    rng = np.random.default_rng([46, seed])
    length = length or int(rng.choice([7, 9, 11]))
    kind = ("dark modes", "reflection", "spin flip", "fragmentation")[seed % 4]
    H = nhtn.models.xxz(length, 0 if kind == "dark modes" else rng.uniform(0.5, 1.5))
    up, down, sx, sy, sz = map(H.chain.op, ("sp", "sm", "sx", "sy", "sz"))
    # In the last, a spin only turns between neighbours that are both down, so two that are up never move.
    H, jumps = {
        "dark modes": (H + 0.3 * sz[length // 2], [down[length // 2]]),
        "reflection": (H, [down[length // 2], 0.6 * up[length // 2]]),
        "spin flip": (H + sum(rng.random() * a * b for a, b in zip(sy, sy[1:])), list(sx)),
        "fragmentation": (sum((0.5 - a) * x * (0.5 - b) for a, x, b in zip(sz, sx[1:], sz[2:])), [*sz, sx[0], sx[-1]]),
    }[kind]
    return Open(f"{length} sites, {kind}", nhtn.Lindbladian(H, jumps), sz, None)


def gain_and_loss(seed):
    """On every spin of an XXZ chain of 10 to 16, which leaves a product state."""
    rng = np.random.default_rng([47, seed])
    H, gain = nhtn.models.xxz(int(rng.integers(10, 17)), rng.uniform(0, 2)), rng.choice([0.2, 0.5, 1, 3])
    L = nhtn.Lindbladian(H, [*(np.sqrt(gain) * x for x in H.chain.op("sp")), *H.chain.op("sm")])
    return Open(f"{len(H.chain)} sites, {gain=:g}", L, H.chain.op("sz"), (gain - 1) / (2 * gain + 2))


def xyz(seed):
    """Six decaying spins."""
    L = _xyz(6, anisotropy := np.random.default_rng([48, seed]).uniform(0.6, 1.3))
    return by_sparse_solve(f"{anisotropy=:.2f}", L, L.chain.op("sz"))
