import functools

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose
from references import EVERY_SITE, allocating_at_most

import nhtn
from nhtn.operators.exchange import to_quimb
from nhtn.operators.hamiltonian import Hamiltonian
from nhtn.transforms.balance import balanced
from nhtn.transforms.frame import Frame


def frame_of(H, charge=None):
    parsed = Hamiltonian.of(H, charge)
    return Frame.of(parsed.mpo, parsed.sector).balanced(np.pi)


def gauged(matrix, gauge):
    logs = functools.reduce(np.add.outer, gauge).ravel()
    return matrix * np.exp(logs - logs[:, None])


@pytest.mark.parametrize("name", EVERY_SITE)
def test_it_is_a_similarity_of_least_norm(name):
    H = EVERY_SITE[name][0]
    mpo, gauge = balanced(Hamiltonian.of(H).mpo)
    matrix, edges = H.to_dense(), np.cumsum(mpo.dims)[:-1]
    assert_allclose(to_quimb(mpo, None).to_dense(), gauged(matrix, gauge), atol=1e-12)

    def norm(logs):
        return np.linalg.norm(gauged(matrix, np.split(logs, edges)))

    best = scipy.optimize.minimize(norm, np.zeros(sum(mpo.dims)), options={"maxiter": 12})
    assert norm(np.concatenate(gauge)) <= best.fun * (1 + 1e-6)


def test_site_dependent_asymmetry_is_removed(rng):
    c = nhtn.Chain(nhtn.Fermion(), 40).op("c")
    hops = enumerate(rng.uniform(-3, 9, 39))
    assert frame_of(
        sum(np.exp(g) * c[i + 1].dag() * c[i] + np.exp(-g) * c[i].dag() * c[i + 1] for i, g in hops)
    ).hermitian


def test_large_bosons_are_balanced_in_little_memory():
    with allocating_at_most(100):
        assert frame_of(nhtn.models.bose_hubbard(16, 1.0, g=0.3, n_max=60)).hermitian


@pytest.mark.parametrize("link", [1e-4, 1e-5, 1e-6, 1e-9])
@pytest.mark.parametrize(("length", "g"), [(36, 0.7), (20, -2), (100, 0.1)])
def test_a_weak_link_is_left_no_more_one_sided_than_it_was(length, g, link):
    c, cut = nhtn.Chain(nhtn.Fermion(), length).op("c"), length // 3
    hops = (np.exp(g) * c[i + 1].dag() * c[i] + np.exp(-g) * c[i].dag() * c[i + 1] for i in range(length - 1))
    H = sum((link if i == cut else 1) * hop for i, hop in enumerate(hops))
    left_over = g - np.diff([full - empty for empty, full in balanced(Hamiltonian.of(H).mpo)[1]])
    assert_allclose(np.delete(left_over, cut), 0, atol=1e-8)
    assert abs(left_over[cut]) < abs(g) + 0.1


def test_no_overflow():
    frame = frame_of(nhtn.models.hatano_nelson(150, 30, 1), 75)
    assert frame.hermitian
    assert frame.unit == pytest.approx(frame_of(nhtn.models.hatano_nelson(150, 0, 1), 75).unit)


def test_an_mpo_with_mixed_channels_is_balanced_too():
    mpo = nhtn.models.hatano_nelson(30, 0.8, 1).to_mpo()
    mpo.compress(cutoff=1e-26)
    mpo.chain = None
    frame = frame_of(mpo)
    assert (frame.mpo - frame.mpo.dag()).norm() < 1e-10


def test_a_uniform_ring_needs_no_gauge():
    assert frame_of(nhtn.models.hatano_nelson(10, 0.5, periodic=True)).gauge is None


def test_the_gauge_is_capped_at_an_exceptional_point():
    frame = frame_of(nhtn.models.ssh(6, 0.5, 1), 6)
    assert 1e-5 < (frame.mpo - frame.mpo.dag()).norm() < 0.1


@pytest.mark.parametrize("length", [2, 6, 20])
def test_site_states_that_no_term_moves_leave_the_gauge_finite(length):
    flip = nhtn.Chain(nhtn.Site(4), length).op(np.diag([0, 1, 0], k=1))
    H = sum(flip[i] * flip[i + 1].dag() + 0.25 * flip[i].dag() * flip[i + 1] for i in range(length - 1))
    assert frame_of(H).hermitian
