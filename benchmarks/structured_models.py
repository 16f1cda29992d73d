"""Seeded small models with the zeros, degeneracies and symmetries that random couplings never have."""

from dataclasses import dataclass

import numpy as np
from open_models import quadratic

import nhtn


@dataclass
class Closed:
    """`filling` is a product state of the sector. It is evolved to the time `duration`, with a bond of `max_bond`."""

    name: str
    H: nhtn.Operator
    filling: np.ndarray
    charge: object = None
    duration: float = 2.0
    max_bond: int = 64


@dataclass
class Open:
    name: str
    L: nhtn.Lindbladian
    filling: np.ndarray
    charge: object = None


def _pick(rng, *options):
    return options[rng.integers(len(options))]


def _spins(length, s=0.5):
    return map(nhtn.Chain(nhtn.Spin(s), length).op, ("sp", "sm", "sz"))


def _filling(rng, chain):
    return np.array([rng.integers(site.dim) for site in chain.sites])


def _charge(chain, filling):
    return tuple(sum(site.charges[index] for site, index in zip(chain.sites, filling)).tolist())


def _closed(rng, name, H, conserves=True, **options):
    filling = _filling(rng, H.chain)
    return Closed(name, H, filling, _charge(H.chain, filling) if conserves and rng.random() < 0.7 else None, **options)


def _hops(length, g=0.0):
    return -np.exp(g) * np.eye(length, k=-1) - np.exp(-g) * np.eye(length, k=1) + 0j


def diagonal(rng):
    """H is zero, or has only potentials and interactions, often with levels that coincide."""
    chain = nhtn.Chain(_pick(rng, nhtn.Fermion(), nhtn.Boson(2)), int(rng.integers(1, 6)))
    n, form = chain.op("n"), _pick(rng, "zero", "integers", "uniform", "complex")
    draw = {
        "zero": lambda: 0,
        "integers": lambda: int(rng.integers(-2, 3)),
        "uniform": lambda: 1 - 0.5j,
        "complex": lambda: complex(*rng.normal(size=2)),
    }[form]
    return _closed(rng, form, sum(draw() * x for x in n) + sum(draw() * a * b for a, b in zip(n, n[1:])))


def markov(rng):
    """Minus the generator of an exclusion process, whose hops may go one way only, with or without reservoirs."""
    b, n = map(nhtn.Chain(nhtn.Boson(1), length := int(rng.integers(2, 8))).op, "bn")
    back, is_open = _pick(rng, 0, 0.3, 1), rng.random() < 0.5
    hops = [(1, i, i + 1) for i in range(length - 1)] + [(back, i + 1, i) for i in range(length - 1)]
    H = sum(rate * (n[i] * (1 - n[j]) - b[j].dag() * b[i]) for rate, i, j in hops)
    H += is_open * (_pick(rng, 0.3, 1) * (1 - n[0] - b[0].dag()) + _pick(rng, 0, 0.6) * (n[-1] - b[-1]))
    return _closed(rng, f"{back=}, {is_open=}", H, conserves=not is_open)


def idle(rng):
    """A site state that no term moves, or a site that no term touches."""
    if rng.random() < 0.5:
        matrix = _hops(length := int(rng.integers(4, 8)), _pick(rng, 0, 0.4)) + np.diag(
            0.5j * rng.integers(2, size=length)
        )
        matrix[where := rng.integers(length)] = matrix[:, where] = 0
        return _closed(rng, f"site {where}", quadratic(matrix))
    chain = nhtn.Chain(nhtn.Spin(1), int(rng.integers(2, 6)))
    flip, z = chain.op(np.diag([0, 1], k=1)), chain.op("sz")
    back, coupling = _pick(rng, 0.25, 1, 1j), _pick(rng, 0, 0.3, 1 - 0.4j)
    bonds = range(len(chain) - 1)
    H = sum(
        flip[i] * flip[i + 1].dag() + back * flip[i].dag() * flip[i + 1] + coupling * z[i] * z[i + 1] for i in bonds
    )
    return _closed(rng, f"{back=}, {coupling=}", H)


def symmetric(rng):
    """Clean chains and rings, with reflection, translation, spin rotation or PT."""
    length, periodic = int(rng.integers(3, 8)), bool(rng.random() < 0.4)
    name, H, conserves = _pick(
        rng,
        ("xxz", nhtn.models.xxz(length, _pick(rng, 1, -1, 0, 0.5j), _pick(rng, 0, 0.2j), periodic=periodic), True),
        ("hatano_nelson", nhtn.models.hatano_nelson(length, 0.3, _pick(rng, 0, 2), periodic=periodic), True),
        ("yang_lee", nhtn.models.yang_lee(length, _pick(rng, 0.5, 2), _pick(rng, 0, 0.1), periodic=periodic), False),
        ("kitaev", nhtn.models.kitaev(length, 1, _pick(rng, 0, 0.5j), periodic=periodic), False),
    )
    return _closed(rng, f"{name}, {periodic=}", H, conserves)


def far_gain(rng):
    """Particles start on the left of a lossy stretch. On the right, one gains, or loses least, or only a pair gains."""
    length, count = int(rng.integers(6, 10)), int(rng.integers(1, 3))
    H = quadratic(_pick(rng, 1, 0.3) * _hops(length) - 1j * np.diag([1] + [rng.uniform(3, 8)] * (length - 3) + [2, 2]))
    n, form = H.chain.op("n"), _pick(rng, "gain", "least loss", "pair")
    H += {"gain": 5j * n[-1], "least loss": 2j * n[-1], "pair": 9j * n[-1] * n[-2]}[form] + _pick(rng, 0, 1) * n[1] * n[
        2
    ]
    count += form == "pair" and count == 1
    return Closed(form, H, (np.arange(length) < count).astype(int), (count,), duration=rng.uniform(4, 20))


def long_terms(rng):
    """A gapped chain with one hop from end to end, or with second neighbours, at a bond that is too small."""
    length, strength = int(rng.integers(6, 9)), _pick(rng, 0.01, 0.3, 1)
    reach = _pick(rng, 2, length - 1, length - 1)
    matrix = _hops(length, _pick(rng, 0, 0.2)) + np.diag(_pick(rng, 0, 2) * (-1.0) ** np.arange(length))
    H = quadratic(matrix + strength * (np.eye(length, k=reach) + np.eye(length, k=-reach)))
    filling, bond = np.arange(length) % 2, int(rng.integers(1, 7))
    return Closed(f"{reach=}, {strength=}", H, filling, (int(filling.sum()),), rng.uniform(0.1, 2), bond)


def _open(rng, name, H, jumps, conserves=False):
    filling = _filling(rng, H.chain)
    if conserves:
        filling[:2] = 0, 1
    return Open(name, nhtn.Lindbladian(H, jumps), filling, _charge(H.chain, filling) if conserves else None)


def classical_jumps(rng):
    """H is zero or diagonal, and jumps take configurations to configurations."""
    up, down, z = _spins(length := int(rng.integers(2, 6)))
    n, weak = [0.5 + x for x in z], _pick(rng, 0, 1e-3, 0.1, 1)
    bonds = [(i, i + 1) for i in range(length - 1)]
    both = bonds + [(j, i) for i, j in bonds]
    hops = [up[j] * down[i] for i, j in bonds] + [weak * up[i] * down[j] for i, j in bonds]
    name, jumps = _pick(
        rng,
        ("exclusion", hops),
        ("reservoirs", [*hops, up[0], 0.7 * down[-1]]),
        ("against the bias", [*hops, down[0], up[-1]]),
        ("contact", [_pick(rng, 1, 8) * n[i] * up[j] for i, j in both] + [0.5 * x for x in down] + [weak * up[0]]),
        ("voter", [x for i, j in both for x in (n[i] * up[j], (1 - n[i]) * down[j])] + [weak * down[0]]),
        ("decay", list(down)),
    )
    H = _pick(rng, 0, 0, 4) * sum(z[i] * z[j] for i, j in bonds)
    return _open(rng, f"{name}, {weak=}", H, jumps, conserves=name == "exclusion")


def idle_open(rng):
    """Three-level atoms with a state that is never left or never reached, or a spin beside a chain."""
    weak = _pick(rng, 0, 1e-4, 0.03, 1)
    if rng.random() < 0.5:
        up, down, z = _spins(length := int(rng.integers(3, 5)))
        H = sum(up[i] * down[i + 1] + down[i] * up[i + 1] for i in range(length - 2)) + _pick(rng, 0, 1) * z[-1] * z[-2]
        return _open(rng, f"a spin aside, {weak=}", H, [up[0], 0.5 * down[0], z[-1], weak * up[-1]])
    chain = nhtn.Chain(nhtn.Site(3), int(rng.integers(1, 3)))
    decay, shelve = (chain.op(np.outer(np.eye(3)[i], np.eye(3)[1])) for i in (0, 2))
    H = _pick(rng, 0, 1) * sum(x + x.dag() for x in decay) + sum(
        a.dag() * b + b.dag() * a for a, b in zip(decay, decay[1:])
    )
    jumps = [*decay, *(_pick(rng, 0, 0.5) * x for x in shelve), *(weak * x.dag() for x in shelve)]
    return _open(rng, f"atoms, {weak=}", H, jumps)


def symmetric_open(rng):
    """A symmetry or dark modes leave several steady states, unless a further jump, weak or strong, removes them."""
    H = nhtn.models.xxz(length := int(rng.integers(3, 6)), _pick(rng, 0, 1, 2), periodic=bool(rng.random() < 0.2))
    up, down, z = map(H.chain.op, ("sp", "sm", "sz"))
    weak, middle = _pick(rng, 0, 0, 1e-4, 0.03, 1), length // 2
    name, jumps = _pick(
        rng,
        ("loss in the middle", [down[middle]]),
        ("bath in the middle", [down[middle], 0.5 * up[middle]]),
        ("ends together", [down[0] + down[-1], 0.5 * (up[0] + up[-1])]),
        ("end to end", [0.8 * up[0] * down[-1], 1.2 * down[0] * up[-1]]),
        ("collective", [sum(down), 0.4 * sum(up)]),
        ("dephasing", list(z)),
        ("gain and loss", [*down, *(0.7 * x for x in up)]),
    )
    conserves = name in ("end to end", "dephasing")
    return _open(rng, f"{name}, {weak=}", H, [*jumps, weak * (z if conserves else up)[0]], conserves)


CLOSED = diagonal, markov, idle, symmetric, far_gain, long_terms
OPEN = classical_jumps, idle_open, symmetric_open
