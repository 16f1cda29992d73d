"""Seeded chains with known answers on which starts of one kind share a bias: interacting ones across the band, and
glasses whose levels differ by many particles."""

import itertools
import math

import numpy as np
import scipy.linalg
from large_models import Question, direction, outermost, outermost_configurations

import nhtn


def _across(rng):
    return np.pi / 2 * rng.choice([-1, 1])


def _fields(rng, operators, disorder, loss):
    return sum(complex(disorder * rng.normal(), loss * rng.normal()) * x for x in operators)


def _exchange(up, down, z, couplings, delta, skew):
    return sum(
        J * ((0.5 + skew) * up[i] * down[j] + (0.5 - skew) * down[i] * up[j] + delta * z[i] * z[j])
        for J, i, j in couplings
    )


def _ladder(rng, up, down, z):
    """The sites zigzag between the two legs."""
    rungs, legs, delta = rng.uniform(1.5, 2.5), rng.uniform(0.4, 0.9), complex(1, rng.uniform(0.1, 0.3))
    couplings = [(rungs, i, i + 1) for i in range(0, len(z), 2)] + [(legs, i, i + 2) for i in range(len(z) - 2)]
    return _exchange(up, down, z, couplings, delta, rng.uniform(0, 0.12)) + _fields(rng, z, 0.6, 0.4)


def interacting_across(rng):
    """A spin ladder, a ferrimagnet or a Bose–Hubbard chain, of up to 14,000 states, against sparse diagonalisation."""
    name, theta = str(rng.choice(["ladder", "ladder", "ferrimagnet", "bosons"])), _across(rng)
    if name == "ladder":
        H, charge = _ladder(rng, *map(nhtn.Chain(nhtn.Spin(), 16).op, ("sp", "sm", "sz"))), int(rng.choice([0, 2, 4]))
    elif name == "ferrimagnet":
        up, down, z = map(nhtn.Chain([nhtn.Spin(0.5), nhtn.Spin(1)] * 6).op, ("sp", "sm", "sz"))
        couplings = [(rng.uniform(0.5, 1.5), i, i + 1) for i in range(11)]
        H, charge = _exchange(up, down, z, couplings, complex(1, 0.4), 0.05) + _fields(rng, z, 1, 0.4), 2
    else:
        H, charge = nhtn.models.bose_hubbard(12, complex(rng.uniform(2, 6), -0.5), 0.1, n_max=2), 6
        H += _fields(rng, H.chain.op("n"), 2, 0.5)
    right = nhtn.exact.eigenpairs(H, charge=charge, theta=theta).energies
    return Question(name, H, right, {"charge": charge, "theta": theta})


def pieces_across(rng):
    """Three ladders of 6 or 8 spins in a transverse field. Gates exp(iφ ZZ) entangle them, and keep the spectrum."""
    size, theta, field, phase = int(rng.choice([6, 8])), _across(rng), rng.uniform(0.3, 0.8), rng.uniform(0.5, 1)
    up, down, z = map(list, map(nhtn.Chain(nhtn.Spin(), 3 * size).op, ("sp", "sm", "sz")))
    for end, beside in itertools.chain.from_iterable(((i - 1, i), (i, i - 1)) for i in (size, 2 * size)):
        up[end] *= np.cos(phase / 2) + 2j * np.sin(phase / 2) * z[beside]
        down[end] = up[end].dag()

    def piece(seed, up, down, z):
        return _ladder(np.random.default_rng(seed), up, down, z) + field / 2 * (sum(up) + sum(down))

    H, energy, alone = 0, 0, [*map(nhtn.Chain(nhtn.Spin(), size).op, ("sp", "sm", "sz"))]
    for first, seed in zip(range(0, 3 * size, size), rng.integers(2**32, size=3)):
        H += piece(seed, *(x[first : first + size] for x in (up, down, z)))
        energy += outermost(np.linalg.eigvals(piece(seed, *alone).to_dense()), theta, 1)
    return Question(f"3 × {size} sites", H, np.array([energy]), {"theta": theta, "max_bond": 48})


def _glass(rng, width, keeps_charge):
    """Classical spins with random fields and couplings, seen through a random gate on each `width` sites."""
    length, theta = int(rng.choice([24, 30, 36])), direction(rng)
    chain, charge = nhtn.Chain(nhtn.Spin(), length), int(length * rng.uniform(0.25, 0.5))
    fields, bonds = (rng.normal(size=n) + 0.3j * rng.normal(size=n) for n in (length, length - 1))
    bonds = rng.choice([0.5, 2]) * bonds + rng.choice([0, 3]) * np.exp(1j * theta)
    fields -= 0 if keeps_charge else bonds.mean()
    bits, units = np.array([*itertools.product((0, 1), repeat=width)]), np.eye(4).reshape(2, 2, 2, 2)
    ops, n = [[chain.op(unit) for unit in row] for row in units], []
    for first in range(0, length, width):
        mixing = rng.normal(size=(len(bits),) * 2) * (1 - keeps_charge * (bits.sum(1)[:, None] != bits.sum(1)))
        gate = scipy.linalg.expm(rng.uniform(0.1, 0.35) * (mixing - mixing.T) * (1 + 0.2j * rng.normal()))
        for occupied in bits.T:
            matrix = gate @ np.diag(occupied) @ np.linalg.inv(gate)
            entries = np.argwhere(np.abs(matrix) > 1e-14)
            factors = ([ops[x][y][first + i] for i, (x, y) in enumerate(zip(bits[a], bits[b]))] for a, b in entries)
            n.append(sum(matrix[a, b] * math.prod(own) for (a, b), own in zip(entries, factors)))
    H = sum(h * x for h, x in zip(fields, n)) + sum(J * n[i] * n[i + 1] for i, J in enumerate(bonds))
    ends = outermost_configurations(fields, bonds, theta)
    energy = outermost(np.array([x for (count, _), x in ends.items() if count == charge or not keeps_charge]), theta, 1)
    options = {"theta": theta, "charge": length - 2 * charge if keeps_charge else None}
    return Question(f"{length} sites", H, np.array([energy]), options)


def glass_of_triples(rng):
    return _glass(rng, 3, keeps_charge=True)


def glass_without_charge(rng):
    return _glass(rng, 2, keeps_charge=False)
