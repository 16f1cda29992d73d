"""Seeded responses with exact answers: free chains in closed form, and small ones by dense algebra."""

from collections.abc import Callable
from dataclasses import dataclass, field

import dense_response
import numpy as np
import open_models
import scipy.linalg

import nhtn


@dataclass
class Asked:
    """`in_time` and `at_points` give the exact values for the `times` and the `points`."""

    name: str
    state: object
    A: list
    B: object
    times: np.ndarray
    points: np.ndarray
    in_time: Callable
    at_points: Callable
    options: dict = field(default_factory=dict)
    C: object = None


def added_particle(name, matrix, logs, count, source, times, points, **solving):
    """One more particle in the lowest level of e^x `matrix` e^−x, with x = `logs`. `matrix` has no skin effect."""
    H = open_models.quadratic(matrix * np.exp(logs[:, None] - logs))
    levels, right = np.linalg.eig(matrix)
    empty, c = np.argsort(levels.real)[count:], H.chain.op("c")
    modes = np.exp(logs - logs[source])[:, None] * right[:, empty] * np.linalg.inv(right)[empty, source]
    state = nhtn.ground_state(H, charge=count, vectors="none", method="mps", progress=False, **solving)
    return Asked(
        name, state, list(c), c[source].dag(), times, points,
        lambda: np.exp(-1j * np.outer(times, levels[empty])) @ modes.T,
        lambda: 1 / (points[:, None] - levels[empty]) @ modes.T,
    )  # fmt: skip


def _hops(amplitudes):
    return np.diag(amplitudes, 1) + np.diag(amplitudes, -1) + 0j


def free(seed, **solving):
    """Dimerised, lossy fermions with a skin effect on 14 to 24 sites, on a line above, among or below the poles."""
    rng = np.random.default_rng([51, seed])
    length, g, loss = 2 * int(rng.integers(7, 13)), rng.choice([0, 0.2, 0.6]), rng.choice([0, 0.3, 0.8])
    matrix = _hops(-1 - rng.uniform(0, 0.5) * (-1.0) ** np.arange(length - 1))
    matrix += np.diag(0.3 * rng.normal(size=length) - 1j * loss * rng.random(length))
    height = (0.3, -0.5 * loss - 0.05, -loss - 0.3)[seed % 3]
    points, name = np.linspace(-0.5, 3, 60) + 1j * height, f"{length} sites, {g=:g}, {loss=:g}, Im z = {height:g}"
    arguments = g * np.arange(length), length // 2, int(rng.integers(length)), np.array([0, 1, 3, 8.0]), points
    return added_particle(name, matrix, *arguments, **solving)


def rough_state(seed):
    """The same, from a state that was solved at bond 6."""
    return free(seed, max_bond=6)


def faint_tail(seed):
    """A particle that is added far from a site that gains, or loses least. Its tail there takes over."""
    rng = np.random.default_rng([52, seed])
    length, count = int(rng.integers(10, 15)), seed % 2
    losses = np.r_[0.5, np.full(length - 2, rng.uniform(2, 5)), -rng.uniform(0, 1)]
    matrix = _hops(-np.ones(length - 1)) - np.diag(1j * losses + 6.0 * (np.arange(length) == length // 2))
    points = np.linspace(-2, 2, 80) + 1j * rng.uniform(0, 0.6)
    return added_particle(f"{length} sites", matrix, np.zeros(length), count, 0, np.array([2, 8, 20.0]), points)


def long_hop(seed):
    """A gapped chain with one hop between distant sites, which the added particle takes."""
    rng = np.random.default_rng([53, seed])
    length, strength = 2 * int(rng.integers(6, 10)), rng.choice([0.5, 0.05])
    matrix = _hops(-np.ones(length - 1)) + rng.uniform(1, 2) * np.diag((-1.0) ** np.arange(length))
    matrix[0, -2] = matrix[-2, 0] = -strength
    times, points = np.array([0.2, 1, 3]), np.linspace(0, 3, 60) + 0.5j
    return added_particle(f"{length} sites, {strength=:g}", matrix, np.zeros(length), length // 2, 0, times, points)


def _by_dense_algebra(name, generator, state, A, B, times, points, C=None, **options):
    known = dense_response.reference(generator, state)
    return Asked(
        name, state, A, B, times, points, lambda: known.correlation(A, B, times, C, **options),
        lambda: known.greens_function(A, B, points, **options), options, C,
    )  # fmt: skip


def interacting(seed):
    """Nine fermions or spins with complex disorder and interactions, of either kind, and also with a third operator."""
    rng = np.random.default_rng([54, seed])

    def draw(size):
        return size * complex(rng.normal(), 0.4 * rng.normal())

    is_spin = seed % 2
    H = nhtn.models.xxz(9, 1 + draw(0.5)) if is_spin else nhtn.models.hatano_nelson(9, draw(0.2), draw(1.5))
    a, n = map(H.chain.op, ("sm", "sz") if is_spin else "cn")
    H += sum(draw(0.3) * x for x in n) + draw(0.2) * a[1].dag() * a[3]
    state = nhtn.ground_state(H, charge=1 if is_spin else 4, method="mps", progress=False)
    B, C = (a[4].dag(), n[3], a[2] + a[2].dag())[seed % 3], a[5].dag() * a[4] if seed % 4 == 3 else None
    points, kind = np.linspace(-1, 4, 60) + 1j * rng.choice([0.1, 0.6]), "right" if seed % 5 == 4 else "biorthogonal"
    return _by_dense_algebra(kind, H, state, [*a, *n], B, np.array([0, 0.7, 2, 5]), points, C, kind=kind)


def open_fermions(seed):
    """<cᵢ(t) c†ⱼ> of free fermions on 8 to 11 sites, with a bath on every site or on every other."""
    rng = np.random.default_rng([55, seed])
    length = int(rng.integers(8, 12))
    L, drift, pump = open_models.open_fermions(*open_models.baths(rng, length, np.arange(0, length, 1 + seed % 2)))
    c, times, points = L.chain.op("c"), np.array([0, 0.5, 2, 6]), 1j * np.linspace(-3, 3, 25)
    holes = (np.eye(length) - scipy.linalg.solve_continuous_lyapunov(drift, pump))[:, length // 2]
    rho = nhtn.steady_state(L, tol=1e-3, max_bond=96, method="mps", progress=False)
    return Asked(
        f"{length} sites", rho, list(c), c[length // 2].dag(), times, points,
        lambda: np.array([scipy.linalg.expm(-t * drift) @ holes for t in times]),
        lambda: np.array([np.linalg.solve(z * np.eye(length) + drift, holes) for z in points]),
    )  # fmt: skip


def open_spins(seed):
    """Five driven, decaying spins: their emission and g2. Some have a spin that relaxes a thousand times slower."""
    rng = np.random.default_rng([56, seed])
    H = nhtn.models.xxz(5, rng.uniform(-2, 2))
    sx, sz, sm = map(H.chain.op, ("sx", "sz", "sm"))
    H += sum(rng.uniform(0.2, 1.5) * x + rng.normal() * z for x, z in zip(sx[:4], sz))
    jumps = [np.sqrt(rng.uniform(0.3, 2)) * x for x in sm]
    if is_slow := seed % 2:
        H -= (sm[3].dag() * sm[4] + sm[4].dag() * sm[3]) / 2
        jumps[4:] = 0.05 * sm[4], 0.02 * sm[4].dag()
    L = nhtn.Lindbladian(H, jumps)
    rho, A = nhtn.steady_state(L, method="mps", progress=False), [*(x.dag() for x in sm), *sz]
    times, points = np.array([0, 0.5, 2, 10]), 1j * np.linspace(-3, 3, 121)
    return _by_dense_algebra(f"{is_slow=}", L, rho, A, sm[3], times, points, sm[3].dag() if seed % 3 == 0 else None)


def singular_values(seed):
    """Ten interacting fermions with a skin effect or on a ring: H, and σ at points around and inside its spectrum."""
    rng = np.random.default_rng([57, seed])
    H = nhtn.models.hatano_nelson(10, rng.uniform(0.1, 0.7), complex(*rng.normal(size=2)), periodic=seed % 3 == 2)
    inside = np.flatnonzero(sum(H.chain.op("n")).to_sparse().diagonal() == 5)
    matrix = H.to_sparse()[inside][:, inside].toarray()
    levels, turns = np.linalg.eigvals(matrix), np.exp(2j * np.pi * rng.random(3))
    points = np.array([levels[(levels / x).real.argmax()] + x * far for x, far in zip(turns, (1, 0.1, -0.5))])
    return H, points, np.array([scipy.linalg.svdvals(matrix - z * np.eye(len(matrix)))[-1] for z in points])
