import driven_models
import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose
from references import has_charge, with_fields

import nhtn
from nhtn import models, thermal_state

each_method = pytest.mark.parametrize("method", ["mps", "exact"])
CHAINS = {
    "skin effect": (with_fields(models.hatano_nelson(5, 0.6, 1 - 0.3j), "n") + 2j, None, "c"),
    "canonical": (models.hubbard(3, 2, 0.3), (2, 1), "c_up"),
    "no charge": (models.yang_lee(5, 1.2, 0.1) + 0.3 * models.xxz(5, 0), None, "sm"),
    "Hermitian ring": (models.xxz(5, 0.7, periodic=True) + 3, None, "sm"),
    "one site": (models.yang_lee(1, 0.8, 0.3), None, "sm"),
}


def gibbs(H, beta, charge=None):
    rho = scipy.linalg.expm(-beta * H.to_dense()) * (1 if charge is None else has_charge(H.chain.sites, charge))
    return rho / rho.trace(), rho.trace()


@each_method
@pytest.mark.parametrize("name", CHAINS)
@pytest.mark.parametrize("beta", [0, 1.1, -0.3])
def test_against_expm(name, beta, method):
    H, charge, ladder = CHAINS[name]
    rho, (wanted, partition), a = (
        thermal_state(H, beta, charge, method=method),
        gibbs(H, beta, charge),
        H.chain.op(ladder),
    )
    ops = [a[0].dag() * a[0], a[-1].dag() * a[0], H]
    values, errors = rho.expect(ops, error=True)
    assert (rho.converged, rho.method, rho.beta) == (True, method, beta)
    assert (np.abs(values - [np.trace(op.to_dense() @ wanted) for op in ops]) <= 10 * errors + 1e-12).all()
    assert_allclose(rho.to_mpo().to_dense(), wanted, atol=1e-5)
    assert np.exp(rho.log_partition) == pytest.approx(partition, rel=3e-5)
    assert isinstance(rho.log_partition, float) == (rho.expect(ops[0]).dtype == float) == (name == "Hermitian ring")


def test_a_steep_skin_effect_on_a_longer_chain():
    H = models.hatano_nelson(24, 1.5)
    n, rho = H.chain.op("n"), thermal_state(H + 0.4 * sum(H.chain.op("n")), 1, tol=1e-5)
    filled = np.linalg.inv(np.eye(24) + scipy.linalg.expm(0.4 * np.eye(24) - np.eye(24, k=1) - np.eye(24, k=-1)))
    assert_allclose(rho.expect(n), filled.diagonal(), atol=3e-5)


def test_too_small_a_bond_is_named_and_has_an_error_bar():
    H, beta, densities, _ = driven_models.thermal(0)
    with pytest.warns(nhtn.ConvergenceWarning, match="raise max_bond=6"):
        rho = thermal_state(H, beta, max_bond=6)
    assert np.abs(rho.expect(H.chain.op("n")) - densities).max() < 10 * rho.error < 1


@each_method
@pytest.mark.parametrize("name", ["skin effect", "Hermitian ring"])
def test_it_has_a_response(name, method):
    H, _, ladder = CHAINS[name]
    a, matrix, wanted, times = H.chain.op(ladder), H.to_dense(), gibbs(H, 0.8)[0], [0, 0.6]
    rho, (A, B) = thermal_state(H, 0.8, tol=1e-3, method=method), (x.to_dense() for x in (a[3], a[1].dag()))
    steps = [[scipy.linalg.expm(sign * t * matrix) for sign in (1j, -1j)] for t in times]
    curve = nhtn.correlation(rho, a[3], a[1].dag(), times, tol=1e-5, method=method)
    assert_allclose(curve.values, [np.trace(wanted @ back @ A @ forth @ B) for back, forth in steps], atol=3e-5)
    green = scipy.linalg.solve_sylvester((1 + 2j) * np.eye(32) + 1j * matrix, -1j * matrix, B @ wanted)
    assert nhtn.greens_function(rho, a[3], a[1].dag(), 1 + 2j, 1e-5, method=method).values == pytest.approx(
        [np.trace(A @ green)], abs=3e-5
    )


def test_it_is_a_start_for_a_quench_or_a_bath():
    H = models.xxz(4, 0.5)
    rho, first, sz = thermal_state(H, 1), gibbs(H, 1)[0], H.chain.op("sz")
    step = scipy.linalg.expm(-1j * (H + 2 * sz[0]).to_dense())
    assert_allclose(nhtn.evolve(H + 2 * sz[0], rho, [1]).state.to_dense(), step @ first @ step.conj().T, atol=1e-9)
    L = nhtn.Lindbladian(H, [H.chain.op("sm")[0]])
    wanted = scipy.linalg.expm(L.to_sparse().toarray()) @ first.ravel()
    assert_allclose(np.ravel(nhtn.evolve(L, rho, [1], method="mps").state.to_dense()), wanted, atol=3e-6)


@each_method
@pytest.mark.parametrize("as_mpo", [False, True])
def test_a_checkpoint_cools_further_and_a_file_keeps_the_generator(as_mpo, method, tmp_path):
    H, path = CHAINS["skin effect"][0], tmp_path / "run.h5"
    given, n = H.to_mpo() if as_mpo else H, H.chain.op("n")
    warm, cold = (thermal_state(given, beta, method=method, checkpoint=path) for beta in (0.3, 0.6))
    assert cold.history[: len(warm.history)] == warm.history
    assert cold.history[len(warm.history)].time > 0.3
    assert thermal_state(given, 0.6, method=method, checkpoint=path).history == cold.history
    cold.save(tmp_path / "rho.h5")
    loaded = nhtn.load(tmp_path / "rho.h5")
    assert repr(loaded) == repr(cold)
    assert_allclose(loaded.reduced(range(5)), gibbs(H, 0.6)[0], atol=1e-5)
    assert_allclose(*(nhtn.correlation(x, n, n[0], 0.3, tol=1e-4).values for x in (loaded, cold)))
    for arguments, words in ((given, 0.1), "beta"), ((2 * given, 1), "H"):
        with pytest.raises(ValueError, match=f"{words} differs"):
            thermal_state(*arguments, checkpoint=path)


@pytest.mark.parametrize(("beta", "message"), [(np.inf, "beta must be finite"), (1j, "beta must be real")])
def test_bad_input_is_refused_by_name(beta, message):
    with pytest.raises(ValueError, match=message):
        thermal_state(models.xxz(4, 1), beta)
