import numpy as np
import pytest
from references import assert_solved

import nhtn
from nhtn.operators.hamiltonian import Hamiltonian
from nhtn.transforms.approximations import Approximations


def power_law(length, weak=0.0):
    chain = nhtn.Chain(nhtn.Fermion(), length)
    c, pairs = chain.op("c"), [(i, j) for j in range(length) for i in range(j)]
    H = sum(-((1 + 0.2j) * c[i].dag() * c[j] + 0.9 * c[j].dag() * c[i]) / (j - i) ** 3 for i, j in pairs)
    return (
        H + weak * c[0].dag() * c[-1] + sum((np.cos(2.4 * i) - 0.3j * (i % 3)) * n for i, n in enumerate(chain.op("n")))
    )


@pytest.mark.parametrize("charge", [None, 2])
def test_each_error_bounds_what_is_left_out(charge):
    H = power_law(24)
    parsed = Hamiltonian.of(H, charge)
    approximations, single = Approximations(parsed.mpo.centred(), parsed.sector), np.eye(24, dtype=int)

    def one_particle_matrix(mpo):
        arrays = mpo.to_open_chain()
        rows = np.ones((24, 24, 1, 1))
        for array, occupied in zip(arrays, single):
            rows = rows @ array.transpose(1, 2, 0, 3)[occupied[:, None], occupied]
        return rows[..., 0, 0]

    exact = one_particle_matrix(parsed.mpo)
    for found in approximations.rough, approximations.within(1e-3):
        assert found.mpo.max_bond < 0.7 * parsed.mpo.max_bond
        # For free fermions, the largest change of a many-body vector is the sum of these singular values.
        assert 0 < np.linalg.norm(one_particle_matrix(found.mpo) - exact, "nuc") < found.error
    assert approximations.within(1e-15) is approximations.exact


def test_fine_approximations_keep_their_digits_and_stay_sparse():
    parsed = Hamiltonian.of(power_law(60), 2)
    approximations = Approximations(parsed.mpo.centred(), parsed.sector)
    assert approximations.within(1e-9).error > 0
    short = approximations.within(1e-4).mpo
    # Dense, the two kinds of channel would have max_bond² entries between them.
    assert max(map(np.count_nonzero, short.arrays)) < short.max_bond**2 / 2


@pytest.mark.parametrize("weak", [0, 3e-5])
def test_a_weak_coupling_among_long_range_ones_still_counts(weak):
    H = power_law(22, weak)
    result = nhtn.ground_state(H, charge=4, tol=1e-10, vectors="none")
    assert result.search == "confirmed"
    assert_solved(result, nhtn.exact.free_fermions(H, charge=4).energy, 1e-10)


def test_the_residual_is_never_understated():
    H = power_law(22)
    result = nhtn.ground_state(H, charge=4, tol=1e-3, state_tol=0.1)
    assert 0.999 <= result.residual / abs((H @ result.state - result.energy * result.state).norm()) < 2


def test_parts_of_the_rough_operator_are_exact_and_have_no_spare_channels():
    chain, pairs = nhtn.Chain(nhtn.Fermion(), 30), [(i, j) for j in range(30) for i in range(j)]
    c, n = chain.op("c"), chain.op("n")
    H = sum((1j * c[i].dag() * c[j] - 1j * c[j].dag() * c[i] + (1 + 2j) * n[i] * n[j]) / (j - i) ** 3 for i, j in pairs)
    parsed = Hamiltonian.of(H, 3)
    approximations = Approximations(parsed.mpo.centred(), parsed.sector)
    rough, even, odd = approximations.rough.mpo, *(approximations.rough_part(0.5, sign) for sign in (0.5, -0.5))
    assert (
        (even + odd - rough).norm() < 1e-10 and (even - even.dag()).norm() < 1e-10 and (odd + odd.dag()).norm() < 1e-10
    )
    # The hops are Hermitian, and have two thirds of the inner channels.
    assert even.max_bond - 2 == rough.max_bond - 2 == 3 * (odd.max_bond - 2)
