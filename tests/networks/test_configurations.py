import numpy as np
import pytest
from numpy.testing import assert_allclose
from references import EVERY_SITE, has_charge, vector

from nhtn.eigen.excitations.diagonal import diagonal_part, lowest_configurations
from nhtn.networks.configurations import configuration_state, site_probabilities
from nhtn.networks.exchange import to_quimb
from nhtn.networks.state import random_state
from nhtn.operators.hamiltonian import Hamiltonian


@pytest.mark.parametrize("name", EVERY_SITE)
def test_against_dense_algebra(name, rng):
    H, charge = EVERY_SITE[name]
    parsed, diagonal = Hamiltonian.of(H, charge), H.to_dense().diagonal().real
    dims, sector = parsed.mpo.dims, parsed.sector
    inside = slice(None) if charge is None else has_charge(sector.sites, charge)
    lowest = lowest_configurations(diagonal_part(parsed.mpo), sector)
    assert_allclose([entry for entry, _ in lowest[:4]], np.sort(diagonal[inside])[:4], atol=1e-12)
    for entry, configuration in lowest:
        assert vector(to_quimb(configuration_state(configuration, sector))) @ diagonal == pytest.approx(entry)

    state = random_state(sector, 6, rng)
    weights = np.abs(vector(to_quimb(state))).reshape(dims) ** 2
    for profile in site_probabilities(state), site_probabilities(state.mirrored())[::-1]:
        for site, probabilities in enumerate(profile):
            assert_allclose(probabilities, np.moveaxis(weights, site, 0).reshape(dims[site], -1).sum(1), atol=1e-12)
