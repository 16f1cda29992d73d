"""Seeded random problems on 18 to 60 sites, in sectors too large to be solved whole, with exactly known answers."""

import itertools
from dataclasses import dataclass, field

import numpy as np

import nhtn


@dataclass
class Question:
    """`right` holds the level that `options` ask for, and its ties. `near` among them makes it a call of `spectrum`."""

    name: str
    H: nhtn.Operator
    right: np.ndarray
    options: dict = field(default_factory=dict)


def direction(rng):
    """A third along the band, a third across it, and a third anywhere."""
    return [np.pi * rng.integers(2), np.pi / 2 * rng.choice([-1, 1]), rng.uniform(0, 2 * np.pi)][rng.integers(3)]


def outermost(levels, theta, count=None):
    """The sum of the `count` levels furthest out, or of all on that side of zero."""
    heights = (np.exp(-1j * theta) * levels).real
    return levels[np.argsort(-heights)[: np.count_nonzero(heights > 0) if count is None else count]].sum()


def _fermions(potential, hops, g=0.0, angle=0.0):
    """An open chain, and its single-particle levels.

    A hop picks up the phase `angle` from each occupied site next to its bond, with opposite signs on the two sides.
    That is a unitary image of the free chain, so it interacts but has the same spectrum.
    """
    length = len(potential)
    chain = nhtn.Chain(nhtn.Fermion(), length)
    c, phases = chain.op("c"), chain.op(np.diag([1, np.exp(1j * angle)]))
    H = sum(value * n for value, n in zip(potential, chain.op("n")))
    for i, amplitude in enumerate(hops):
        hop = c[i + 1].dag() * c[i]
        hop = hop * phases[i - 1].dag() if i > 0 else hop
        hop = hop * phases[i + 2] if i + 2 < length else hop
        H -= amplitude * (np.exp(g) * hop + np.exp(-g) * hop.dag())
    return H, np.linalg.eigvals(np.diag(potential) - np.diag(hops, 1) - np.diag(hops, -1))


def _lossy(rng, length, disorder, gain=0.0):
    potential = disorder * rng.uniform(-1, 1, length) + 1j * rng.uniform(0.1, 1.2) * (gain - rng.random(length))
    angle = rng.choice([0, rng.uniform(0.3, 1)])
    H, levels = _fermions(potential, rng.uniform(0.6, 1.1, length - 1), rng.uniform(-0.4, 0.4), angle)
    return f"{length} sites, disorder {disorder:.1f}, angle {angle:.1f}", H, levels


def any_direction(rng):
    length = int(rng.choice([18, 24, 30, 40]))
    name, H, levels = _lossy(rng, length, rng.uniform(1.5, 6))
    charge, theta = int(length * rng.uniform(0.25, 0.5)), direction(rng)
    return Question(name, H, np.array([outermost(levels, theta, charge)]), {"charge": charge, "theta": theta})


def near_a_point(rng):
    """Among the hundred levels at either end of the band."""
    length, charge = [(18, 5), (18, 7), (20, 5), (24, 4)][rng.integers(4)]
    name, H, levels = _lossy(rng, length, rng.uniform(3, 8))
    spectrum = levels[np.array(list(itertools.combinations(range(length), charge)))].sum(axis=1)
    point = spectrum[np.argsort(rng.choice([-1, 1]) * spectrum.real)[rng.integers(100)]] + 0.08 * complex(
        *rng.normal(size=2)
    )
    return Question(name, H, spectrum[[np.abs(spectrum - point).argmin()]], {"charge": charge, "near": point})


def two_scales(rng):
    """A partly filled band of width 1/V, under barriers of a complex height V on every other site."""
    length, height = int(rng.choice([18, 24, 32])), 10 ** rng.uniform(1.5, 4) * np.exp(1j * rng.uniform(-0.6, 0.6))
    disorder = rng.choice([0, 1, 4]) * (rng.uniform(-1, 1, length) - 0.3j * rng.random(length)) / abs(height)
    potential = height * (np.arange(length) % 2) + disorder
    H, levels = _fermions(potential, np.ones(length - 1), rng.uniform(0, 0.3), rng.choice([0, 0.7]))
    charge = int(rng.integers(4, length // 3))
    options = {"charge": charge, "tol": 1e-3 / abs(height)}
    return Question(f"{length} sites, V {height:.0f}", H, np.array([outermost(levels, np.pi, charge)]), options)


def no_charge(rng):
    """Either a hidden particle number, or pairing with complex couplings, which leaves only parity."""
    length, theta = int(rng.choice([18, 22, 28])), direction(rng)
    if rng.random() < 0.5:
        name, H, levels = _lossy(rng, length, rng.uniform(2, 6), gain=rng.uniform(0.2, 0.8))
        return Question(name, H, np.array([outermost(levels, theta)]), {"theta": theta})
    chain = nhtn.Chain(nhtn.Spin(0.5), length)
    sx, sz = chain.op("sx"), chain.op("sz")
    fields = rng.uniform(0.3, 3) * (rng.uniform(0.3, 1.7, length) + 0.4j * rng.uniform(-1, 1, length))
    bonds = rng.uniform(0.5, 1.2, length - 1) + 0.2j * rng.uniform(-1, 1, length - 1)
    H = -sum(2 * h * z for h, z in zip(fields, sz)) - sum(4 * J * sx[i] * sx[i + 1] for i, J in enumerate(bonds))
    couplings = np.diag(fields) + np.diag(bonds, 1)
    modes = np.sqrt(np.linalg.eigvals(couplings @ couplings.T))
    energy = outermost(np.append(modes, -modes), theta, length)
    return Question(f"Ising, {length} sites, field {abs(fields).mean():.1f}", H, np.array([energy]), {"theta": theta})


def outermost_configurations(fields, bonds, theta):
    """The best energy of classical particles on a chain, for each particle count and last occupation."""
    best = {(0, 0): 0j}
    for h, J in zip(fields, [0, *bonds]):
        grown = {}
        for ((count, last), energy), filled in itertools.product(best.items(), (0, 1)):
            grown.setdefault((count + filled, filled), []).append(energy + filled * (h + J * last))
        best = {key: outermost(np.array(energies), theta, 1) for key, energies in grown.items()}
    return best


def glass(rng):
    """Classical particles with random complex interactions, or attraction, seen through a random gate on each dimer."""
    length, theta = int(rng.choice([18, 24, 32])), direction(rng)
    charge, chain = int(length * rng.uniform(0.25, 0.5)), nhtn.Chain(nhtn.Spin(0.5), length)

    def draw(size, count):
        return size * (rng.normal(size=count) + 0.3j * rng.normal(size=count))

    attraction = rng.choice([0, 3]) * np.exp(1j * theta)
    fields, bonds = draw(1, length), draw(rng.choice([0.5, 2]), length - 1) + attraction
    units = [[chain.op(np.outer(a, b)) for b in np.eye(2)] for a in np.eye(2)]
    n = []
    for i in range(0, length, 2):
        gate, angle = np.eye(4, dtype=complex), rng.uniform(0, 0.7) + 0.2j * rng.normal()
        gate[1:3, 1:3] = [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
        for occupied in [0, 0, 1, 1], [0, 1, 0, 1]:
            matrix = (gate @ np.diag(occupied) @ np.linalg.inv(gate)).reshape(2, 2, 2, 2)
            n.append(
                sum(matrix[a, b, c, d] * units[a][c][i] * units[b][d][i + 1] for a, b, c, d in np.argwhere(matrix))
            )
    H = sum(h * x for h, x in zip(fields, n)) + sum(J * n[i] * n[i + 1] for i, J in enumerate(bonds))

    best = outermost_configurations(fields, bonds, theta)
    energy = outermost(np.array([best[charge, 0], best[charge, 1]]), theta, 1)
    name = f"{length} sites, attraction {abs(attraction):.0f}"
    return Question(name, H, np.array([energy]), {"charge": length - 2 * charge, "theta": theta})


def _orbitals(potential):
    return np.linalg.eig(np.diag(potential) - np.eye(len(potential), k=1) - np.eye(len(potential), k=-1))


def _condensate(name, count, potential, g, theta):
    """Free bosons, which all take the outermost orbital."""
    chain = nhtn.Chain(nhtn.Boson(count), len(potential))
    b, energy = chain.op("b"), count * outermost(_orbitals(potential)[0], theta, 1)
    H = sum(value * n for value, n in zip(potential, chain.op("n")))
    H -= sum(np.exp(g) * right.dag() * left + np.exp(-g) * left.dag() * right for left, right in zip(b, b[1:]))
    return Question(name, H, np.array([energy]), {"charge": count, "theta": theta})


def bosons(rng):
    length, count, theta = int(rng.choice([18, 24, 30])), int(rng.integers(4, 6)), direction(rng)
    g, disorder = rng.uniform(0, 0.3), rng.uniform(0.5, 4)
    potential = disorder * rng.uniform(-1, 1, length) - 1j * rng.random(length)
    return _condensate(f"{count} on {length} sites, disorder {disorder:.1f}", count, potential, g, theta)


def similar_orbitals(rng):
    """Four bosons whose two outermost orbitals nearly tie and overlap, so that five levels have similar vectors."""
    while True:
        theta = np.pi * rng.integers(2) + rng.uniform(-1, 1)
        potential = rng.uniform(0.5, 2) * rng.uniform(-1, 1, 18) - 1j * rng.random(18)
        levels, orbitals = _orbitals(potential)
        heights = (np.exp(-1j * theta) * levels).real
        second, first = np.argsort(heights)[-2:]
        weight = abs(np.vdot(orbitals[:, first], orbitals[:, second])) ** 2
        if heights[first] - heights[second] < 0.04 and 0.3 < weight < 0.75:
            return _condensate(f"overlap {weight:.2f}", 4, potential, rng.uniform(0, 0.3), theta)


def long_chains(rng):
    """Clean or weakly disordered, dimerised or not, along the band."""
    length, theta = int(rng.choice([40, 50, 60])), np.pi + 0.3 * rng.normal()
    potential = rng.choice([0, 0.5, 3]) * rng.uniform(-1, 1, length) - 1j * rng.choice([0, 0.3]) * rng.random(length)
    hops = 1 + rng.choice([-0.4, 0, 0.4]) * (-1) ** np.arange(length - 1)
    H, levels = _fermions(potential, hops, rng.uniform(0, 1), rng.choice([0, 0.5]))
    charge = int(rng.choice([length // 2, length // 5]))
    options = {"charge": charge, "theta": theta, "tol": 1e-5}
    return Question(f"{length} sites", H, np.array([outermost(levels, theta, charge)]), options)


def few_interacting(rng):
    """Four particles with complex interactions and two ranges of hops, against sparse diagonalisation."""
    length, theta = int(rng.choice([18, 20])), np.pi * rng.integers(2) + rng.uniform(-1.2, 1.2)
    H = nhtn.models.hatano_nelson(length, rng.uniform(0, 0.2), complex(2.5 * rng.normal(), rng.normal()))
    c, disorder, second = H.chain.op("c"), rng.choice([0.3, 1, 3]), rng.choice([0, 0.4])
    H += sum(complex(disorder * rng.uniform(-1, 1), -0.7 * rng.random()) * n for n in H.chain.op("n"))
    H += sum(second * (c[i].dag() * c[i + 2] + c[i + 2].dag() * c[i]) for i in range(length - 2))
    right = nhtn.exact.eigenpairs(H, charge=4, theta=theta).energies
    return Question(f"{length} sites, disorder {disorder}", H, right, {"charge": 4, "theta": theta})


def interacting_near_edge(rng):
    """Near one of the first six levels of a clean, strongly interacting chain, against sparse diagonalisation."""
    length, which = int(rng.choice([18, 20])), rng.choice(["SR", "LR"])
    V, second = complex(rng.uniform(-1, 2), 0.3 * rng.normal()), rng.choice([0, 0.3])
    H = nhtn.models.hatano_nelson(length, rng.uniform(0, 0.2), V)
    n = H.chain.op("n")
    H += sum(second * V * n[i] * n[i + 2] for i in range(length - 2))
    edge = nhtn.exact.eigenpairs(H, 20, charge=5, which=which).energies
    point = edge[rng.integers(6)] + 0.02 * complex(*rng.normal(size=2))
    right = edge[[np.abs(edge - point).argmin()]]
    return Question(f"{length} sites, V {V:.1f}", H, right, {"charge": 5, "near": point})


def two_species(rng):
    """Spinful fermions whose spins see different disorder and loss. No setting of the search was chosen on these."""
    length, theta, disorder = int(rng.choice([18, 20, 24])), direction(rng), rng.uniform(3, 8)
    chain, charge = nhtn.Chain(nhtn.SpinfulFermion(), length), tuple(rng.integers(2, 6, size=2).tolist())
    H, energy = 0, 0
    for c, count in zip(map(chain.op, ("c_up", "c_down")), charge):
        potential, g = disorder * rng.uniform(-1, 1, length) - 1j * rng.random(length), rng.uniform(-0.3, 0.3)
        H += sum(value * a.dag() * a for value, a in zip(potential, c))
        H -= sum(np.exp(g) * c[i + 1].dag() * c[i] + np.exp(-g) * c[i].dag() * c[i + 1] for i in range(length - 1))
        levels = np.linalg.eigvals(np.diag(potential) - np.eye(length, k=1) - np.eye(length, k=-1))
        energy += outermost(levels, theta, count)
    name = f"{length} sites, disorder {disorder:.1f}"
    return Question(name, H, np.array([energy]), {"charge": charge, "theta": theta, "tol": 1e-5})


def question(family, seed):
    return family(np.random.default_rng([seed, *family.__name__.encode()]))


def solve(asked, **options):
    options = (
        {"max_bond": 64, "tol": 1e-6, "vectors": "none", "method": "mps", "progress": False} | asked.options | options
    )
    return nhtn.spectrum(asked.H, 1, **options)[0] if "near" in options else nhtn.ground_state(asked.H, **options)
