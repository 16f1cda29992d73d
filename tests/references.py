"""Test Hamiltonians, and dense algebra to judge results by."""

import contextlib
import itertools
import tracemalloc

import numpy as np
import qutip
import scipy.linalg

import nhtn
from nhtn import models


@contextlib.contextmanager
def allocating_at_most(megabytes):
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < megabytes * 2**20
    finally:
        tracemalloc.stop()


def with_fields(H, name, strength=0.3):
    """Complex and site-dependent, so that no symmetry is left to hide a mistake."""
    return H + sum(strength * np.exp(2.1j * i) * op for i, op in enumerate(H.chain.op(name)))


def _spins(s, length):
    chain = nhtn.Chain(nhtn.Spin(s), length)
    sp, sm, sz = map(chain.op, ("sp", "sm", "sz"))
    bonds = [
        0.6j * sp[i] * sm[i + 1] - (0.05 + 0.4j) * sm[i] * sp[i + 1] + sz[i] * sz[i + 1] for i in range(length - 1)
    ]
    return with_fields(sum(bonds) + 0.1 * sp[0] * sm[2], "sz", 0.2)


def _clock(length):
    chain = nhtn.Chain(nhtn.Site(3), length)
    shift, clock = chain.op(np.roll(np.eye(3), 1, 0)), chain.op(np.diag(np.exp(2j * np.pi * np.arange(3) / 3)))
    return -sum(x + 0.7 * x.dag() for x in shift) - 0.3j * sum(clock[i] * clock[i + 1].dag() for i in range(length - 1))


def _mixed():
    chain = nhtn.Chain([nhtn.Fermion(), nhtn.Boson(2)] * 2 + [nhtn.Fermion()])
    c, b, n = map(chain.op, "cbn")
    H = sum((1 + 0.2j) * c[i].dag() * c[i + 2] + 0.8 * c[i + 2].dag() * c[i] for i in (0, 2))
    return with_fields(H - 0.9 * b[1].dag() * b[3] - (1 + 0.1j) * b[3].dag() * b[1] + n[0] * n[1] + n[3] ** 2, "n")


# One complex, interacting, non-symmetric chain for every kind of site, with its charge.
EVERY_SITE = {
    "fermion": (with_fields(models.hatano_nelson(8, 0.15 + 0.3j, 1 - 0.3j), "n"), 4),
    "spinful": (with_fields(models.hubbard(4, 3 - 0.5j, 0.2), "n"), (2, 1)),
    "spin-1/2": (_spins(0.5, 8), 0),
    "spin-1": (_spins(1, 5), 2),
    "boson": (with_fields(models.bose_hubbard(5, 2 - 0.4j, 0.2, n_max=2), "n"), 4),
    "custom": (_clock(4), None),
    "mixed": (_mixed(), 3),
    "clock": (with_fields(models.baxter(5, 0.4 + 0.2j) + 0.8 * models.baxter(5, 0.5).dag(), "z"), 1),
    "paired": (
        with_fields(models.kitaev(7, 0.6 + 0.1j, 1.5) + 0.1j * models.hatano_nelson(7, 0.4, 1), "n"),
        {"parity": 1},
    ),
}


def lossy(length, g=0.0, disorder=2.0, loss=3.0):
    j, H = np.arange(length), models.hatano_nelson(length, g)
    potential = disorder * np.cos(2 * np.pi * 0.618 * j + 0.3) - 1j * loss * np.sin(2 * np.pi * 0.207 * j + 1) ** 2
    return H + sum(v * n for v, n in zip(potential, H.chain.op("n")))


def has_charge(sites, charge):
    """For each state of the Kronecker basis."""
    if isinstance(sites[0], nhtn.Clock) and not isinstance(charge, dict):
        charge = {"Z": charge}
    if not isinstance(charge, dict):
        return (np.array([sum(q) for q in itertools.product(*(site.charges for site in sites))]) == charge).all(axis=1)
    matches = []
    for name, value in charge.items():
        totals = np.array([sum(q) for q in itertools.product(*(x.named_charges.get(name, [0] * x.dim) for x in sites))])
        matches.append(
            (totals - value) % max(site.moduli.get(name, 0) for site in sites) == 0
            if any(name in x.moduli for x in sites)
            else totals == value
        )
    return np.all(matches, axis=0)


def dense_levels(H, charge=None, theta=np.pi):
    """Energies in order, with unit right and left vectors as columns on the whole Hilbert space."""
    matrix = H.to_dense()
    inside = np.arange(len(matrix))
    if charge is not None:
        inside = np.flatnonzero(has_charge(H.chain.sites, charge))
    values, left, right = scipy.linalg.eig(matrix[np.ix_(inside, inside)], left=True)
    order = np.argsort(-(np.exp(-1j * theta) * values).real)
    vectors = np.zeros((2, len(matrix), len(inside)), complex)
    vectors[:, inside] = right[:, order], left[:, order]
    return values[order], *vectors


def free_levels(H, charge, k):
    """The lowest sums of single-particle levels."""
    single = nhtn.exact.free_fermions(H, charge=charge).levels
    free = min(5, charge)
    sums = [single[: charge - free].sum() + sum(c) for c in itertools.combinations(single[charge - free :][:10], free)]
    return np.sort_complex(sums)[:k]


def vector(mps):
    return np.asarray(mps.to_dense()).ravel()


def distance(mps, exact):
    ours = vector(mps)
    return np.linalg.norm(ours - np.vdot(exact, ours) * exact)


def assert_honest(result, energy):
    assert abs(result.energy - energy) <= max(10 * result.energy_error, 1e-11)


def assert_solved(result, energy, tol=1e-8):
    assert result.converged
    assert abs(result.energy - energy) <= tol
    assert_honest(result, energy)


def leaky(length, particles):
    """Loss on one end, and the imaginary part of the longest-lived level."""
    H = models.hatano_nelson(length, 0)
    H -= 0.8j * H.chain.op("n")[-1]
    levels = np.linalg.eigvals(-np.eye(length, k=1) - np.eye(length, k=-1) - 0.8j * np.diag(np.eye(length)[-1]))
    return H, np.sort(levels.imag)[-particles:].sum()


SITES = {
    "spin": (nhtn.Spin(0.5), 4, ["sm"], "sz"),
    "fermion": (nhtn.Fermion(), 4, ["c"], "n"),
    "boson": (nhtn.Boson(2), 3, ["b"], "n"),
    "spinful": (nhtn.SpinfulFermion(), 2, ["c_up", "c_down"], "n"),
    "clock": (nhtn.Clock(3), 3, ["x"], "z"),
}


def random_lindbladian(kind, seed, length=None):
    """With jumps on two sites, odd ones and a zero one. From seed 1 on, less and less symmetry is left."""
    site, short, ladders, diagonal = SITES[kind]
    rng, chain = np.random.default_rng(seed), nhtn.Chain(site, length or short)
    z, jumps = chain.op(diagonal), []

    def draw():
        return complex(*rng.normal(size=2)) / 2

    half = sum(draw() * x for x in z) + sum(draw() * a * b for a, b in zip(z, z[1:]))
    for a in map(chain.op, ladders):
        half += sum(draw() * a[i].dag() * a[i + 1] for i in range(len(a) - 1)) + draw() * a[0].dag() * a[-1]
        half += (seed >= 1) * draw() * a[0] * a[1] + (seed >= 2) * draw() * a[1]
        jumps += [draw() * a[0].dag(), a[-1] + draw() * a[0], *(0.7 * x for x in a), 0 * a[0], draw() * z[1]]
    return nhtn.Lindbladian(half + half.dag(), jumps)


def in_qutip(L):
    return qutip.liouvillian(qutip.Qobj(L.H.to_sparse()), [qutip.Qobj(jump.to_sparse()) for jump in L.jumps])
