"""Seeded random chains under a skin effect, with the exact distance of a state from their eigenvectors."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from open_models import quadratic

import nhtn


@dataclass
class Skin:
    """`distances` takes a result with both vectors, and gives the sine of each one's angle with the true one."""

    name: str
    H: nhtn.Operator
    charge: object
    distances: Callable


def slater_distance(H, charge, psi):
    """The root of the number of particles outside the exact orbitals. That is at least the distance, and at most
    √2 times as much while errors excite no more than two."""
    projector, c = nhtn.exact.free_fermions(H, charge=charge)._projectors[1], H.chain.op("c")
    covariance = nhtn.expect([[b.dag() * a for b in c] for a in c], nhtn.to_blocks(psi, H.chain, charge))
    return min(abs(np.trace(covariance - projector @ covariance)) ** 0.5, 1.0)


def _free(name, matrix, charge):
    H = quadratic(matrix)
    return Skin(
        name, H, charge, lambda r: [slater_distance(H, charge, r.state), slater_distance(H.dag(), charge, r.left)]
    )


def _hops(strengths, g):
    return -np.diag(strengths * np.exp(g), -1) - np.diag(strengths * np.exp(-g), 1)


def free(seed, strength=1.0):
    """20 to 36 sites at any filling: clean, dimerised, disordered or lossy, with an even or an uneven skin effect."""
    rng = np.random.default_rng([11, seed])
    length = 2 * int(rng.integers(10, 19))
    g = rng.choice([-1, 1]) * rng.uniform(3, 16) / length + rng.choice([0, 0.3]) * rng.normal(size=length - 1)
    dimer, disorder, loss = rng.choice([0, 0, 0.3, -0.2]), rng.choice([0, 0.3, 1.5]), rng.choice([0, 0, 0.3, 1])
    potential = disorder * rng.uniform(-1, 1, length) - 1j * loss * rng.random(length)
    matrix = _hops(1 + dimer * (-1) ** np.arange(length - 1), strength * g) + np.diag(potential)
    charge = int(rng.integers(4, length - 3))
    return _free(f"{length} sites, g={g.mean():.2f} {dimer=:g} {disorder=:g} {loss=:g} {charge=}", matrix, charge)


def no_skin(seed):
    return free(seed, strength=0.0)


def hidden_tails(seed):
    """Barriers, weak links and localisation, past which the gauge raises a tail that is tiny where it starts."""
    rng = np.random.default_rng([12, seed])
    length, kind = int(rng.integers(24, 41)), ["link", "barrier", "localised"][seed % 3]
    strengths, potential, at = np.ones(length - 1), 0.2 * rng.normal(size=length), int(rng.integers(8, length // 2))
    if kind == "link":
        strengths[at] = 10 ** -rng.uniform(3, 9)
    elif kind == "barrier":
        potential[at : at + 3] += 10 ** rng.uniform(1, 2.7)
    else:
        potential *= rng.uniform(5, 15)
    potential[at:] += rng.choice([0, 0.5, 2])
    g, charge = rng.uniform(0.3, 0.8), int(rng.integers(3, 9))
    matrix = _hops(strengths, g) + np.diag(potential - rng.choice([0, 0.3j]) * rng.random(length))
    return _free(f"{kind}, {length} sites, {g=:.2f} {charge=}", matrix, charge)


def interacting(seed):
    """Fermions, bosons and two species with complex interactions and second neighbours, against diagonalisation."""
    rng = np.random.default_rng([13, seed])
    site, length, ladders, charge = [
        (nhtn.Fermion(), 16, ["c"], int(rng.integers(5, 9))),
        (nhtn.Boson(2), 10, ["b"], int(rng.integers(7, 11))),
        (nhtn.SpinfulFermion(), 8, ["c_up", "c_down"], (4, int(rng.integers(3, 5)))),
    ][seed % 3]
    chain, g = nhtn.Chain(site, length), rng.uniform(4, 13) / length
    n, second, V = chain.op("n"), rng.choice([0, 0.3]), complex(rng.uniform(0, 2), rng.choice([0, -0.5]))
    diagonal = sum(0.3 * rng.normal() * x + V / 2 * x**2 for x in n) + V / 2 * sum(a * b for a, b in zip(n, n[1:]))

    def with_skin(g):
        return diagonal - sum(
            (1 if abs(i - j) == 1 else second * (1 + 0.3 * (i > j))) * np.exp(g * (i - j)) * a[i].dag() * a[j]
            for a in map(chain.op, ladders)
            for i in range(length)
            for j in range(length)
            if 0 < abs(i - j) <= 2
        )

    def distances(result):
        # Diagonalised without the skin effect, which is then put back by hand.
        even, found = with_skin(0), []
        moment = sum((i - length / 2) * x for i, x in enumerate(n)).to_sparse().diagonal().real
        for H, sign, psi in (even, 1, result.state), (even.dag(), -1, result.left):
            exact = nhtn.exact.eigenpairs(H, charge=charge).vectors[:, 0] * np.exp(sign * g * moment)
            exact, ours = exact / np.linalg.norm(exact), np.asarray(psi.to_dense()).ravel()
            found.append(np.linalg.norm(ours - np.vdot(exact, ours) * exact))
        return found

    return Skin(f"{site!r} {length}, {g=:.2f} {V=:.2f} {second=:g}", with_skin(g), charge, distances)
