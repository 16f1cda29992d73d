import numpy as np
import pytest
import scipy.linalg

import nhtn
from nhtn.networks import densities, measures
from nhtn.networks.block_mpo import BlockMpo
from nhtn.networks.slow_observable import slowest_observable
from nhtn.transforms.hermitianize import Companion
from nhtn.transforms.liouville import LiouvilleSpace


def slowest(L, charge=None):
    """The residual of what is found, and its overlap with the identity."""
    space = LiouvilleSpace.of(L, charge).hamiltonian
    adjoint, sector = space.mpo.dag(), space.sector
    state = slowest_observable(Companion(adjoint).at(0), sector, 64)
    if state is None:
        return None
    return measures.residual(BlockMpo(adjoint, sector), 0j, state), measures.overlap(densities.identity(sector), state)


@pytest.mark.parametrize("spin", [0.5, 1])
def test_it_reaches_the_least_singular_value_among_one_site_sums(rng, spin):
    chain, dim = nhtn.Chain(nhtn.Spin(spin), 3), int(2 * spin + 1)
    x, y, z = map(chain.op, ("sx", "sy", "sz"))
    H = sum(rng.normal() * a[i] * b[i + 1] for a, b in ((x, y), (z, z), (y, z)) for i in range(2)) + x[1]
    jumps = [x[0] + 0.7j * y[0] + 0.2 * z[0], 0.3 * z[2] + 0.1j * x[2]]
    h, js = H.to_sparse().toarray(), [jump.to_sparse().toarray() for jump in jumps]

    def adjoint(X):
        return 1j * (h @ X - X @ h) + sum(
            J.conj().T @ X @ J - (J.conj().T @ J @ X + X @ J.conj().T @ J) / 2 for J in js
        )

    traceless = scipy.linalg.null_space(np.eye(dim).reshape(1, -1)).T.reshape(-1, dim, dim) / dim
    basis = [np.kron(np.kron(np.eye(dim**i), X), np.eye(dim ** (2 - i))) for i in range(3) for X in traceless]
    least = scipy.linalg.svdvals([adjoint(X).ravel() for X in basis])[-1]
    assert slowest(nhtn.Lindbladian(H, jumps)) == pytest.approx((least, 0), abs=1e-10)


@pytest.mark.parametrize("link", [0, 1])
def test_in_a_sector_it_finds_the_charge_of_a_part_and_not_that_of_the_whole(link):
    chain = nhtn.Chain(nhtn.Fermion(), 8)
    c = chain.op("c")
    hops = sum((link if i == 2 else 1j**i) * c[i].dag() * c[i + 1] for i in range(7))
    residual, trace = slowest(nhtn.Lindbladian(hops + hops.dag(), chain.op("n")), charge=3)
    assert abs(trace) < 1e-10
    assert residual > 0.1 if link else residual < 1e-10


def test_a_sector_of_one_state_has_none():
    H = nhtn.models.hatano_nelson(4, 0)
    assert slowest(nhtn.Lindbladian(H, H.chain.op("n")), charge=4) is None
