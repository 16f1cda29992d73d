import blind_spots
import numpy as np
import open_models
import pytest
import scipy.linalg
from numpy.testing import assert_allclose
from references import EVERY_SITE, vector

import nhtn
from nhtn import ConvergenceWarning, evolve, models, product_state

each_method = pytest.mark.parametrize("method", ["mps", "exact"])


def random_start(chain, seed):
    rng = np.random.default_rng(seed)
    return product_state(chain, [rng.integers(site.dim) for site in chain.sites])


def assert_follows_expm(H, start, times, method):
    """State, phase and norm."""
    run = evolve(H, start, times, {"H": H}, method=method)
    psi = start.state if isinstance(start, nhtn.Result) else nhtn.from_blocks(start)
    vectors = np.array([scipy.linalg.expm(-1j * t * H.to_dense()) @ vector(psi) for t in times])
    norms = np.linalg.norm(vectors, axis=1)
    assert run.converged and run.method == method
    assert_allclose(run.log_norm, np.log(norms), atol=1e-5)
    assert np.linalg.norm(vector(run.state) - vectors[-1] / norms[-1]) < 2e-5
    assert_allclose(run["H"], np.einsum("ti,ij,tj->t", vectors.conj(), H.to_dense(), vectors) / norms**2, atol=1e-4)
    return run


@pytest.mark.parametrize("kind", EVERY_SITE)
@each_method
def test_every_kind_of_site_against_expm(kind, method):
    H, _ = EVERY_SITE[kind]
    assert_follows_expm(H + (0.7 - 0.2j), random_start(H.chain, 1), [0, 0.4, 1.3], method)


@each_method
def test_a_quench_an_excitation_and_a_superposition(method):
    H, charge = EVERY_SITE["fermion"]
    before, c = nhtn.ground_state(models.hatano_nelson(8, 0.2), charge=charge), H.chain.op("c")
    assert_follows_expm(H, before, [1.0], method)
    assert assert_follows_expm(H, (2j * c[3]) @ before.state, [1.0], method)._space.sector.charge == (3,)
    assert assert_follows_expm(H, (c[3] + 1e-4) @ before.state, [1.0], method)._space.sector.charge is None


@pytest.mark.parametrize("length", [1, 2])
@each_method
def test_the_shortest_chains(length, method):
    H = models.yang_lee(length, 0.8, 0.3)
    assert_follows_expm(H, product_state(H.chain, [0] * length), [0.5, 7], method)


@each_method
def test_a_long_term_moves_a_product_state_from_the_first_step(method):
    chain = nhtn.Chain(nhtn.Fermion(), 20)
    hop = chain.op("c")[17].dag() * chain.op("c")[2]
    run = evolve(
        hop + hop.dag(),
        product_state(chain, np.eye(20, dtype=int)[2]),
        [1e-3, 1],
        {"n": chain.op("n")[17]},
        method=method,
    )
    assert_allclose(run["n"], np.sin(run.times) ** 2, rtol=1e-5)


@each_method
def test_the_norm_never_overflows_and_a_stiff_term_does_no_harm(method):
    H = models.xxz(6, 1)
    sz = H.chain.op("sz")
    run = evolve(
        H + 300j * sum(sz) + 200j * sz[0], product_state(H.chain, [0, 1, 0, 1, 0, 0]), [2], tol=1e-4, method=method
    )
    assert run.log_norm == pytest.approx(2 * (300 + 100), rel=1e-2)


@each_method
def test_an_mpo_and_a_run_that_goes_on(method):
    H, start = models.xxz(8, 0.5, 0.2j), product_state(nhtn.Chain(nhtn.Spin(), 8), [0, 1] * 4)
    halves = evolve(H.to_mpo(), evolve(H, start, [0.5], method=method), [0.5], method=method)
    assert 1 - nhtn.fidelity(halves.state, evolve(H, start, [1]).state) < 1e-9


@pytest.mark.parametrize("start", ["product", "coherent", "steady"])
@each_method
def test_a_lindbladian_against_expm(start, method):
    H = models.hatano_nelson(4, 0, 1)
    c, psi = H.chain.op("c"), product_state(H.chain, [1, 0, 0, 1])
    L = nhtn.Lindbladian(H, [c[0] + 0.5j * c[2], 0.7 * c[3].dag()])
    psi = (1 + c[1].dag()) @ psi if start == "coherent" else psi
    first = np.outer(vector(psi), vector(psi)) / np.linalg.norm(vector(psi)) ** 2
    if start == "steady":
        psi = nhtn.steady_state(nhtn.Lindbladian(H, [c[1], c[2].dag(), c[0]]))
        first = np.asarray(psi.to_mpo().to_dense())
    run = evolve(
        L, psi, [0.3, 1.5], {"hop": c[0].dag() * c[3], "odd": c[1], "mpo": (c[0].dag() * c[3]).to_mpo()}, method=method
    )
    rho = (scipy.linalg.expm(1.5 * open_models.sparse_generator(L).toarray()) @ first.ravel()).reshape(16, 16)
    assert run.converged
    assert_allclose(run.state.to_dense(), rho, atol=3e-6)
    wanted = [np.trace(op.to_dense() @ rho) for op in (c[0].dag() * c[3], c[1])]
    assert_allclose([run["hop"][-1], run["odd"][-1], *run.log_norm], [*wanted, 0, 0], atol=3e-6)
    assert_allclose(run["mpo"], run["hop"], atol=1e-12)


def wall(length=24, g=0.5):
    H, filling = models.hatano_nelson(length, g), np.arange(length) >= length // 2
    matrix = -np.exp(g) * np.eye(length, k=-1) - np.exp(-g) * np.eye(length, k=1)
    return (
        H,
        product_state(H.chain, filling.astype(int)),
        lambda times: open_models.free_densities(matrix, filling, times),
    )


def test_the_error_sees_what_the_skin_effect_magnifies():
    H, start, exact = wall(30, -0.5)
    with pytest.warns(ConvergenceWarning, match=r"trusted up to t = 0.5 .*max_bond=12"):
        run = evolve(H, start, [0.5, 4, 8], {"n": H.chain.op("n")}, 1e-4, max_bond=12)
    errors = np.abs(run["n"] - exact(run.times)).max(axis=1)
    assert run.trusted_until == 0.5
    assert (errors <= 5 * run.error).all()
    assert errors[-1] > 10 * sum(step.discarded for step in run.history)


def test_it_starts_again_more_finely_where_that_helps():
    H, start, exact = wall(24, -0.5)
    run = evolve(H, start, [2, 4], {"n": H.chain.op("n")}, 1e-4)
    assert run.history[-1].attempt > 1
    assert np.abs(run["n"] - exact(run.times)).max() <= 1e-4


def test_one_particle_has_only_the_error_of_its_steps():
    H, _, _ = wall(24, 1.0)
    matrix, filling = -np.e * np.eye(24, k=-1) - np.eye(24, k=1) / np.e, np.arange(24) == 3
    run = evolve(H, product_state(H.chain, filling.astype(int)), [1.5], {"n": H.chain.op("n")}, 1e-5, method="mps")
    assert np.abs(run["n"] - open_models.free_densities(matrix, filling, run.times)).max() <= 1e-5


@each_method
def test_a_checkpoint_and_a_file(tmp_path, method):
    (H, start, _), path = wall(12), tmp_path / "run.h5"
    observe = {"n": H.chain.op("n"), "H": H}

    def stop(step):
        if step.time >= 0.5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        evolve(H, start, [0.5, 1], observe, method=method, checkpoint=path, callback=stop)
    early = nhtn.load(path)
    assert np.isnan(early["n"][1]).all() and "not reached t = 1" in early.verdict
    resumed, whole = (evolve(H, start, [0.5, 1, 1.2], observe, method=method, checkpoint=x) for x in (path, None))
    assert resumed.history[: len(early.history)] == early.history and len(resumed.history) == len(whole.history)
    resumed.save(tmp_path / "done.h5")
    loaded = nhtn.load(tmp_path / "done.h5")
    assert loaded.method == method
    for mine, theirs in (
        (loaded["n"], whole["n"]),
        (loaded["H"], whole["H"]),
        (vector(loaded.state), vector(whole.state)),
    ):
        assert_allclose(mine, theirs, atol=1e-8)
    others = {"the start": (product_state(H.chain, [0, 1] * 6), [1], observe), "times": (start, [1], observe)}
    others["observe"] = start, [0.5, 1, 1.2], {"n": H.chain.op("n"), "H": 2 * H}
    for words, arguments in others.items():
        with pytest.raises(ValueError, match=f"different problem .{words}"):
            evolve(H, *arguments, checkpoint=path)


@each_method
def test_a_start_that_is_not_hermitian_gives_complex_values(method):
    quench = blind_spots.times_an_operator(2)
    run = evolve(quench.generator, quench.start, quench.times, {"x": quench.observable}, method=method)
    assert np.abs(quench.values.imag).max() > 1e-2
    assert_allclose(run["x"], quench.values, atol=1e-6)
    steady = nhtn.steady_state(quench.generator, tol=1e-4, method="mps")
    for start in steady, nhtn.steady_state(quench.generator).to_mpo():
        assert evolve(quench.generator, start, [0.2], {"x": quench.observable}, method=method)["x"].dtype == float


def far_gain(form):
    """Two particles, whose tails reach the far end through strong loss, and gain there: each, or only together."""
    H = models.hatano_nelson(9, 0)
    n = H.chain.op("n")
    H += -6j * sum(n[2:-2]) + {"each": 6j * n[-1], "together": 12j * n[-1] * n[-2]}[form]
    return H, product_state(H.chain, [1, 1] + [0] * 7), [0.5, 7], {"n": n}


@pytest.mark.parametrize("form", ["each", "together"])
def test_a_tail_that_takes_over_is_followed_or_flagged(form, recwarn):
    exact, swept = evolve(*far_gain(form)), evolve(*far_gain(form), 1e-2, method="mps")
    assert exact.converged and exact["n"][-1, -1] > 0.9 > 1e-3 > exact["n"][0, -1]
    assert (np.abs(swept["n"] - exact["n"]).max(axis=1) <= 10 * swept.error).all()
    assert swept.trusted_until >= 0.5 and swept.converged != bool(recwarn)


def test_exact_steps_keep_a_tail_of_any_faintness_and_say_where_rounding_takes_over():
    H = models.hatano_nelson(60, 0)
    n = H.chain.op("n")
    run = evolve(H - 1j * n[0] - 20j * sum(n[1:-1]), product_state(H.chain, [1] + [0] * 59), [100, 250], {"n": n[-1]})
    assert run.converged and run["n"][0] < 1e-30 and run["n"][1] > 0.99
    # The start is odd under a reflection, and only rounding feeds the even mode that gains.
    H = models.hatano_nelson(3, 0)
    c = H.chain.op("c")
    odd = (c[0].dag() - c[2].dag()) @ product_state(H.chain, [0, 0, 0])
    with pytest.warns(ConvergenceWarning, match="trusted up to t = 1 .*Rounding"):
        evolve(H + 5j * H.chain.op("n")[1], odd, [1, 20])


@each_method
def test_a_faint_seed_in_another_sector_is_kept(method):
    chain = nhtn.Chain(nhtn.Fermion(), 2)
    start = (1 + 1e-8 * chain.op("c")[0].dag()) @ product_state(chain, [0, 0])
    run = evolve(1j * chain.op("n")[0], start, [np.log(1e8)], {"n": chain.op("n")[0]}, 1e-3, method=method)
    assert run["n"][0] == pytest.approx(0.5, abs=1e-3)


def test_a_term_too_weak_for_one_step_still_acts():
    chain = nhtn.Chain(nhtn.Spin(), 4)
    sx, sy, sz = map(chain.op, ("sx", "sy", "sz"))
    run = evolve(sum(sz[1:]) + 2e-5 * sx[0], product_state(chain, [0] * 4), [100], {"y": sy[0]}, 1e-2, method="mps")
    assert run["y"][0] == pytest.approx(-1e-3, rel=0.01)


@pytest.mark.parametrize("max_bond", [1, 8])
def test_what_a_full_bond_ignores_counts_as_an_error(max_bond):
    quench = blind_spots.new_long_hop(6)
    with pytest.warns(ConvergenceWarning, match="bond is too small"):
        run = evolve(quench.generator, quench.start, [0, 0.5], {"n": quench.observable}, max_bond=max_bond)
    wanted = [quench.start.expect(quench.observable), quench.values[1]]
    assert (np.abs(run["n"] - wanted).max(axis=1) <= run.error).all()


def test_the_exact_state_keeps_to_the_bond_and_says_what_that_costs():
    H, start, exact = wall(10)
    with pytest.warns(ConvergenceWarning, match="values are exact.*max_bond=2"):
        run = evolve(H, start, [1, 2], {"n": H.chain.op("n")}, max_bond=2)
    assert (run.method, run.state.max_bond(), run.trusted_until) == ("exact", 2, 1)
    assert_allclose(run["n"], exact(run.times), atol=1e-10)
    assert np.abs(nhtn.expect(H.chain.op("n"), run.state) - run["n"][-1]).max() <= run.error[-1]


H4 = models.hatano_nelson(4, 0.1)
START, N = product_state(H4.chain, [1, 0, 1, 0]), H4.chain.op("n")
L4 = nhtn.Lindbladian(H4 + H4.dag(), N)


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: evolve(H4, START, [1, 1]), ValueError, "times must be increasing"),
        (lambda: evolve(H4, START, [-1, 1]), ValueError, "times must be increasing"),
        (lambda: evolve(H4, START, [1, np.inf]), ValueError, "times must be finite"),
        (lambda: evolve(H4, START, []), ValueError, "times"),
        (lambda: evolve(H4, START, [1], charge=3), ValueError, "start does not have the charge 3"),
        (lambda: evolve(L4, START, [1], charge=3), ValueError, "start is outside the sector.*3"),
        (lambda: evolve(H4, [1, 0, 1, 0], [1]), TypeError, "product_state"),
        (lambda: evolve(H4, N[1] @ START, [1]), ValueError, "zero vector"),
        (lambda: evolve(models.hatano_nelson(5, 0), START, [1]), ValueError, "start has length 4"),
        (lambda: evolve(H4, nhtn.steady_state(L4, charge=2), [1]), TypeError, "density matrix"),
        (lambda: evolve(H4, START, [1], N), TypeError, "observe must be a dict"),
        (lambda: evolve(H4, START, [1], {"x": models.xxz(4, 1)}), ValueError, "different chain"),
        (lambda: evolve(H4, START, [1], {"x": [N[:1], N[:2]]}), ValueError, "different lengths"),
        (lambda: evolve(H4, START, [1], {"n": N})["m"], KeyError, "not observed"),
    ],
)
def test_refusals(call, error, words):
    with pytest.raises(error, match=words):
        call()
