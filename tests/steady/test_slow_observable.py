import itertools
import math

import numpy as np
import pytest
import scipy.linalg

import nhtn
from nhtn.networks import densities, measures
from nhtn.networks.block_mpo import BlockMpo
from nhtn.steady.slow_observable import slowest_observable
from nhtn.transforms.hermitianize import Companion
from nhtn.transforms.liouville import LiouvilleSpace


def slowest(L, charge=None):
    """The residual of what is found, and its overlap with the identity."""
    space = LiouvilleSpace.of(L, charge).hamiltonian
    adjoint, sector = space.mpo.dag(), space.sector
    identity = densities.identity(sector)
    state = slowest_observable(Companion(adjoint).at(0), sector, identity, 64)
    if state is None:
        return None
    return measures.residual(BlockMpo(adjoint, sector), 0j, state), measures.overlap(identity, state)


def least_singular_value(H, jumps, operators):
    """Of L† on the traceless part of their span, by dense algebra."""
    h, js = H.to_sparse().toarray(), [jump.to_sparse().toarray() for jump in jumps]
    loss, one = sum(J.conj().T @ J for J in js) / 2, np.eye(len(h))
    basis = scipy.linalg.orth(np.transpose([(X - np.trace(X) / len(h) * one).ravel() for X in operators]))
    drift, basis = 1j * h - loss, basis.T.reshape(-1, *h.shape)
    images = drift @ basis + basis @ drift.conj().T + sum(J.conj().T @ basis @ J for J in js)
    return scipy.linalg.svdvals(images.reshape(len(basis), -1))[-1]


def on_neighbours(dims, first, end):
    size = math.prod(dims[first:end])
    before, after = np.eye(math.prod(dims[:first])), np.eye(math.prod(dims[end:]))
    return [np.kron(np.kron(before, unit), after) for unit in np.eye(size**2).reshape(-1, size, size)]


@pytest.mark.parametrize(
    ("spins", "windows"),
    [((0.5,) * 5, [(0, 4), (1, 5)]), ((1, 0.5, 1), [(0, 2), (1, 3)]), ((2, 1.5), [])],
)
def test_it_reaches_the_least_singular_value_of_what_it_searches(rng, spins, windows):
    chain, dims = nhtn.Chain([nhtn.Spin(spin) for spin in spins]), [int(2 * spin + 1) for spin in spins]
    x, y, z = map(chain.op, ("sx", "sy", "sz"))
    H = sum(rng.normal() * a[i] * b[i + 1] for a, b in ((x, y), (z, z), (y, z)) for i in range(len(dims) - 1)) + x[1]
    jumps = [x[0] + 0.7j * y[0] + 0.2 * z[0], 0.3 * z[-1] + 0.1j * x[-1]]
    spans = [[X for i in range(len(dims)) for X in on_neighbours(dims, i, i + 1)]]
    spans += [on_neighbours(dims, *window) for window in windows]
    least = min(least_singular_value(H, jumps, span) for span in spans)
    assert slowest(nhtn.Lindbladian(H, jumps)) == pytest.approx((least, 0), abs=1e-10)


@pytest.mark.parametrize("charge", [None, 3])
def test_it_finds_a_conserved_hop_of_fermions(charge):
    chain = nhtn.Chain(nhtn.Fermion(), 8)
    c, n = chain.op("c"), chain.op("n")
    bond = 1j * c[3].dag() * c[4] - 1j * c[4].dag() * c[3]
    # Particles enter and leave the pair only through one of its two orbitals, so that the other keeps its own.
    open_orbital = c[3] + 1j * c[4]
    hops = sum(a.dag() * b for a, b in itertools.pairwise([*c[:3], open_orbital, *c[5:]]))
    jumps = [*n[:3], *n[5:], bond, c[0].dag() * c[1] if charge else c[0].dag()]
    assert slowest(nhtn.Lindbladian(hops + hops.dag(), jumps), charge) == pytest.approx((0, 0), abs=1e-10)


@pytest.mark.parametrize("link", [0, 1])
def test_in_a_sector_it_finds_the_charge_of_a_part_and_not_that_of_the_whole(link):
    chain = nhtn.Chain(nhtn.Fermion(), 11)
    c = chain.op("c")
    hops = sum((link if i == 4 else 1j**i) * c[i].dag() * c[i + 1] for i in range(10))
    residual, trace = slowest(nhtn.Lindbladian(hops + hops.dag(), chain.op("n")), charge=3)
    assert abs(trace) < 1e-10
    assert residual > 0.1 if link else residual < 1e-10


def test_a_sector_of_one_state_has_none():
    H = nhtn.models.hatano_nelson(4, 0)
    assert slowest(nhtn.Lindbladian(H, H.chain.op("n")), charge=4) is None
