"""Seeded open chains with known counting functions, and starts with known limits."""

from dataclasses import dataclass

import blind_spots
import numpy as np
import scipy.integrate
import scipy.sparse
import scipy.sparse.linalg
from open_models import Open, quadratic, sparse_generator

import nhtn


@dataclass
class Counted:
    name: str
    L: nhtn.Lindbladian
    counts: list
    fields: list
    values: list


def wire(hopping, fillings, rates):
    """Free fermions between two baths, and the counts of the particles that enter from the first."""
    H = quadratic(hopping)
    c, jumps = H.chain.op("c"), []
    for end, filling, rate in zip((c[0], c[-1]), fillings, rates):
        jumps += [np.sqrt(rate * filling) * end.dag(), np.sqrt(rate * (1 - filling)) * end]
    return nhtn.Lindbladian(H, jumps), [1, -1, 0, 0]


def wire_counting_function(hopping, fillings, rates, s):
    """The formula of Levitov and Lesovik (JETP Lett. 58, 230, 1993), for baths that fill all energies alike."""
    (a, b), ends = fillings, np.eye(len(hopping))[[0, -1]]
    effective = hopping - 0.5j * np.diag(np.array(rates) @ ends)
    weight = np.prod(rates) * (a * (1 - b) * np.expm1(s) + b * (1 - a) * np.expm1(-s))

    def density(angle):
        amplitude = np.linalg.solve(np.tan(angle) * np.eye(len(hopping)) - effective, ends[0])[-1]
        return np.log1p(weight * abs(amplitude) ** 2) / (2 * np.pi * np.cos(angle) ** 2)

    return scipy.integrate.quad(density, -np.pi / 2, np.pi / 2, limit=2000, epsabs=1e-12, epsrel=1e-12)[0]


def transport(seed):
    """A weakly disordered wire of 8 to 14 sites."""
    rng = np.random.default_rng([61, seed])
    length, fields = int(rng.integers(8, 15)), rng.normal(size=2) * [0.2, 1]
    hopping = np.diag(0.2 * rng.normal(size=length)) - np.eye(length, k=1) - np.eye(length, k=-1)
    baths = hopping, rng.uniform(0.1, 0.9, 2), rng.uniform(0.5, 3, 2)
    return Counted(f"{length} sites", *wire(*baths), fields, [wire_counting_function(*baths, s) for s in fields])


def _nearest_to_the_bound(matrix, trace):
    """No eigenvalue lies right of the largest rate at which the trace can grow, so the nearest to that leads."""
    bound = np.abs(trace @ matrix).max() + 0.01
    return scipy.sparse.linalg.eigs(matrix.tocsc() + 0j, 1, sigma=bound, v0=trace + 0j, tol=1e-13)[0][0].real


def east(seed):
    """The classical East model on 8 to 11 sites, whose activity has a first-order transition just below s = 0."""
    rng = np.random.default_rng([62, seed])
    chain, c = nhtn.Chain(nhtn.Spin(), int(rng.integers(8, 12))), rng.choice([0.2, 0.5])
    up, down = chain.op("sp"), chain.op("sm")
    gates = [1, *(a * b for a, b in zip(up, down))]
    jumps = [rate**0.5 * gate * x for rate, flips in ((c, up), (1 - c, down)) for gate, x in zip(gates, flips)]
    rates, fields = sum(abs(jump.to_sparse()) ** 2 for jump in jumps), [-rng.uniform(0.1, 1), 0.1 * rng.normal()]
    escape = scipy.sparse.diags_array(rates.sum(axis=0))
    # Detailed balance makes the tilted matrix similar to a symmetric one.
    symmetric = rates.multiply(rates.T).sqrt()
    values = [np.linalg.eigvalsh((np.exp(s) * symmetric - escape).toarray())[-1] for s in fields]
    return Counted(f"{len(chain)} sites, {c=:g}", nhtn.Lindbladian(0 * up[0], jumps), [1] * len(jumps), fields, values)


def emission(seed):
    """The photons of six decaying spins: an Ising chain in a field, or a contact process, whose vacuum is dark."""
    rng, chain = np.random.default_rng([63, seed]), nhtn.Chain(nhtn.Spin(), 6)
    x, z, drive = chain.op("sx"), chain.op("sz"), rng.uniform(1, 8)
    if seed % 2:
        H = drive * sum(x[i] * (z[i + 1] + 0.5) + (z[i] + 0.5) * x[i + 1] for i in range(5))
    else:
        H = drive * sum(x) + rng.uniform(2, 20) * sum(a * b for a, b in zip(z, z[1:]))
    L, fields = nhtn.Lindbladian(H, chain.op("sm")), [-rng.uniform(0.02, 0.5), rng.uniform(0.02, 0.5)]
    jumps = sum(scipy.sparse.kron(J.to_sparse(), J.to_sparse()) for J in L.jumps)
    values = [_nearest_to_the_bound(sparse_generator(L) + np.expm1(s) * jumps, np.eye(64).ravel()) for s in fields]
    return Counted(f"{('Ising', 'contact process')[seed % 2]}, {drive=:.1f}", L, [1] * 6, fields, values)


def limit_of_a_start(seed):
    """Five spins with several steady states, and a random configuration. The reference is a long Abel mean."""
    known, rng = blind_spots.several(seed, length=5), np.random.default_rng([64, seed])
    start = nhtn.product_state(known.L.chain, rng.integers(2, size=5))
    matrix, vector = sparse_generator(known.L), np.ravel(start.to_dense())
    rho = np.outer(vector, vector.conj()).ravel() + 0j
    solve = scipy.sparse.linalg.splu((scipy.sparse.eye_array(len(rho)) - 1e4 * matrix).tocsc()).solve
    for _ in range(12):
        rho = solve(rho)
    values = [(op.to_sparse() @ rho.reshape(len(vector), -1)).trace() for op in known.observable]
    return Open(known.name, known.L, known.observable, np.array(values), start=start)
