"""Seeded random open chains and quenches with exact answers, and the driven XXZ chain."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg

import nhtn


def driven_xxz(length, delta=0.0, bias=0.5, rate=1.0, dephasing=0.0):
    """XX + YY + Δ ZZ, with its ends pulled toward <Z> = ±bias."""
    H = 4 * nhtn.models.xxz(length, delta)
    up, down, sz = map(H.chain.op, ("sp", "sm", "sz"))
    strong, weak = np.sqrt(rate * (1 + bias)), np.sqrt(rate * (1 - bias))
    ends = [strong * up[0], weak * down[0], weak * up[-1], strong * down[-1]]
    return nhtn.Lindbladian(H, ends + [2 * np.sqrt(dephasing) * z for z in sz])


def driven_xx_profile(length, bias=0.5, rate=1.0, dephasing=0.0):
    """<Z> at Δ = 0, where the two-point functions obey closed equations."""
    hops, one = 2 * (np.eye(length, k=1) + np.eye(length, k=-1)), scipy.sparse.eye_array(length)
    pull = np.zeros(length)
    pull[[0, -1]] = rate * (1 + bias), rate * (1 - bias)
    drift = scipy.sparse.csr_array(1j * hops + rate * np.diag(np.isin(np.arange(length), (0, length - 1))))
    system = scipy.sparse.kron(drift, one) + scipy.sparse.kron(one, drift.conj())
    system += scipy.sparse.diags_array(4 * dephasing * (1 - np.eye(length).ravel()))
    return 2 * scipy.sparse.linalg.spsolve(system.tocsc(), np.diag(pull).ravel()).real[:: length + 1] - 1


def sparse_generator(L):
    """On ρ flattened by rows."""
    H, jumps = L.H.to_sparse(), [jump.to_sparse() for jump in L.jumps]
    drift, one = -1j * H - sum(J.conj().T @ J for J in jumps) / 2, scipy.sparse.eye_array(H.shape[0])
    parts = [(drift, one), (one, drift), *((J, J) for J in jumps)]
    return sum(scipy.sparse.kron(ket, bra.conj(), format="csr") for ket, bra in parts)


def quadratic(matrix):
    c = nhtn.Chain(nhtn.Fermion(), len(matrix)).op("c")
    return sum(matrix[i, j] * c[i].dag() * c[j] for i, j in np.argwhere(matrix).tolist())


@dataclass
class Open:
    """`values` are those of `observable` in the steady state, and `gap` the least decay rate.

    The `others` are of any norm, and on any number of sites. A `start` picks one of several steady states.
    """

    name: str
    L: nhtn.Lindbladian
    observable: object
    values: np.ndarray
    gap: float = np.nan
    others: object = ()
    other_values: object = ()
    start: object = None


def baths(rng, length, where):
    """Hops, and the rows u and v of jumps Σ uᵢcᵢ and Σ vᵢc†ᵢ."""
    hops = np.diag(-1 + 0.2 * rng.normal(size=length - 1), 1)
    loss, gain = (np.diag(np.sqrt(rng.uniform(0.1, 1.2, length)))[where] for _ in range(2))
    shared = rng.choice([0, 0.5]) * np.exp(6j * rng.random())
    return hops + hops.T + np.diag(0.4 * rng.normal(size=length)), loss + shared * np.eye(length, k=1)[where], gain


def open_fermions(hopping, loss, gain):
    """The Lindbladian, and the drift and the source of the covariance <c†ⱼcᵢ>."""
    H, pump = quadratic(hopping), gain.T @ gain.conj()
    c = H.chain.op("c")
    jumps = [sum(x * a for x, a in zip(row, c) if x) for row in loss]
    jumps += [sum(x * a.dag() for x, a in zip(row, c) if x) for row in gain]
    return nhtn.Lindbladian(H, jumps), 1j * hopping + (loss.conj().T @ loss + pump) / 2, pump


def fermions(seed):
    """Free fermions on 8 to 14 sites, with baths on every site, on every third, or at the ends."""
    rng = np.random.default_rng([21, seed])
    length = int(rng.integers(8, 15))
    where = [np.arange(length), np.arange(0, length, 3), np.array([0, length - 1])][seed % 3]
    L, drift, pump = open_fermions(*baths(rng, length, where))
    values = scipy.linalg.solve_continuous_lyapunov(drift, pump).diagonal().real
    name = f"{length} sites, {len(where)} baths"
    return Open(name, L, L.chain.op("n"), values, 2 * np.linalg.eigvals(drift).real.min())


def by_sparse_solve(name, L, observable):
    matrix, size = sparse_generator(L).tolil(), L.H.to_sparse().shape[0]
    matrix[0] = np.eye(size).ravel()
    rho = scipy.sparse.linalg.spsolve(matrix.tocsc(), np.eye(size**2, 1)[:, 0] + 0j, "MMD_AT_PLUS_A").reshape(
        size, size
    )
    return Open(name, L, observable, np.array([(op.to_sparse() @ rho).trace() for op in observable]))


def spins(seed):
    """Six driven spins with interactions, decay and jumps on two sites, and no symmetry."""
    rng = np.random.default_rng([22, seed])
    H = nhtn.models.xxz(6, rng.uniform(-2, 2))
    sx, sz, sm = map(H.chain.op, ("sx", "sz", "sm"))
    H += sum(rng.uniform(0.2, 1.5) * x + rng.normal() * z for x, z in zip(sx, sz))
    jumps = [np.sqrt(rate := rng.choice([0.1, 0.5, 2])) * x for x in sm[:: rng.choice([1, 2])]]
    return by_sparse_solve(f"{rate=:g}", nhtn.Lindbladian(H, [*jumps, 0.5 * sm[2] + 0.4j * sm[3]]), [*sx, *sz])


def metastable(seed):
    """Dephased fermions whose number changes at a rate of 1e-2 to 1e-9, toward a known uniform filling."""
    rng = np.random.default_rng([23, seed])
    length, rate, filling = int(rng.integers(7, 13)), 10 ** -rng.uniform(2, 9), rng.uniform(0.1, 0.9)
    H = nhtn.models.hatano_nelson(length, 0, V=rng.uniform(0, 2))
    c, n = H.chain.op("c"), H.chain.op("n")
    jumps = [*n, np.sqrt(rate * filling) * c[0].dag(), np.sqrt(rate * (1 - filling)) * c[0]]
    return Open(f"{length} sites, {rate=:.0e}", nhtn.Lindbladian(H, jumps), n, np.full(length, filling))


def transport(seed):
    """The driven XX chain on 10 to 24 sites, ballistic or diffusive."""
    rng = np.random.default_rng([24, seed])
    options = {"bias": rng.uniform(0.1, 0.8), "rate": rng.uniform(0.3, 3), "dephasing": rng.choice([0, 0.05, 0.5])}
    L = driven_xxz(length := int(rng.integers(10, 25)), **options)
    name = f"{length} sites, dephasing {options['dephasing']}"
    return Open(name, L, L.chain.op("sz"), driven_xx_profile(length, **options) / 2)


@dataclass
class Quench:
    """`values` holds those of `observable` at each of the `times`."""

    name: str
    generator: object
    start: object
    times: np.ndarray
    observable: object
    values: np.ndarray


def free_densities(matrix, filled, times):
    """Of exp(−iHt) on a product state, normalised. Orthonormalising at short intervals keeps the digits."""
    orbitals, rows = np.eye(len(matrix))[:, filled], []
    for span in np.diff(times, prepend=0):
        step = scipy.linalg.expm(-1j * span / 32 * matrix)
        for _ in range(32):
            orbitals = np.linalg.qr(step @ orbitals)[0]
        rows.append((np.abs(orbitals) ** 2).sum(axis=1))
    return np.array(rows)


def free_quench(seed):
    """16 to 24 sites with a skin effect, loss and perhaps longer hops, from a wall, a Néel state or at random."""
    rng = np.random.default_rng([25, seed])
    length, g, second = int(rng.integers(16, 25)), rng.choice([0, 0.2, 0.6]), rng.choice([0, 0, 0.4])
    matrix = -np.exp(g) * np.eye(length, k=-1) - np.exp(-g) * np.eye(length, k=1) + 0j
    matrix += second * (np.eye(length, k=2) + np.eye(length, k=-2)) - np.diag(rng.choice([0, 1j]) * rng.random(length))
    filling = [np.arange(length) < length // 2, np.arange(length) % 2 == 0, rng.random(length) < 0.4][seed % 3]
    H, times = quadratic(matrix), np.linspace(0.25, 1, 4) * (5 if g and not second else 1.6)
    start, values = nhtn.product_state(H.chain, filling.astype(int)), free_densities(matrix, filling, times)
    return Quench(f"{length} sites, {g=:g} {second=:g}", H, start, times, H.chain.op("n"), values)


def interacting_quench(seed):
    """Twelve spins with complex fields and couplings that fade as 1/r², and no symmetry."""
    rng = np.random.default_rng([26, seed])
    chain, times = nhtn.Chain(nhtn.Spin(), 12), np.array([0.3, 1, 2.5])
    sx, sy, sz = map(chain.op, ("sx", "sy", "sz"))
    reach, filling = rng.choice([1, 2, 11]), rng.integers(2, size=12)
    H = sum(rng.normal() * x + complex(*rng.normal(size=2)) / 2 * z for x, z in zip(sx, sz))
    H += sum(
        (2 * sx[i] * sx[j] + (1 + 0.3j) * sz[i] * sy[j]) / (j - i) ** 2 for j in range(12) for i in range(j)[-reach:]
    )
    start = nhtn.product_state(chain, filling)
    vectors = [scipy.sparse.linalg.expm_multiply(-1j * t * H.to_sparse(), start.to_dense().ravel() + 0j) for t in times]
    values = [[np.vdot(v, op.to_sparse() @ v).real / np.vdot(v, v).real for op in (*sx, *sz)] for v in vectors]
    return Quench(f"range {reach}", H, start, times, [*sx, *sz], np.array(values))


def open_quench(seed):
    """Free fermions on 8 to 12 sites, with a bath on each."""
    rng = np.random.default_rng([27, seed])
    length, times = int(rng.integers(8, 13)), np.array([0.3, 1, 2])
    L, drift, pump = open_fermions(*baths(rng, length, np.arange(length)))
    filling, steady = rng.integers(2, size=length), scipy.linalg.solve_continuous_lyapunov(drift, pump)
    steps = [scipy.linalg.expm(-t * drift) for t in times]
    values = [(steady + step @ (np.diag(filling) - steady) @ step.conj().T).diagonal().real for step in steps]
    return Quench(f"{length} sites", L, nhtn.product_state(L.chain, filling), times, L.chain.op("n"), np.array(values))
