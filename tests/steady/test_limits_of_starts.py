import blind_spots
import numpy as np
import pytest
import quimb.tensor as qtn
import qutip
from numpy.testing import assert_allclose
from references import in_qutip, random_lindbladian

import nhtn
from nhtn import ConvergenceWarning, Lindbladian, steady_state

each_method = pytest.mark.parametrize("method", ["mps", "exact"])


def late(L, start, time):
    ket = qutip.Qobj(np.asarray(start.to_dense())).unit()
    return qutip.vector_to_operator((time * in_qutip(L).to("dense")).expm() * qutip.operator_to_vector(ket.proj()))


def collective_decay(length, rng):
    """It conserves the total spin, and its drive has a random phase."""
    lower = sum(nhtn.Chain(nhtn.Spin(), length).op("sm"))
    half = np.exp(6j * rng.random()) * lower + 0.2 * lower.dag() * lower
    return Lindbladian(half + half.dag(), [lower])


@each_method
@pytest.mark.parametrize("seed", range(2))
def test_a_random_state_ends_where_qutip_takes_it(method, seed):
    L = collective_decay(2 + seed, np.random.default_rng(seed))
    start = qtn.MPS_rand_state(len(L.chain), 2, dtype=complex, seed=seed)
    rho = steady_state(L, start=start, method=method)
    assert rho.converged and rho.method == method
    assert_allclose(rho.to_mpo().to_dense(), late(L, start, 1e4).full(), atol=1e-6)


@each_method
def test_a_free_charge_keeps_the_weights_of_the_start(method):
    H = nhtn.models.hatano_nelson(5, 0, V=1)
    n = H.chain.op("n")
    start = nhtn.product_state(H.chain, [1, 0, 0, 0, 0]) + 2 * nhtn.product_state(H.chain, [1, 1, 0, 1, 0])
    rho = steady_state(Lindbladian(H, n), tol=1e-4, start=start, method=method)
    assert rho.converged
    assert_allclose(rho.expect([*n, sum(n) ** 2 / 25]), [*[13 / 25] * 5, 37 / 125], atol=1e-4)


@each_method
def test_any_start_ends_in_a_unique_steady_state(method):
    L = random_lindbladian("fermion", 1)
    rho = steady_state(L, start=nhtn.product_state(L.chain, [1] * len(L.chain)), method=method)
    assert rho.converged
    assert_allclose(rho.to_mpo().to_dense(), qutip.steadystate(in_qutip(L)).full(), atol=1e-6)


@pytest.mark.parametrize("rate", [1e-3, 1e-5])
def test_a_plateau_is_not_taken_for_the_end(rate):
    H = nhtn.models.hatano_nelson(3, 0)
    L = Lindbladian(H, [*H.chain.op("n"), rate**0.5 * H.chain.op("c")[0]])
    start = nhtn.product_state(H.chain, [1, 1, 0])
    with pytest.warns(ConvergenceWarning, match="not come to rest"):
        assert steady_state(L, tol=1e-2, start=start, method="mps").error >= 1
    rho = steady_state(L, start=start)
    assert rho.converged and rho.expect(sum(H.chain.op("n"))) == pytest.approx(0, abs=1e-6)


def test_an_oscillation_is_averaged_by_the_matrix_and_flagged_by_sweeps():
    chain = nhtn.Chain(nhtn.Spin(), 2)
    L = Lindbladian(chain.op("sx")[0] + chain.op("sz")[0], [chain.op("sm")[1]])
    start = nhtn.product_state(chain, [0, 0])
    assert steady_state(L, start=start).expect(chain.op("sz")) == pytest.approx([0.25, -0.5])
    with pytest.warns(ConvergenceWarning, match="may oscillate"):
        steady_state(L, start=start, method="mps")


def test_a_bond_too_small_for_the_conserved_reflection_is_flagged():
    L = blind_spots.several(1, length=5).L
    start, sz = nhtn.product_state(L.chain, [0, 1, 1, 0, 0]), L.chain.op("sz")
    with pytest.warns(ConvergenceWarning, match="raise max_bond"):
        rho = steady_state(L, start=start, method="mps", max_bond=4)
    assert 1e-6 < np.abs(rho.expect(sz) - steady_state(L, start=start).expect(sz)).max() <= rho.error


@each_method
def test_a_checkpoint_resumes_only_from_its_own_start(method, tmp_path):
    L, path = collective_decay(2, np.random.default_rng(0)), tmp_path / "run.h5"
    start, other = (nhtn.product_state(L.chain, x) for x in ([0, 1], [1, 0]))
    whole = steady_state(L, start=start, method=method)
    if method == "mps":
        with pytest.warns(ConvergenceWarning, match="used up"):
            steady_state(L, start=start, method=method, checkpoint=path, max_sweeps=len(whole.history) * 3 // 4)
    resumed = steady_state(L, start=start, method=method, checkpoint=path)
    assert len(resumed.history) == len(whole.history)
    assert_allclose(resumed.to_mpo().to_dense(), whole.to_mpo().to_dense(), atol=1e-9)
    for given in other, None:
        with pytest.raises(ValueError, match="the start differs"):
            steady_state(L, start=given, method=method, checkpoint=path)


def test_bad_starts_are_refused_by_name():
    L = collective_decay(2, np.random.default_rng(0))
    start = nhtn.product_state(L.chain, [0, 1])
    with pytest.raises(ValueError, match="not both"):
        steady_state(L, start=start, p0=start)
    with pytest.raises(TypeError, match="start must be"):
        steady_state(L, start=[0, 1])
    with pytest.raises(ValueError, match="no density matrix"):
        steady_state(L, start=(1 + 4 * L.chain.op("sz")[0]).to_mpo())
