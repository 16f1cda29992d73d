"""The hooks of quimb's DMRG2 that the subclass relies on."""

import numpy as np
import pytest
import quimb.tensor as qtn
from references import EVERY_SITE, dense_levels, distance

import nhtn
from nhtn.blocks import BlockArray
from nhtn.networks.block_mpo import BlockMpo
from nhtn.networks.exchange import to_quimb
from nhtn.networks.state import random_state
from nhtn.operators.hamiltonian import Hamiltonian
from nhtn.sweeps.local_solvers import Lowest
from nhtn.sweeps.sweeper import Sweeper
from nhtn.sweeps.two_site import Deflation, Truncation

H = EVERY_SITE["fermion"][0] + EVERY_SITE["fermion"][0].dag()


@pytest.fixture
def sweeper(rng):
    parsed = Hamiltonian.of(H, 4)
    return Sweeper(BlockMpo(parsed.mpo, parsed.sector), random_state(parsed.sector, 4, rng))


def advance(sweeper, rng):
    return sweeper.advance(Lowest(1e-12), Truncation(16), Deflation(), rng)


def test_sweep_calls_the_local_update_on_each_pair_and_returns_its_last_value(sweeper, rng, monkeypatch):
    visits, original = [], Sweeper._update_local_state

    def spy(self, i, direction, **options):
        visits.append((i, direction))
        return original(self, i, direction, **options)

    monkeypatch.setattr(Sweeper, "_update_local_state", spy)
    advance(sweeper, rng)
    outcome = advance(sweeper, rng)
    assert Sweeper.sweep is qtn.DMRG2.sweep
    assert visits == [(i, "right") for i in range(7)] + [(i, "left") for i in range(6, -1, -1)]
    assert outcome.value == sweeper.local_energies[-1][-1]


def test_sweep_builds_its_own_environments_only_from_the_placeholder(sweeper, rng):
    advance(sweeper, rng)
    assert sweeper.ME_eff_ham.L == 3


def test_it_solves_the_operator_and_not_its_transpose(sweeper, rng):
    for _ in range(12):
        outcome = advance(sweeper, rng)
    energies, right, _ = dense_levels(H, 4)
    assert abs(right[:, 0] @ right[:, 0]) < 0.9
    assert outcome.value == pytest.approx(energies[0])
    assert distance(to_quimb(outcome.state), right[:, 0]) < 1e-7
    assert all(isinstance(tensor.data, BlockArray) for tensor in (*sweeper.state, *sweeper.ham))
    assert nhtn.fidelity(sweeper.state, right[:, 0]) == pytest.approx(1)


def test_local_solver_on_a_dense_matrix(rng):
    class Dense:
        matrix = (a := rng.normal(size=(60, 60)) + 1j * rng.normal(size=(60, 60))) + a.conj().T
        dtype = matrix.dtype

        def __call__(self, vector):
            return self.matrix @ vector

        def diagonal(self):
            return self.matrix.diagonal().real

    value, vector = Lowest(1e-10, reduction=0, steps=500)(Dense(), np.ones(60))
    assert value == pytest.approx(np.linalg.eigvalsh(Dense.matrix)[0])
    assert np.linalg.norm(Dense.matrix @ vector - value * vector) < 1e-9
