"""Named and cyclic charges."""

import functools
import itertools
import operator

import numpy as np
import pytest
from block_samples import generators
from hypothesis import given, strategies
from numpy.testing import assert_allclose
from references import assert_solved, dense_levels, distance, has_charge

import nhtn
from nhtn import models


@given(generators, strategies.lists(strategies.sampled_from([None, 2, 3, 4]), min_size=1, max_size=2))
def test_random_symmetric_chains_against_dense_algebra(rng, moduli):
    charges = {f"q{i}": rng.integers(-1, 3, 3) / (1 if n else rng.choice([1, 2])) for i, n in enumerate(moduli)}
    site = nhtn.Site(3, charges, moduli={name: n for name, n in zip(charges, moduli) if n})
    chain, units = nhtn.Chain(site, 4), np.eye(9).reshape(3, 3, 3, 3)
    charge = {name: values[indices].sum() for indices in [rng.integers(3, size=4)] for name, values in charges.items()}
    H = 0 * chain.op(np.eye(3))[0]
    for (i, j), (a, b, c, d) in zip(
        rng.permuted(np.tile(np.arange(4), (60, 1)), axis=1)[:, :2], rng.integers(3, size=(60, 4))
    ):
        changes = [x[a] - x[b] + x[c] - x[d] for x in charges.values()]
        if not any(change % n if n else change for change, n in zip(changes, moduli)):
            term = chain.op(units[a, b])[i] * chain.op(units[c, d])[j]
            H += complex(*rng.normal(size=2)) * term + 0.1 * term.dag()
    H += sum(chain.op(np.diag(rng.normal(size=3) * 3))[i] for i in range(4))
    assert_allclose(nhtn.from_blocks(H.to_mpo(charge=charge)).to_dense(), H.to_dense(), atol=1e-12)
    energies, right, _ = dense_levels(H, charge)
    result = nhtn.ground_state(H, charge=charge)
    assert_solved(result, energies[0])
    assert distance(result.state, right[:, 0]) < 1e-5
    assert nhtn.exact.eigenpairs(H, charge=charge).energies[0] == pytest.approx(energies[0])


def spin_orbit(length):
    chain = nhtn.Chain(nhtn.SpinfulFermion(), length)
    up, down = chain.op("c_up"), chain.op("c_down")
    flips = sum(0.4 * up[i].dag() * down[i + 1] - 0.3j * down[i].dag() * up[i + 1] for i in range(length - 1))
    return models.hubbard(length, 0, 0.1) + flips + flips.dag() - 0.5j * up[0].dag() * up[0]


@pytest.mark.parametrize(("length", "charge"), [(9, {"N": 4}), (4, {"parity": 1})])
def test_spin_orbit_fermions_against_single_particle_levels(length, charge):
    H = spin_orbit(length)
    result = nhtn.ground_state(H, charge=charge, tol=1e-6, vectors="none")
    assert result.search == ("confirmed" if length == 9 else "exhaustive")
    assert_solved(result, nhtn.exact.free_fermions(H, charge=charge).energy, 1e-6)


def test_a_kondo_chain_adds_up_charges_by_name():
    chain = nhtn.Chain([nhtn.Spin(0.5), *[nhtn.SpinfulFermion()] * 4])
    up, down, hops = chain.op("c_up"), chain.op("c_down"), 0
    for c in up, down:
        hops += sum(1.2 * c[i].dag() * c[i + 1] + 0.8 * c[i + 1].dag() * c[i] for i in (1, 2, 3))
    flip = chain.op("sm")[0] * up[1].dag() * down[1]
    H = (1 - 0.4j) * (flip + flip.dag() + chain.op("sz")[0] * (up[1].dag() * up[1] - down[1].dag() * down[1])) - hops
    for charge in {"N": 3, "Sz": 0}, {"Sz": 0.5, "N": 4}:
        assert_solved(nhtn.gvmps(H, charge=charge), dense_levels(H, charge)[0][0], 1e-7)
    with pytest.raises(ValueError, match=r"with a dict.*'Sz'"):
        nhtn.ground_state(H, charge=0)


def test_hidden_sectors_are_visited_and_give_a_state_of_one_parity():
    H = models.kitaev(20, 0.9, 0.3 + 0.1j)
    result = nhtn.ground_state(H)
    assert abs(result.expect(functools.reduce(operator.mul, [1 - 2 * n for n in H.chain.op("n")]))) == pytest.approx(1)
    # The field turns one clock, and so the best sector is not that of zero charge.
    clocks = models.baxter(9, 0.3) + (1 - 2 * np.exp(-2j * np.pi / 3)) * nhtn.Chain(nhtn.Clock(3), 9).op("z")[4]
    best = nhtn.exact.eigenpairs(clocks).energies[0]
    assert nhtn.exact.eigenpairs(clocks, charge=1).energies[0] == pytest.approx(best)
    assert_solved(nhtn.ground_state(clocks, vectors="none"), best, 1e-7)


def test_site_states_that_the_sector_cannot_reach_change_nothing():
    small, large = (models.bose_hubbard(3, 2 - 1j, 0.4, n_max) for n_max in (3, 30))
    exact, result = (nhtn.ground_state(H, charge=3, vectors="both") for H in (small, large))
    assert_solved(result, exact.energy, 1e-10)
    assert result.state.phys_dim(1) == 31
    for kind in "right", "biorthogonal":
        ours, theirs = (
            x.expect([x.chain.op("b")[0].dag() * b for b in x.chain.op("b")], kind) for x in (result, exact)
        )
        assert_allclose(ours, theirs, atol=1e-9)
    assert_solved(nhtn.gvmps(large.to_mpo(), charge=3, p0=result), exact.energy)
    with pytest.raises(ValueError, match="does not conserve"):
        nhtn.ground_state(large + large.chain.op("b")[0].dag() ** 9, charge=3)


def test_the_names_of_the_built_in_sites():
    assert has_charge([nhtn.Spin(1)], {"parity": 1}).tolist() == [False, True, False]
    assert has_charge([nhtn.Boson(3)], {"parity": 0, "N": 2}).tolist() == [False, False, True, False]
    x, z = nhtn.Clock(5).operators.values()
    assert_allclose(z @ x, np.exp(2j * np.pi / 5) * x @ z, atol=1e-15)


FLIP = nhtn.Chain(nhtn.SpinfulFermion(), 2).op("c_up")[1].dag() * nhtn.Chain(nhtn.SpinfulFermion(), 2).op("c_down")[1]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: FLIP.to_mpo(charge=(1, 1)), r"c_up\[1\]† c_down\[1\] changes it. It does conserve N, parity"),
        (lambda: models.kitaev(4, 1, 0).to_mpo(charge={"N": 2}), r"c\[0\] c\[1\].*does conserve parity"),
        (
            lambda: nhtn.Hermitianize(models.yang_lee(3, 1, 1)).mpo(0, {"parity": 0}),
            r"sx\[0\] changes it. Use charge=None",
        ),
        (lambda: FLIP.to_mpo(charge={"Q": 1}), r"\['N', 'Sz', 'N_up', 'N_down', 'parity'\], not \['Q'\]"),
        (lambda: FLIP.to_mpo(charge={"N": 1.5}), "multiple of 1"),
        (lambda: FLIP.to_mpo(charge={"N": 1, "parity": 0}), "unreachable"),
        (lambda: nhtn.Site(2, {"a": [0, 1]}, moduli={"b": 2}), "moduli"),
        (lambda: nhtn.Site(2, {"a": [0, 0.3]}), "multiple of 0.5"),
        (lambda: nhtn.Chain([nhtn.Clock(2), nhtn.Clock(3)]).op("z")[0].to_mpo({"Z": 0}), "different moduli"),
    ],
)
def test_bad_charges(call, words):
    with pytest.raises(ValueError, match=words):
        call()


def test_a_small_sector_of_a_long_chain_with_an_octupole_moment_loses_no_state():
    """Its partial charges are many, and those of its states lie far from a uniform filling."""
    chain = nhtn.Chain([nhtn.Site(2, charges=[(0, 0), (1, i**3)]) for i in range(60)])
    H = sum(np.exp(1j * i) * n for i, n in enumerate(chain.op(np.diag([0, 1]))))
    filled = [x for x in itertools.combinations(range(60), 3) if sum(i**3 for i in x) == 161568]
    levels = nhtn.exact.eigenpairs(H, len(filled), charge=(3, 161568)).energies
    assert levels.real == pytest.approx(sorted(sum(np.cos(x)) for x in filled))
