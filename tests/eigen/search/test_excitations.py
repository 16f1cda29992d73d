import numpy as np
from numpy.testing import assert_allclose

import nhtn
from nhtn.eigen.excitations.modes import Excitations
from nhtn.eigen.excitations.particle_hole import best_particle_holes
from nhtn.networks.exchange import from_quimb
from nhtn.operators.hamiltonian import Hamiltonian


def test_orbitals_that_extend_over_a_long_chain_give_the_exact_gaps():
    H, orbitals = nhtn.models.hatano_nelson(130, 0), -2 * np.cos(np.pi * np.arange(1, 131) / 131)
    parsed = Hamiltonian.of(H, 5)
    state = from_quimb(nhtn.ground_state(H, charge=5).state, parsed.sector, "the state")
    best = best_particle_holes(Excitations([parsed.mpo], parsed.sector, state), None, 3, 1)
    assert_allclose([x.cost for x in best], np.sort(orbitals[5:, None] - orbitals[:5], axis=None)[:3], rtol=1e-3)
