"""Charges, and MPOs that come from quimb."""

import numpy as np
import pytest
import quimb.tensor as qtn
from numpy.testing import assert_allclose

import nhtn
from nhtn.operators.exchange import to_quimb
from nhtn.operators.hamiltonian import Hamiltonian
from nhtn.operators.sector import Sector
from nhtn.operators.symmetry import hidden_symmetry

SPINS = nhtn.Chain(nhtn.Spin(0.5), 7)


def compressed(operator):
    mpo = operator.to_mpo()
    mpo.compress(cutoff=1e-26)
    return mpo


@pytest.mark.parametrize(
    ("mpo", "charge", "chain", "bond"),
    [
        (qtn.MPO_ham_heis(7), 1, SPINS, 5),
        (3j * qtn.MPO_ham_heis(7) + qtn.MPO_identity(7), 1, SPINS, 5),
        (qtn.MPO_ham_ising(7, bx=0.3), None, None, 3),
        (qtn.MPO_rand(6, 3, dtype=complex, seed=1), None, None, 10),
        (compressed(nhtn.models.hatano_nelson(7, 0.5, 1 + 1j, periodic=True) + 100), 3, None, 8),
        (compressed(nhtn.models.hubbard(4, 2j, 0.3)), (1, 2), None, 6),
        (nhtn.models.yang_lee(1, 1, 0.5).to_mpo(), None, None, 2),
    ],
)
def test_quimb_mpos_keep_their_matrix(mpo, charge, chain, bond):
    parsed = Hamiltonian.of(mpo, charge, chain)
    assert_allclose(to_quimb(parsed.mpo, None).to_dense(), mpo.to_dense(), atol=1e-11)
    assert parsed.mpo.max_bond <= bond


def in_single_precision(operator):
    """Rounded after the SVDs, which spares the tests quimb's compiling them for two more types."""
    mpo = compressed(operator)
    return mpo.astype("complex64" if "complex" in mpo.dtype else "float32")


@pytest.mark.parametrize(
    ("H", "charge"),
    [
        (nhtn.models.xxz(3, 1), 1),
        (nhtn.models.xxz(60, 0.7), 0),
        (nhtn.models.hatano_nelson(30, 0.5, 1 + 1j, periodic=True), 15),
        (nhtn.models.hubbard(6, 8, 0.1) + 100, (3, 3)),
        (nhtn.models.kitaev(20, 0.5, 1), {"parity": 0}),
    ],
)
def test_single_precision_hides_no_symmetry(H, charge):
    exact, mpo = Hamiltonian.of(H, charge).mpo, in_single_precision(H)
    for parsed in Hamiltonian.of(mpo, charge).mpo, Hamiltonian.of(mpo).mpo:
        assert (parsed - exact).spread().norm() < 2e-5 * exact.spread().norm()
        assert (parsed.max_bond, parsed.is_hermitian()) == (exact.max_bond, exact.is_hermitian())
        assert hidden_symmetry(parsed, H.chain.sites)


def test_what_breaks_the_charge_above_the_noise_is_refused():
    H, x = nhtn.models.xxz(7, 1), SPINS.op("sx")
    for flaw in x[3], x[3] * x[4]:
        for mpo in in_single_precision(H + 1e-4 * flaw), compressed(H + 1e-10 * flaw):
            with pytest.raises(ValueError, match="does not conserve"):
                Hamiltonian.of(mpo, 1)


def test_the_exponent_of_an_mpo_counts():
    mpo = nhtn.models.ssh(2, 1, 0.5).to_mpo()
    dense = mpo.to_dense()
    mpo.equalize_norms_(1.0)
    assert_allclose(to_quimb(Hamiltonian.of(mpo).mpo, None).to_dense(), dense, atol=1e-13)


def test_sector_dimensions():
    assert Sector([nhtn.SpinfulFermion()] * 6, (2, 3)).dimension(10**9) == 15 * 20
    assert Sector([nhtn.Fermion()] * 500, 250).dimension(10) == 10
    assert Sector([nhtn.Boson(2)] * 3, None).dimension(100) == 27


def test_the_term_that_breaks_the_charge_is_named():
    with pytest.raises(ValueError, match=r"does not conserve.*0.001 sx\[4\] changes"):
        Hamiltonian.of(nhtn.models.xxz(7, 0.5) + 1e-3 * SPINS.op("sx")[4], 1)
    c = nhtn.Chain(nhtn.Fermion(), 6).op("c")
    with pytest.raises(ValueError, match=r"term 2 c\[2\] c\[3\] changes"):
        Hamiltonian.of(nhtn.models.hatano_nelson(6, 0.1) + 2 * c[2] * c[3], 3)


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ((nhtn.models.xxz(4, 1), 1), ValueError, "unreachable"),
        ((nhtn.models.ssh(2, 1, 1), 5), ValueError, "unreachable"),
        ((nhtn.models.ssh(2, 1, 1), 10**30), ValueError, "unreachable"),
        ((nhtn.models.ssh(2, 1, 1), 1.5), TypeError, "integer"),
        ((nhtn.models.hubbard(2, 1), 2), ValueError, "2 components"),
        ((nhtn.Chain(nhtn.Site(2), 2).op(np.eye(2))[0], 0), ValueError, "sites have none"),
        ((qtn.MPO_ham_heis(4, cyclic=True),), ValueError, "cyclic"),
        ((qtn.MPO_ham_heis(4), 0), ValueError, "chain="),
        ((qtn.MPO_ham_heis(4), 0, SPINS), ValueError, "do not match"),
        ((qtn.MPO_ham_ising(7, bx=1), 1, SPINS), ValueError, "does not conserve"),
        ((np.eye(4),), TypeError, "operator or a quimb"),
    ],
)
def test_bad_input(arguments, error, words):
    with pytest.raises(error, match=words):
        Hamiltonian.of(*arguments)
