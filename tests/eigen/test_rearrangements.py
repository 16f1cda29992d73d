import itertools

import numpy as np
import pytest
from block_samples import generators
from hypothesis import given, settings

import nhtn
from nhtn.eigen.excitations.modes import Excitations
from nhtn.eigen.excitations.rearrangements import best_rearrangement
from nhtn.networks.configurations import configuration_state
from nhtn.networks.measures import overlap
from nhtn.operators.hamiltonian import Hamiltonian
from nhtn.transforms.framed import Side


@settings(max_examples=10)
@given(generators)
def test_a_classical_chain_is_rearranged_into_its_lowest_configuration_from_any_other(rng):
    n, occupied = nhtn.Chain(nhtn.Fermion(), 12).op("n"), rng.permutation([0] * 7 + [1] * 5).tolist()
    couplings = np.triu(np.tril(rng.normal(size=(12, 12)) + 1j * rng.normal(size=(12, 12)), 2))
    parsed = Hamiltonian.of(sum(couplings[i, j] * n[i] * n[j] for i, j in np.argwhere(couplings).tolist()), 5)
    side, sector = Side(parsed.mpo, parsed.sector, is_left=False, is_hermitian=False), parsed.sector

    def energy(bits):
        return bits @ couplings @ bits

    every = (list(bits) for bits in itertools.product((0, 1), repeat=12) if sum(bits) == 5)
    lowest = min(every, key=lambda bits: energy(bits).real)
    excitations = Excitations(side.parts, sector, configuration_state(occupied, sector))
    cost, modes = best_rearrangement(excitations, side.operator, sector)
    assert cost == pytest.approx(energy(lowest) - energy(occupied), abs=1e-9)
    assert abs(overlap(excitations.state(modes), configuration_state(lowest, sector))) == pytest.approx(1)
