"""Seeded driven, thermal and monitored chains with exact answers."""

import numpy as np
import scipy.integrate
import scipy.linalg
from open_models import Quench, quadratic

import nhtn


def shape(kind, rng):
    """A coefficient, and the times at which an integrator has to stop for it."""
    size, when, width = rng.uniform(1, 3), rng.uniform(0.2, 1.8), 10 ** rng.uniform(-3.3, -1.3)
    rate = 10 ** rng.uniform(0.3, 1.8)
    return [
        (lambda t: size * np.cos(rate * t), []),
        (lambda t: size * (t > when), [when]),
        (lambda t: size * np.sin(rate * t**2 / 4), []),
        (lambda t: size / 3 / width * np.exp(-(((t - when) / width) ** 2)), [when - 6 * width, when, when + 6 * width]),
        (lambda t: size / 3 / width * (when < t < when + width), [when, when + width]),
        (lambda t: size * (-1) ** int(t / (when / 4)), when / 4 * np.arange(1, 41)),
    ][kind % 6]


def integrated(slope, start, times, stops):
    """The solution at `times`, integrated piece by piece."""
    ends, rows = np.union1d(times, [t for t in stops if 0 < t < times[-1]]), []
    for first, last in zip([0, *ends], ends):

        def inside(t, y, first=first, last=last, shape=start.shape):
            return slope(min(max(t, first + 1e-13), last - 1e-13), y.reshape(shape)).ravel()

        solved = scipy.integrate.solve_ivp(inside, (first, last), start.ravel() + 0j, "DOP853", rtol=1e-12, atol=1e-13)
        start = solved.y[:, -1].reshape(start.shape)
        rows += [start] * (last in times)
    return np.array(rows)


def _hops(length):
    return -np.eye(length, k=1) - np.eye(length, k=-1) + 0j


def closed(seed):
    """Free fermions on 10 to 18 sites, whose potential, one-way hops or losses are driven."""
    rng = np.random.default_rng([61, seed])
    length, (f, stops), times = 2 * int(rng.integers(5, 10)), shape(seed, rng), np.array([0.5, 1, 2])
    potential = np.diag(rng.normal(size=length))
    part = [potential, 0.3j * np.eye(length, k=1), potential * (0.5 - 0.2j)][seed // 6 % 3]
    H, filling = quadratic(_hops(length)), np.arange(length) % 2
    orbitals = integrated(lambda t, y: -1j * (_hops(length) + f(t) * part) @ y, np.eye(length)[:, 1::2], times, stops)
    values = (np.abs(np.linalg.qr(orbitals)[0]) ** 2).sum(axis=2)
    name, start = f"{length} sites, shape {seed % 6}", nhtn.product_state(H.chain, filling)
    return Quench(name, [H, [quadratic(part), f]], start, times, H.chain.op("n"), values)


def opened(seed):
    """Dephased free fermions on 8 to 11 sites, with a driven potential and a driven bath."""
    rng = np.random.default_rng([62, seed])
    length, times, rate = int(rng.integers(8, 12)), np.array([0.5, 1, 2]), rng.uniform(0.5, 2)
    (f, stops), (g, more) = shape(seed, rng), shape(seed % 3, rng)
    potential, H, filling = np.diag(rng.normal(size=length)), quadratic(_hops(length)), np.arange(length) % 2
    c, n = H.chain.op("c"), H.chain.op("n")
    L = nhtn.Lindbladian([H, [quadratic(potential), f]], [[0.5 * c[-1], g], *(rate**0.5 * x for x in n)])

    def slope(t, G):
        drift = 1j * (_hops(length) + f(t) * potential) + np.diag(np.eye(length)[-1]) * abs(g(t)) ** 2 / 8
        return -drift @ G - G @ drift.conj().T - rate * (G - np.diag(G.diagonal()))

    values = integrated(slope, np.diag(filling), times, [*stops, *more]).diagonal(0, 1, 2).real
    return Quench(f"{length} sites, shape {seed % 6}", L, nhtn.product_state(H.chain, filling), times, n, values)


def thermal(seed):
    """Free fermions on 12 to 24 sites, clean, lossy or with a skin effect: H, β, the densities and ln Z."""
    rng = np.random.default_rng([63, seed])
    length, beta = int(rng.integers(12, 25)), rng.choice([0.5, 2, 5])
    matrix = _hops(length) + np.diag(0.5 * rng.normal(size=length) - 0.5j * (seed % 2) * rng.random(length))
    logs = (0, 0, 0.5, 1.0)[seed % 4] * np.arange(length)
    filled = np.linalg.inv(np.eye(length) + scipy.linalg.expm(beta * matrix))
    log = np.log(1 + np.exp(-beta * np.linalg.eigvals(matrix))).sum()
    return quadratic(matrix * np.exp(logs[:, None] - logs)), beta, filled.diagonal(), log


def monitored(seed, length=10):
    """Interacting fermions or spins with jumps on one and two sites, their start, and their densities."""
    rng, middle = np.random.default_rng([64, seed]), length // 2
    H = (
        nhtn.models.xxz(length, rng.uniform(-2, 2))
        if seed % 2
        else nhtn.models.hatano_nelson(length, 0, rng.uniform(0, 2))
    )
    a, n = map(H.chain.op, ("sm", "sz") if seed % 2 else "cn")
    rate = rng.choice([0.1, 0.5, 2])
    jumps = [*(rate**0.5 * x for x in n), a[0].dag(), 0.7 * (a[middle - 1] + 1j * a[middle]), 0.5 * a[-2].dag() * a[-1]]
    return nhtn.Lindbladian(H, jumps), nhtn.product_state(H.chain, np.arange(length) % 2), n
