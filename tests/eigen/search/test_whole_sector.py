"""Up to 2,048 states, every level is seen."""

import functools
import operator

import numpy as np
import pytest
from numpy.testing import assert_allclose
from references import assert_solved, leaky

import nhtn
from nhtn import ground_state, models


@pytest.mark.parametrize(
    "solve", [lambda *a, **k: ground_state(*a, **k).energy, lambda *a, **k: nhtn.exact.eigenpairs(*a, **k).energies[0]]
)
def test_across_a_long_thin_spectrum(solve):
    H, decay = leaky(15, 3)
    assert solve(H, charge=3, which="LI").imag == pytest.approx(decay, abs=1e-10)


def test_the_top_of_a_ring():
    result = ground_state(models.hatano_nelson(24, 0.4, periodic=True), charge=2, which="LI")
    assert (result.search, result.converged) == ("exhaustive", True)
    assert result.energy.imag == pytest.approx(2 * np.sinh(0.4) * (1 + np.cos(np.pi / 12)))


def test_the_steady_state_of_a_driven_cavity():
    chain = nhtn.Chain(nhtn.Boson(12), 2)
    b, n = chain.op("b"), chain.op("n")
    ket, bra = (0.7 * n[i] ** 2 + 1.2 * (b[i] + b[i].dag()) for i in (0, 1))
    assert_solved(ground_state(1j * (bra - ket) + 0.05 * (2 * b[0] * b[1] - n[0] - n[1]), which="LR"), 0)


@pytest.mark.parametrize("length", [9, 12])
def test_an_isolated_level_is_found_once(length):
    chain = nhtn.Chain(nhtn.Spin(0.5), length)
    H = -functools.reduce(operator.mul, [0.5 - z for z in chain.op("sz")]) - 0.002 * sum(chain.op("sx"))
    results = nhtn.spectrum(H, 2, vectors="none")
    assert_allclose([result.energy for result in results], nhtn.exact.eigenpairs(H, 2).energies, atol=1e-9)
    assert not any(result.coalesced for result in results)


def test_a_level_that_the_bond_cannot_hold_is_measured_against_its_eigenvalue():
    H, _ = leaky(10, 5)
    energy = nhtn.exact.free_fermions(H, charge=5, which="SI").energy
    with pytest.warns(nhtn.ConvergenceWarning, match="bond is too small"):
        result = ground_state(H, charge=5, which="SI", max_bond=3)
    assert result.search == "exhaustive"
    assert abs(result.energy.imag - energy.imag) <= result.energy_error
