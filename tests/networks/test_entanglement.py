import numpy as np
import pytest
from numpy.testing import assert_allclose
from references import EVERY_SITE, dense_levels, has_charge, vector

import nhtn
from nhtn.networks.entanglement import schmidt_tails
from nhtn.networks.exchange import to_quimb
from nhtn.networks.state import random_state, superposed, truncated
from nhtn.operators.sector import Sector


@pytest.mark.parametrize("name", ["fermion", "spinful", "clock", "paired", "custom"])
@pytest.mark.parametrize("kind", ["right", "biorthogonal"])
def test_reduced_matrices_by_charge(name, kind):
    H, charge = EVERY_SITE[name]
    _, right, left = dense_levels(H, charge)
    result, cut, sites = nhtn.ground_state(H, charge=charge, state_tol=1e-9), 2, H.chain.sites
    r, bra = (x[:, 0].reshape(sites[0].dim ** cut, -1) for x in (right, right if kind == "right" else left))
    reduced, found = r @ bra.conj().T / np.vdot(bra, r), 0
    for key, values in result.entanglement_spectrum(cut, kind).items():
        inside = slice(None) if key is None else has_charge(sites[:cut], {"parity": key} if name == "paired" else key)
        expected = np.linalg.eigvals(reduced[inside][:, inside])
        assert_allclose(values, expected[np.argsort(-np.abs(expected))][: len(values)], atol=1e-7)
        found += values.sum()
    assert found == pytest.approx(1)
    weights = np.linalg.eigvals(reduced).astype(complex)
    assert result.entropy(kind)[cut - 1] == pytest.approx(-weights @ np.log(weights + 1e-300), abs=1e-6)


def test_keys_are_in_the_units_of_the_named_charge():
    result = nhtn.ground_state(nhtn.models.hubbard(3, 2), charge={"N": 3, "Sz": 0.5})
    assert list(result.entanglement_spectrum(1)) == [(0, 0), (1, -0.5), (1, 0.5), (2, 0)]
    with pytest.raises(ValueError, match="from 1 to 2"):
        result.entanglement_spectrum(3)


def test_biorthogonal_quantities_under_two_different_gauges():
    chains = [nhtn.models.hatano_nelson(8, g, V) for g, V in ((0.9, 1 - 0.5j), (1.1, 1.4 + 0.2j))]
    a, b = (nhtn.ground_state(H, charge=4, vectors="none") for H in chains)
    (_, ra, la), (_, rb, lb) = ([x[..., 0] for x in dense_levels(H, 4)] for H in chains)
    expected = np.vdot(la, rb) * np.vdot(lb, ra) / (np.vdot(la, ra) * np.vdot(lb, rb))
    assert nhtn.fidelity(a, b, kind="biorthogonal") == pytest.approx(expected, rel=1e-6)
    assert nhtn.fidelity(a, nhtn.ground_state(chains[1], charge=3), kind="biorthogonal") == pytest.approx(0)
    twin = nhtn.ground_state(nhtn.models.hatano_nelson(8, 0, 1 - 0.5j), charge=4)
    assert_allclose(a.entropy("biorthogonal"), twin.entropy("biorthogonal"), atol=1e-8)
    with pytest.raises(TypeError, match="both be results"):
        nhtn.fidelity(a, twin.state, kind="biorthogonal")


@pytest.mark.parametrize("size", [1, 1e-9])
def test_amplitudes_beyond_the_first_keep_their_digits(rng, size):
    sector = Sector([nhtn.Fermion()] * 7, 3)
    product, other = (truncated(random_state(sector, 8, rng), bond) for bond in (1, 8))
    state = superposed(product, other, [1, 1j * size])[0]
    dense = vector(to_quimb(state))
    expected = [np.linalg.norm(np.linalg.svd(dense.reshape(2**cut, -1))[1][1:]) for cut in range(1, 7)]
    assert_allclose(schmidt_tails(state), expected, rtol=1e-5)
