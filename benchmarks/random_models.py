"""Seeded random problems with exact answers, for the calibration and for the tests."""

from dataclasses import dataclass

import numpy as np

import nhtn


@dataclass
class Sample:
    """`levels` holds at least the first few, in the direction `theta`; `density` is that of `observable` in the first."""

    name: str
    H: nhtn.Operator
    charge: object
    theta: float
    levels: np.ndarray
    observable: object
    density: np.ndarray | None
    matrix: np.ndarray | None = None

    def error(self, energy):
        """The distance from the first level, or from the nearest of those that tie with it."""
        keys = (np.exp(-1j * self.theta) * self.levels).real
        return np.abs(self.levels[keys > keys.max() - 1e-9] - energy).min()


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


def small(seed):
    """Fermions, spins or bosons with complex disorder, interactions and perhaps pairing, against dense algebra."""
    rng = np.random.default_rng([1, seed])
    site, length, ladders, diagonal, charge = [
        (nhtn.Fermion(), n := int(rng.integers(6, 11)), ["c"], "n", n // 2),
        (nhtn.Spin(0.5), n, ["sm"], "sz", n % 2),
        (nhtn.Spin(1), 5, ["sm"], "sz", 0),
        (nhtn.Boson(2), 6, ["b"], "n", 4),
        (nhtn.SpinfulFermion(), 4, ["c_up", "c_down"], "n", (2, 2)),
    ][rng.integers(5)]
    chain, (shape, bonds) = nhtn.Chain(site, length), _bonds(rng, length)
    real = rng.random() < 0.3

    def draw(size):
        return size * complex(rng.normal(), 0 if real else rng.normal())

    z, g, disorder, V = chain.op(diagonal), rng.uniform(-0.8, 0.8), rng.choice([0.1, 0.5, 1.5]), draw(0.7)
    H = sum(draw(disorder) * z[i] + V / 2 * z[i] ** 2 for i in range(length))
    pairing = rng.random() < 0.25 and site.dim**length <= 512
    for i, j, strength in bonds:
        H += strength * V * z[i] * z[j]
        for a in map(chain.op, ladders):
            H -= strength * (1 + draw(disorder / 3)) * np.exp(g) * a[j].dag() * a[i]
            H -= strength * (1 + draw(disorder / 3)) * np.exp(-g) * a[i].dag() * a[j]
            H += pairing * strength * (draw(0.4) * a[i] * a[j] + draw(0.4) * a[j].dag() * a[i].dag())
    if pairing or (rng.random() < 0.2 and site.dim**length <= 512):
        charge = None
    theta = np.pi if rng.random() < 0.3 else rng.uniform(0, 2 * np.pi)

    totals = np.zeros((1, site.charges.shape[1]), int)
    for _ in range(length):
        totals = (totals[:, None] + site.charges).reshape(-1, totals.shape[1])
    inside = np.arange(len(totals)) if charge is None else np.flatnonzero((totals == charge).all(axis=1))
    matrix = H.to_sparse()[inside][:, inside].toarray()
    values, vectors = np.linalg.eig(matrix)
    order = np.argsort(-(np.exp(-1j * theta) * values).real)
    weights = np.abs(vectors[:, order[0]]) ** 2
    density = np.array([weights @ operator.to_sparse().diagonal()[inside].real for operator in z])
    name = f"{site!r} {length} {shape}{' pairing' * pairing}{' real' * real} charge={charge}"
    return Sample(name, H, charge, theta, values[order], z, density, matrix)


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
    hops = exact.levels[charge:, None] - exact.levels[:charge]
    try:
        density = exact.density()
    except ValueError:
        density = None
    name = f"free {length} {shape} disorder={disorder} loss={loss} charge={charge} theta={theta:.2f}"
    return Sample(name, H, charge, theta, exact.energy + np.append(0, hops), n, density)
