"""The algebra, the sparse matrices and the MPO builder against Kronecker products."""

import copy
import functools
import pickle

import numpy as np
import pytest
from block_samples import generators
from hypothesis import given
from numpy.testing import assert_allclose

import nhtn
from nhtn.operators.hamiltonian import Hamiltonian

SITES = [nhtn.Fermion(), nhtn.SpinfulFermion(), nhtn.Spin(0.5), nhtn.Spin(1), nhtn.Boson(2)]


def kronecker(chain, name, position):
    strings = [np.diag((-1.0) ** site.parity) if name[0] == "c" else np.eye(site.dim) for site in chain.sites]
    after = [np.eye(site.dim) for site in chain.sites[position + 1 :]]
    return functools.reduce(np.kron, [*strings[:position], chain.sites[position].operators[name], *after])


def random_operator(rng, chain):
    """An operator and, built independently, its matrix."""
    operator, matrix = 0, 0
    for _ in range(rng.integers(1, 7)):
        weight = rng.normal() + 1j * rng.normal() * rng.integers(2)
        term, dense = weight, weight * np.eye(np.prod([site.dim for site in chain.sites]))
        for position in rng.integers(len(chain), size=rng.integers(1, 5)):
            name = str(rng.choice(list(chain.sites[position].operators)))
            factor, plain = chain.op(name)[position], kronecker(chain, name, position)
            if rng.integers(2):
                factor, plain = factor.dag(), plain.conj().T
            if rng.random() < 0.2:
                factor, plain = 1 - factor, np.eye(len(plain)) - plain
            term, dense = term * factor, dense @ plain
        operator, matrix = operator + term, matrix + dense
    return operator, matrix


def random_chain(rng):
    length = rng.integers(1, 5)
    return nhtn.Chain([SITES[i] for i in rng.integers(len(SITES), size=length)])


def assert_matches(operator, matrix, **tolerances):
    tolerances = tolerances or {"atol": 1e-12}
    assert_allclose(operator.to_dense(), matrix, **tolerances)
    assert_allclose(operator.to_mpo().to_dense(), matrix, **tolerances)


@given(generators)
def test_random_operators_on_mixed_chains(rng):
    assert_matches(*random_operator(rng, random_chain(rng)))


@pytest.mark.parametrize("share", [1, 0.1, 1e-3, 1e-9])
@given(rng=generators)
def test_the_norm_of_a_hermitian_part_keeps_its_digits_beside_a_large_rest(share, rng):
    chain = nhtn.Chain(nhtn.Spin(0.5), 5)
    (a, x), (b, _) = random_operator(rng, chain), random_operator(rng, chain)
    mpo = Hamiltonian.of(share * a + b - b.dag(), None).mpo.spread()
    expected = share * np.linalg.norm(x + x.conj().T) / 2 / np.sqrt(len(x))
    assert mpo.hermitian_norm() == pytest.approx(expected, rel=1e-9, abs=1e-12)


@pytest.mark.parametrize("site", SITES, ids=repr)
@given(rng=generators)
def test_products_adjoints_and_powers(site, rng):
    chain = nhtn.Chain(site, 5 if site.dim == 2 else 3)
    (a, x), (b, y) = random_operator(rng, chain), random_operator(rng, chain)
    assert_matches(a * b - b / 2, x @ y - y / 2, atol=1e-10)
    assert_matches(a.dag() + 2 * a.conj() - 1j * a.transpose(), x.conj().T + 2 * x.conj() - 1j * x.T)
    assert_allclose((b**2).to_sparse().toarray(), y @ y, atol=1e-10)


@given(generators)
def test_couplings_of_many_scales_between_dependent_operators(rng):
    chain, operator, matrix = nhtn.Chain(nhtn.Spin(0.5), 5), 0, 0
    pool = rng.normal(size=(6, 2, 2)) * rng.integers(2, size=(6, 2, 2)) + np.diag([1, 0])
    for _ in range(rng.integers(10, 25)):
        term = weight = 10 ** -(20 * rng.random() * rng.integers(2))
        factors = [np.eye(2)] * 5
        for position in rng.choice(5, rng.integers(1, 5), replace=False).tolist():
            factors[position] = pool[rng.integers(6)]
            term = term * chain.op(factors[position])[position]
        operator, matrix = operator + term, matrix + weight * functools.reduce(np.kron, factors)
    size, shifted = np.abs(matrix).max(), matrix - 0.3j * np.eye(32)
    assert_matches(operator, matrix, atol=1e-12 * size, rtol=0)
    companion = nhtn.Hermitianize(operator).mpo(0.3j).to_dense()
    assert_allclose(companion, shifted.conj().T @ shifted, atol=1e-11 * (1 + size) ** 2, rtol=0)


@pytest.mark.parametrize("seed", [394, 509, 803, 880, 1141])
def test_products_on_one_site_that_cancel_to_rounding(seed):
    rng, chain = np.random.default_rng(seed), nhtn.Chain(nhtn.Spin(1), 3)
    (a, x), (b, y) = random_operator(rng, chain), random_operator(rng, chain)
    assert_matches(a * b - b / 2, x @ y - y / 2, atol=1e-10)


def test_canonical_commutators():
    chain = nhtn.Chain([nhtn.SpinfulFermion(), nhtn.Spin(1.5), nhtn.Fermion()])
    modes = [chain.op("c_up")[0], chain.op("c_down")[0], chain.op("c")[2]]
    for i, a in enumerate(modes):
        for j, b in enumerate(modes):
            assert_matches(a * b.dag() + b.dag() * a, np.eye(32) * (i == j))
            assert_matches(a * b + b * a, np.zeros((32, 32)))
    sx, sy, sz = (chain.op(name)[1] for name in ("sx", "sy", "sz"))
    assert_matches(sx * sy - sy * sx, 1j * sz.to_dense())
    assert_matches(sx**2 + sy**2 + sz**2, 3.75 * np.eye(32))


def test_conventions():
    assert_allclose(nhtn.Chain(nhtn.Fermion(), 2).op("n")[0].to_dense().diagonal(), [0, 0, 1, 1])
    assert_allclose(nhtn.Chain(nhtn.Spin(1), 1).op("sz")[0].to_dense().diagonal(), [1, 0, -1])
    chain = nhtn.Chain(nhtn.Fermion(), 2)
    assert_matches(chain.op([[0, 1], [0, 0]])[1], np.kron(np.diag([1, -1]), np.eye(2, k=1)))


def test_numpy_scalars_on_either_side():
    n = nhtn.Chain(nhtn.Fermion(), np.int64(2)).op("n")[np.int32(-1)]
    operator = np.float32(2) * n + np.int64(1) - (np.complex128(1j) - n) / np.array(2.0) + n ** np.int8(0)
    assert_matches(operator, np.diag([2 - 0.5j, 4.5 - 0.5j] * 2))


@pytest.mark.parametrize("g", [12, 40])
def test_weak_hops_survive_beside_strong_ones(g):
    chain = nhtn.Chain(nhtn.Fermion(), 6)
    c = [kronecker(chain, "c", i) for i in range(6)]
    hops = sum(np.exp(g) * c[(i + 1) % 6].T @ c[i] + np.exp(-g) * c[i].T @ c[(i + 1) % 6] for i in range(6))
    assert_matches(1e9 - nhtn.models.hatano_nelson(6, g, periodic=True), 1e9 * np.eye(64) + hops, rtol=1e-12, atol=0)


@pytest.mark.parametrize("cells", [3, 40])
def test_bond_of_the_ssh_chain(cells):
    assert nhtn.models.ssh(cells, 1.8, 1.3).to_mpo().max_bond() == 4
    assert nhtn.models.ssh(cells, 1.8, 1.3, U=2).to_mpo().max_bond() == 5


def test_real_operators_stay_real():
    mpo = nhtn.models.xxz(6, 0.5).to_mpo()
    assert (mpo.dtype, mpo.max_bond()) == ("float64", 5)


def test_long_range_hopping_is_compact():
    c = nhtn.Chain(nhtn.Fermion(), 30).op("c")
    pairs = [(i, j) for i in range(30) for j in range(30)]
    assert sum(0.7 ** abs(i - j) * c[i].dag() * c[j] for i, j in pairs).to_mpo().max_bond() == 4
    weights = np.random.default_rng(0).normal(size=(30, 30))
    assert sum(weights[i, j] * c[i].dag() * c[j] for i, j in pairs).to_mpo().max_bond() == 32


def test_long_products_stay_small():
    chain = nhtn.Chain(nhtn.Spin(0.5), 40)
    assert np.prod([0.5 - z for z in chain.op("sz")]).to_mpo().max_bond() == 3
    assert np.prod(list(chain.op("sx"))).to_mpo().max_bond() == 3


def test_deep_and_repeated_sums():
    n = nhtn.Chain(nhtn.Fermion(), 1).op("n")[0]
    total = sum(n for _ in range(100_000))
    assert_matches(pickle.loads(pickle.dumps(total)), np.diag([0, 100_000]))
    for _ in range(60):
        n = n + n
    assert_matches(copy.deepcopy(n), np.diag([0, 2.0**60]))


def test_the_operators_of_all_sites_pickle():
    n = pickle.loads(pickle.dumps(nhtn.Chain([nhtn.Spin(), nhtn.Fermion()]).op("n")))
    assert_matches(n[1], np.diag([0, 1, 0, 1]))


def test_operands_are_unchanged():
    matrix = np.diag([1.0, 2.0])
    a = nhtn.Chain(nhtn.Site(2), 1).op(matrix)[0]
    b = a
    b += a
    b *= 3
    matrix[0, 0] = 7
    assert_matches(a, np.diag([1, 2]))


def test_summary_names_terms_and_escapes_labels():
    assert "2.45 c[0]† c[1]" in repr(nhtn.models.ssh(2, 1.8, 1.3))
    operator = nhtn.Chain(nhtn.Site(2, operators={"<x>": np.eye(2, k=1)}), 2).op("<x>")[0]
    assert "&lt;x&gt;[0]" in operator._repr_html_()


CHAIN = nhtn.Chain(nhtn.Fermion(), 40)


@pytest.mark.parametrize(
    ("action", "error", "words"),
    [
        (lambda: CHAIN.op("sz"), ValueError, "unknown operator 'sz'.*c, n"),
        (lambda: CHAIN.op(np.eye(3)), ValueError, r"shape \(2, 2\), not \(3, 3\)"),
        (lambda: CHAIN.op([[np.nan, 0], [0, 1]]), ValueError, "NaN"),
        (lambda: CHAIN.op("n")[40], IndexError, "site 40 is out of range"),
        (lambda: CHAIN.op("n")[0] + nhtn.Chain(nhtn.Fermion(), 3).op("n")[0], ValueError, "different chains"),
        (lambda: np.nan * CHAIN.op("n")[0], ValueError, "finite"),
        (lambda: CHAIN.op("n")[0] + np.inf, ValueError, "finite"),
        (lambda: 1e200 * CHAIN.op("n")[0] * 1e200, ValueError, "overflow"),
        (lambda: CHAIN.op("n")[0] ** -1, ValueError, "power"),
        (lambda: CHAIN.op("n")[0].to_dense(), MemoryError, "memory"),
        (lambda: CHAIN.op("n")[0].to_sparse(), MemoryError, "memory"),
        (lambda: nhtn.Chain([nhtn.Fermion(), nhtn.Spin()]).op("n")[1], ValueError, "site 1: unknown operator"),
        (lambda: nhtn.Chain(nhtn.Fermion, 3), TypeError, "made of sites"),
        (lambda: nhtn.Chain(nhtn.Fermion(), 0), ValueError, "at least 1"),
        (lambda: nhtn.Spin(0.3), ValueError, "multiple of 1/2"),
        (lambda: nhtn.Site(2, charges=[0.5, -0.5]), ValueError, "integers"),
        (lambda: nhtn.Site(3, charges=[0, 1]), ValueError, "each of the 3"),
    ],
)
def test_bad_input(action, error, words):
    with pytest.raises(error, match=words):
        action()
