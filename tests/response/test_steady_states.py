"""The response of steady states, against QuTiP, dense algebra and closed forms."""

import dense_response
import numpy as np
import pytest
import qutip
import response_models
from numpy.testing import assert_allclose
from references import SITES, random_lindbladian

import nhtn
from nhtn import Lindbladian, correlation, greens_function, steady_state

each_method = pytest.mark.parametrize("method", ["mps", "exact"])
TIMES, FREQUENCIES = np.array([0, 0.4, 1.5]), np.array([-1.5, 0, 0.7])


def qobj(op):
    return qutip.Qobj(op.to_dense())


@each_method
@pytest.mark.parametrize(("kind", "seed"), [("spin", 0), ("spin", 2), ("boson", 1), ("clock", 0)])
def test_against_qutip(kind, seed, method):
    L = random_lindbladian(kind, seed, length=3)
    a, z = L.chain.op(SITES[kind][2][0]), L.chain.op(SITES[kind][3])
    rho, H, jumps = steady_state(L, method=method), qobj(L.H), [*map(qobj, L.jumps)]
    options = {"options": {"atol": 1e-11, "rtol": 1e-10}}

    two = qutip.correlation_2op_1t(H, None, TIMES, jumps, qobj(a[2].dag() + z[0]), qobj(a[1] + z[1]), **options)
    assert_allclose(correlation(rho, a[2].dag() + z[0], a[1] + z[1], TIMES, method=method).values, two, atol=3e-6)
    three = qutip.correlation_3op_1t(H, None, TIMES, jumps, qobj(a[0].dag()), qobj(z[2]), qobj(a[1]), **options)
    assert_allclose(correlation(rho, z[2], a[1], TIMES, a[0].dag(), method=method).values, three, atol=3e-6)
    spectrum = qutip.spectrum(H, FREQUENCIES, jumps, qobj(a[1].dag()), qobj(a[1]), solver="pi")
    green = greens_function(rho, a[1].dag(), a[1], 1j * FREQUENCIES, method=method)
    assert_allclose(2 * green.values.real, spectrum, atol=6e-6)


@each_method
@pytest.mark.parametrize(("kind", "seed"), [("fermion", 0), ("fermion", 1), ("fermion", 2), ("spinful", 1)])
def test_fermions_against_dense_algebra(kind, seed, method):
    """The last seed has a term of H that is odd, and so no signs."""
    L = random_lindbladian(kind, seed)
    c, n, known = L.chain.op(SITES[kind][2][0]), L.chain.op("n"), dense_response.Steady(L)
    rho, A, B, points = steady_state(L, method=method), [*c, *n], c[1].dag() + n[0], [0, -0.3 + 0.2j]
    for C in None, c[0] + 0.5j * n[1]:
        assert_allclose(
            correlation(rho, A, B, TIMES, C, method=method).values, known.correlation(A, B, TIMES, C), atol=3e-6
        )
    assert_allclose(
        greens_function(rho, A, B, points, method=method).values, known.greens_function(A, B, points), atol=3e-6
    )


@each_method
def test_one_fermion_decays_at_half_the_sum_of_its_rates(method):
    """Without the sign of an odd jump, the other site's bath would damp it too."""
    c = nhtn.Chain(nhtn.Fermion(), 2).op("c")
    L = Lindbladian(0.9 * c[1].dag() * c[1], [c[0], c[0].dag(), 0.6 * c[1], 0.8 * c[1].dag()])
    curve = correlation(steady_state(L), c[1], c[1].dag(), TIMES, method=method)
    assert_allclose(curve.values, 0.36 * np.exp(-(0.9j + 0.5) * TIMES), atol=1e-6)


@each_method
def test_a_source_may_leave_the_sector_of_a_strong_symmetry(method):
    H = nhtn.models.hatano_nelson(4, 0, V=1)
    c, n = H.chain.op("c"), H.chain.op("n")
    L, known = Lindbladian(H, n), dense_response.Steady(Lindbladian(H, [c[0], *n]))
    known.matrix, known.rho = L.to_sparse().toarray(), np.diag(sum(n).to_dense().diagonal() == 2) / 6
    rho = steady_state(L, charge=2, method=method)
    for A, B, C in (c, c[1].dag(), None), (n, c[1], c[2].dag()), ([x.dag() for x in c], n[0], c[1]):
        assert_allclose(
            correlation(rho, A, B, TIMES, C, method=method).values, known.correlation(A, B, TIMES, C), atol=3e-6
        )


@pytest.mark.parametrize("limits", [{"tol": 1e-2}, {"max_sweeps": 1}, {"max_bond": 2, "method": "exact"}])
@pytest.mark.parametrize("charge", [None, {"N": 2}])
@pytest.mark.filterwarnings("ignore::nhtn.ConvergenceWarning")
def test_a_rough_steady_state_is_refined(limits, charge):
    H = nhtn.models.hatano_nelson(4, 0, V=1)
    c, n = H.chain.op("c"), H.chain.op("n")
    L = Lindbladian(H, [c[1].dag() * c[0], 0.5 * n[2], c[3].dag() * c[2], *([] if charge else [c[3], c[0].dag()])])
    wanted = correlation(steady_state(L, charge), n, n[1], TIMES).values
    curve = correlation(steady_state(L, charge, **{"method": "mps"} | limits), n, n[1], TIMES, method="mps")
    assert curve.converged
    assert_allclose(curve.values, wanted, atol=3e-6)


def test_a_line_comes_from_one_evolution():
    L = random_lindbladian("spin", 2, length=3)
    sm, points = L.chain.op("sm"), 1j * np.linspace(-4, 4, 161)
    curve = greens_function(steady_state(L), sm, sm[1].dag(), points, 1e-3, method="mps")
    assert {record.stage for record in curve.history} == {"time"}
    assert (
        dense_response.errors(curve, dense_response.Steady(L).greens_function(sm, sm[1].dag(), points))
        < 3 * curve.error
    ).all()


@pytest.mark.parametrize("shift", [0, -0.002])
@pytest.mark.parametrize("steps", [0, 8])
def test_a_narrow_line_of_little_weight_is_not_missed(shift, steps, monkeypatch):
    """A driven atom is rarely shelved, but for a long time. Neither a transform nor solves may miss that."""
    monkeypatch.setattr("nhtn.response.transforming._STEPS_PER_SOLVE", steps)
    chain = nhtn.Chain(nhtn.Site(3), 2)
    lower, shelve, release = (chain.op(np.outer(np.eye(3)[i], np.eye(3)[j])) for i, j in ((0, 1), (2, 1), (0, 2)))
    half = sum(lower) + 0.3 * lower[0].dag() * lower[1]
    L = Lindbladian(
        half + half.dag(), [*(2 * x for x in lower), *(1e-3 * x for x in shelve), *(0.03 * x for x in release)]
    )
    A, points = [x.dag() for x in lower], 1j * (np.linspace(-6, 5, 221) + shift)
    curve = greens_function(steady_state(L), A, lower[0], points, 1e-3, method="mps")
    assert dense_response.errors(curve, dense_response.Steady(L).greens_function(A, lower[0], points)).max() < 3e-3


def test_a_cavity_of_many_photons():
    """A thermal field has g2 = 1 + exp(−κt), and a Lorentzian line."""
    (b,) = nhtn.Chain(nhtn.Boson(70), 1).op("b")
    rho = steady_state(Lindbladian(1.3 * b.dag() * b, [3**0.5 * b, 2**0.5 * b.dag()]))
    assert_allclose(correlation(rho, b.dag() * b, b, TIMES, b.dag()).values, 4 * (1 + np.exp(-TIMES)), atol=1e-6)
    assert_allclose(
        greens_function(rho, b.dag(), b, 1j * FREQUENCIES).values, 2 / (1j * (FREQUENCIES - 1.3) + 0.5), atol=1e-6
    )


def test_the_limit_of_a_start_keeps_its_conserved_values():
    chain = nhtn.Chain(nhtn.Spin(0.5), 2)
    L, sz = Lindbladian(0.6 * sum(chain.op("sx")), [sum(chain.op("sm"))]), chain.op("sz")
    rho = steady_state(L, start=nhtn.product_state(chain, [0, 1]))
    assert correlation(rho, sz[0], sz[1], 0).values[0] == pytest.approx(rho.expect(sz[0] * sz[1]), abs=1e-9)


def test_a_bond_that_is_too_small_is_named_and_has_an_error_bar():
    asked = response_models.open_spins(0)
    with pytest.warns(nhtn.ConvergenceWarning, match="raise max_bond=4"):
        curve = correlation(asked.state, asked.A, asked.B, asked.times, asked.C, method="mps", max_bond=4)
    errors = dense_response.errors(curve, asked.in_time())
    assert (errors < 10 * curve.error).all()
    assert curve.error.max() < 100 * errors.max()
