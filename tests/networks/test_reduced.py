import warnings

import numpy as np
import pytest
import qutip
from numpy.testing import assert_allclose
from references import EVERY_SITE, random_lindbladian

import nhtn


def random_product(chain, positions, rng):
    """The same product of random local operators on the whole chain, and on a chain of those sites alone."""
    alone = nhtn.Chain([chain.sites[i] for i in positions])
    whole, part = 1, 1
    for place in rng.permutation(len(positions)).tolist():
        operators = list(alone.sites[place].operators)
        weights = dict(zip(operators, rng.normal(size=len(operators)) + 1j * rng.normal(size=len(operators))))
        whole *= sum(x * chain.op(name)[positions[place]] for name, x in weights.items())
        part *= sum(x * alone.op(name)[place] for name, x in weights.items())
    return whole, part


def assert_gives_every_value(result, positions):
    rho, rng = result.reduced(positions), np.random.default_rng(0)
    for whole, part in (random_product(result.chain, positions, rng) for _ in range(3)):
        assert np.trace(part.to_dense() @ rho) == pytest.approx(result.expect(whole), abs=1e-10)


@pytest.mark.parametrize("positions", [[1], [0, 1], [3, 0], [2, 0, 3]], ids=str)
@pytest.mark.parametrize("kind", ["fermion", "spinful", "spin-1", "boson", "mixed", "paired"])
def test_a_pure_state_has_the_values_of_its_reduced_matrix(kind, positions):
    H, charge = EVERY_SITE[kind]
    assert_gives_every_value(nhtn.ground_state(H, charge=charge), positions)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("positions", [[2], [1, 3], [3, 0, 2], [0, 1, 2, 3]], ids=str)
def test_mixed_fermions_even_without_a_definite_parity(positions, seed):
    assert_gives_every_value(nhtn.steady_state(random_lindbladian("fermion", seed)), positions)


@pytest.mark.parametrize("method", ["mps", "exact"])
@pytest.mark.parametrize("kind", ["spin", "boson"])
def test_measures_against_qutip(kind, method):
    L = random_lindbladian(kind, 2)
    L = nhtn.Lindbladian(L.H, L.jumps[1:3])
    rho, dims = nhtn.steady_state(L, tol=1e-8, method=method), [site.dim for site in L.chain.sites]
    H, *jumps = (qutip.Qobj(x.to_sparse(), dims=[dims, dims]) for x in (L.H, *L.jumps))
    wanted = qutip.steadystate(H, jumps)
    assert_allclose(rho.reduced([0, 2]), wanted.ptrace([0, 2]).full(), atol=1e-7)
    assert rho.mutual_information(0, [2]) == pytest.approx(qutip.entropy_mutual(wanted.ptrace([0, 2]), 0, 1), abs=1e-6)
    assert 1e-3 < rho.negativity([2, 1], [0]) == pytest.approx(qutip.negativity(wanted.ptrace([0, 1, 2]), 0), abs=1e-6)
    matrix = wanted.full().reshape(dims[0], -1, dims[0], wanted.shape[0] // dims[0]).swapaxes(1, 2)
    weights = np.linalg.svd(matrix.reshape(dims[0] ** 2, -1), compute_uv=False) ** 2 / wanted.purity()
    assert rho.operator_entropy()[0] == pytest.approx(-weights @ np.log(weights), abs=1e-6)


def test_a_singlet_and_its_evolution():
    singlet = nhtn.ground_state(H := nhtn.models.xxz(2, 1.0))
    for result in singlet, nhtn.evolve(H, singlet, [1]), nhtn.evolve(nhtn.Lindbladian(H, []), singlet, [1]):
        assert result.negativity(0, -1) == pytest.approx(0.5)
        assert result.mutual_information([0], [1]) == pytest.approx(np.log(4))
        assert result is singlet or result.operator_entropy() == pytest.approx([np.log(4)])


def test_the_fermionic_negativity_of_two_modes():
    """At half filling, with g = <c†₀c₂>, the transposed matrix has a block [[¼ − g², ig], [ig, ¼ − g²]]."""
    state = nhtn.ground_state(nhtn.models.hatano_nelson(8, 0), charge=4)
    g = abs(state.expect(state.chain.op("c")[0].dag() * state.chain.op("c")[3]))
    wanted = np.hypot(0.25 - g**2, g) + (0.25 + g**2) - 0.5
    assert state.negativity(0, 3, fermionic=True) == pytest.approx(wanted)
    assert state.negativity(0, 3) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda x: x.reduced(range(30)), MemoryError, "reduced matrix of 30 sites"),
        (lambda x: x.reduced([]), ValueError, "one site or more"),
        (lambda x: x.reduced([39, -1]), ValueError, "each once"),
        (lambda x: x.reduced([40]), ValueError, "site 40"),
        (lambda x: x.reduced([0.5]), TypeError, "sites"),
        (lambda x: x.negativity([0, 1], [1]), ValueError, "both have site 1"),
    ],
)
def test_refusals(call, error, words):
    with warnings.catch_warnings(action="ignore", category=nhtn.ConvergenceWarning):
        state = nhtn.ground_state(nhtn.models.xxz(40, 1), max_sweeps=1)
    with pytest.raises(error, match=words):
        call(state)
