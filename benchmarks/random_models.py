"""Seeded random problems with exact answers, for the calibration and for the tests."""

import itertools
from dataclasses import dataclass

import numpy as np

import nhtn


@dataclass
class Sample:
    """`levels` starts with the outermost in the direction `theta`, in which `observable` has the `density`."""

    name: str
    H: nhtn.Operator
    charge: object
    theta: float
    levels: np.ndarray
    observable: object
    density: np.ndarray | None

    def ranked(self, rank):
        """The level with this place in the order, and those that tie with it."""
        keys = (np.exp(-1j * self.theta) * self.levels).real
        return self.levels[np.abs(keys - np.sort(keys)[-1 - rank]) < 1e-9]


def _bonds(rng, length):
    """(i, j, strength): an open chain, a ring, two ranges, or all to all."""
    shape = rng.choice(["open", "ring", "second", "long"])
    bonds = [(i, i + 1, 1.0) for i in range(length - 1)]
    if shape == "ring":
        bonds.append((length - 1, 0, 1.0))
    if shape == "second":
        bonds += [(i, i + 2, 0.5) for i in range(length - 2)]
    if shape == "long":
        bonds = [(i, j, (j - i) ** -1.5) for j in range(length) for i in range(j)]
    return shape, bonds


def _interacting_model(rng):
    # The lengths, for sites of two, three and four states.
    two, three, four = int(rng.integers(6, 11)), 5, 4
    site, length, ladders, diagonal, charge = [
        (nhtn.Fermion(), two, ["c"], "n", two // 2),
        (nhtn.Spin(0.5), two, ["sm"], "sz", two % 2),
        (nhtn.Spin(1), three, ["sm"], "sz", 0),
        (nhtn.Boson(2), three, ["b"], "n", three - 1),
        (nhtn.SpinfulFermion(), four, ["c_up", "c_down"], "n", (four // 2, (four + 1) // 2)),
    ][rng.integers(5)]
    chain, (shape, bonds) = nhtn.Chain(site, length), _bonds(rng, length)
    real = rng.random() < 0.3

    def draw(size):
        return size * complex(rng.normal(), 0 if real else rng.normal())

    z, g, disorder, V = chain.op(diagonal), rng.uniform(-0.8, 0.8), rng.choice([0.1, 0.5, 1.5]), draw(0.7)
    H = sum(draw(disorder) * z[i] + V / 2 * z[i] ** 2 for i in range(length))
    pairing = rng.random() < 0.25
    for i, j, strength in bonds:
        H += strength * V * z[i] * z[j]
        for a in map(chain.op, ladders):
            H -= strength * (1 + draw(disorder / 3)) * np.exp(g) * a[j].dag() * a[i]
            H -= strength * (1 + draw(disorder / 3)) * np.exp(-g) * a[i].dag() * a[j]
            H += pairing * strength * (draw(0.4) * a[i] * a[j] + draw(0.4) * a[j].dag() * a[i].dag())
    if pairing or (rng.random() < 0.2):
        charge = None
    theta = np.pi if rng.random() < 0.3 else rng.uniform(0, 2 * np.pi)

    return f"{site!r} {length} {shape}{' pairing' * pairing}{' real' * real} charge={charge}", H, charge, theta, z


def _density(observable, vector):
    return np.array([np.abs(vector) ** 2 @ operator.to_sparse().diagonal().real for operator in observable])


def small(seed):
    """Fermions, spins or bosons with complex disorder, interactions and perhaps pairing, against dense algebra."""
    rng = np.random.default_rng([1, seed])
    name, H, charge, theta, observable = _interacting_model(rng)
    totals = np.zeros((1, H.chain.sites[0].charges.shape[1]), int)
    for site in H.chain.sites:
        totals = (totals[:, None] + site.charges).reshape(-1, totals.shape[1])
    inside = np.arange(len(totals)) if charge is None else np.flatnonzero((totals == charge).all(axis=1))
    values, vectors = np.linalg.eig(H.to_dense()[np.ix_(inside, inside)])
    order, vector = np.argsort(-(np.exp(-1j * theta) * values).real), np.zeros(len(totals), complex)
    vector[inside] = vectors[:, order[0]]
    return Sample(name, H, charge, theta, values[order], observable, _density(observable, vector))


def free(seed):
    """Free fermions on 14 to 32 sites with loss, disorder and a skin effect, against their single-particle levels."""
    rng = np.random.default_rng([2, seed])
    shape = rng.choice(["open", "open", "second", "ring"])
    length = int(rng.integers(14, 33 if shape == "open" else 21))
    chain = nhtn.Chain(nhtn.Fermion(), length)
    c, n = chain.op("c"), chain.op("n")
    disorder, loss, dimer = rng.choice([0, 0.5, 2]), rng.choice([0, 0.5, 1.5, 3]), rng.choice([0, 0.3])
    g = rng.choice([0, 0.1, 0.4]) + rng.choice([0, 0.2]) * rng.normal(size=length)
    H = sum((disorder * rng.uniform(-1, 1) - 1j * loss * rng.random()) * x for x in n)
    for i in range(length if shape == "ring" else length - 1):
        j = (i + 1) % length
        H -= (1 + dimer * (-1) ** i) * (np.exp(g[i]) * c[j].dag() * c[i] + np.exp(-g[i]) * c[i].dag() * c[j])
    for i in range(length - 2) if shape == "second" else ():
        H += 0.3 * c[i].dag() * c[i + 2] + 0.2 * c[i + 2].dag() * c[i]
    charge, theta = int(rng.integers(length // 4, length // 2 + 1)), np.pi + rng.choice([0, 0.7]) * rng.normal()
    exact = nhtn.exact.free_fermions(H, charge=charge, theta=theta)
    keys = (np.exp(-1j * theta) * exact.levels).real
    tied = np.flatnonzero(np.abs(keys - keys[charge - 1]) < 1e-9)
    refills = [sum(filled) for filled in itertools.combinations(exact.levels[tied], charge - tied[0])]
    hops = np.append(exact.levels[charge:, None] - exact.levels[:charge], np.subtract(refills[1:], refills[0]))
    try:
        density = exact.density()
    except ValueError:
        density = None
    name = f"free {length} {shape} disorder={disorder} loss={loss} charge={charge} theta={theta:.2f}"
    return Sample(name, H, charge, theta, exact.energy + np.append(0, hops), n, density)


def fragile(seed):
    """Staggered gain and loss on 14 to 22 sites, where many levels tie and a pair of orbitals has nearly merged."""
    rng = np.random.default_rng([5, seed])
    length = 2 * int(rng.integers(7, 12))
    merging = 2 * np.cos(np.pi * (length // 2 - rng.integers(3)) / (length + 1))
    gain = merging * (1 + rng.choice([-1, 1]) * 10 ** rng.uniform(-3, -0.7))
    H = nhtn.models.hatano_nelson(length, 0)
    n = H.chain.op("n")
    H += sum(1j * gain * (-1) ** i * n[i] for i in range(length))
    bands = np.sqrt((2 * np.cos(np.pi * np.arange(1, length // 2 + 1) / (length + 1))) ** 2 - gain**2 + 0j)
    sums = [np.zeros(1), *[np.zeros(0)] * (length // 2)]  # Of every set of orbitals, by its size.
    for orbital in *bands, *-bands:
        sums = sums[:1] + [np.append(without, fewer + orbital) for fewer, without in itertools.pairwise(sums)]
    return Sample(f"fragile {length} gain={gain:.5f}", H, length // 2, np.pi, np.sort(sums[-1]), n, None)
