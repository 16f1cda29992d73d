"""Generators that depend on time, against QuTiP and closed forms, and functions in `observe`."""

import driven_models
import numpy as np
import pytest
import qutip
import scipy.linalg
from numpy.testing import assert_allclose
from references import EVERY_SITE, SITES, random_lindbladian, vector

import nhtn
from nhtn import Lindbladian, evolve, models, product_state

each_method = pytest.mark.parametrize("method", ["mps", "exact"])
TIMES = [0, 0.4, 1.0]
OPTIONS = {"atol": 1e-12, "rtol": 1e-11, "normalize_output": False, "max_step": 0.02, "nsteps": 10**5}


def in_qutip(given):
    return (
        [*map(in_qutip, given)]
        if isinstance(given, list)
        else given
        if callable(given)
        else qutip.Qobj(given.to_sparse())
    )


def wave(rng):
    size, rate, chirp = complex(*rng.normal(size=2)), rng.uniform(1, 8), rng.normal()
    return lambda t: size * np.exp(1j * (rate * t + chirp * t**2))


def random_start(chain, rng):
    return product_state(chain, [rng.integers(site.dim) for site in chain.sites])


@each_method
@pytest.mark.parametrize(("kind", "name"), [("fermion", "c"), ("spin-1", "sm"), ("clock", "x"), ("spinful", "c_up")])
def test_against_sesolve(kind, name, method):
    """State, phase and norm. The parts have long terms, constants and, for the spins, other charges."""
    H, rng = EVERY_SITE[kind][0], np.random.default_rng(len(kind))
    a, start = H.chain.op(name), random_start(H.chain, rng)
    parts = [
        H,
        [a[0].dag() * a[-1] + 0.4, wave(rng)],
        [a[1] if kind == "spin-1" else sum(x.dag() * x for x in a), wave(rng)],
    ]
    run = evolve(parts, start, TIMES, method=method)
    wanted = qutip.sesolve(in_qutip(parts), qutip.Qobj(vector(start)), TIMES, options=OPTIONS).states[-1].full().ravel()
    assert (run.converged, run.method) == (True, method)
    assert np.linalg.norm(np.exp(run.log_norm[-1]) * vector(run.state) - wanted) < 2e-5 * np.linalg.norm(wanted)


@each_method
@pytest.mark.parametrize(("kind", "seed"), [("spin", 0), ("fermion", 1), ("boson", 2)])
def test_against_mesolve(kind, seed, method):
    """The parts of H are not Hermitian, and one jump is a sum whose weights change."""
    fixed, rng = random_lindbladian(kind, seed, length=3), np.random.default_rng(seed)
    a, f, start = fixed.chain.op(SITES[kind][2][0]), wave(rng), random_start(fixed.chain, rng)
    H = [fixed.H, [a[0].dag() * a[1], f], [a[1].dag() * a[0], lambda t: np.conj(f(t))]]
    jumps = [*fixed.jumps[:2], [a[2], wave(rng)], [a[0], [a[1], wave(rng)]]]
    run = evolve(Lindbladian(H, jumps), start, TIMES, method=method)
    theirs = [qutip.QobjEvo(in_qutip(x)) for x in jumps]
    wanted = qutip.mesolve(in_qutip(H), qutip.Qobj(vector(start)), TIMES, theirs, options=OPTIONS).states[-1].full()
    assert run.converged
    assert_allclose(run.state.to_dense(), wanted, atol=3e-6)
    assert run.expect([a[0].dag() * a[2]]) == pytest.approx(
        [np.trace((a[0].dag() * a[2]).to_dense() @ wanted)], abs=3e-6
    )


@each_method
@pytest.mark.parametrize(
    ("f", "area"),
    [
        (lambda t: 2.0 * (t > 3.777), 2 * (5 - 3.777)),
        (lambda t: 2.0 * (t >= 2.5), 5),
        (lambda t: 3e3 * (1.234 < t < 1.2343), 0.9),
        (lambda t: 900 * np.exp(-(((t - 4.321) / 1e-3) ** 2)), 0.9 * np.pi**0.5),
        (lambda t: 9 * t * np.cos(4 * t**2), 9 / 8 * np.sin(100)),
        (lambda t: np.interp(t, [0, 0.7, 5], [0, 1, 0]), 2.5),
        (lambda t: 0, 0),
    ],
)
def test_no_step_pulse_or_chirp_is_stepped_over(f, area, method):
    sx, sz = map(nhtn.Chain(nhtn.Spin(), 2).op, ("sx", "sz"))
    run = evolve([[sum(sx), f]], product_state(sx[0].chain, [0, 0]), [5], {"z": sz[0]}, method=method)
    assert abs(run["z"][0] - np.cos(area) / 2) <= 10 * run.error[0] <= 1e-5


@pytest.mark.parametrize("seed", [1, 4, 5])
def test_sudden_drives_that_do_not_commute(seed):
    known = driven_models.closed(seed + 6)
    run = evolve(known.generator, known.start, known.times, {"n": known.observable}, 1e-8, method="exact")
    assert_allclose(run["n"], known.values, atol=1e-8)


def test_parts_may_be_mpos_or_numbers_and_one_pair_may_stand_alone():
    H = models.xxz(4, 0.5)
    sx, start = sum(H.chain.op("sx")), product_state(H.chain, [0, 1, 0, 0])
    wanted = vector(evolve([H, [2 * sx, np.sin], [H, np.cos]], start, [1]).state)
    for method in "mps", "exact":
        parts = [H.to_mpo(), [sx.to_mpo(), np.sin], [sx, np.sin], [H, np.cos], [sx, 0]]
        assert_allclose(vector(evolve(parts, start, [1], method=method).state), wanted, atol=1e-5)
    assert_allclose(
        vector(evolve([H, lambda t: 2 * t], start, [1]).state), vector(evolve(H, start, [1]).state), atol=1e-8
    )


@each_method
@pytest.mark.parametrize("failing", [lambda t: 1 / (t < 0.7), lambda t: 1 if t < 0.7 else np.nan])
def test_a_failing_coefficient_names_its_time_and_keeps_the_checkpoint(failing, method, tmp_path):
    H, path = models.xxz(4, 0.5), tmp_path / "run.h5"
    sx, start = H.chain.op("sx"), product_state(H.chain, [0, 1, 0, 0])

    def call(f, **options):
        return evolve([H, [sx[1], f]], start, [0.5, 1], {"x": sx}, method=method, **options)

    for options in {}, {"checkpoint": path}:
        with pytest.raises(ValueError, match=r"coefficient of H\[1\].* at t = 0\.7"):
            call(failing, **options)
    assert (kept := nhtn.load(path)).trusted_until == 0.5
    for other in lambda t: 1.001, lambda t: 1 + 9 * (0.6 < t < 0.601):
        with pytest.raises(ValueError, match="the drive differs"):
            call(other, checkpoint=path)
    resumed = call(lambda t: 1, checkpoint=path)
    assert resumed.history[: len(kept.history)] == kept.history
    assert_allclose(resumed["x"], evolve(H + sx[1], start, [0.5, 1], {"x": sx})["x"], atol=1e-6)


@each_method
def test_functions_of_the_state_have_phases_shapes_and_errors(method, tmp_path):
    H, start = models.xxz(6, 0.5, 0.2j) + 0.7, 1j * product_state(nhtn.Chain(nhtn.Spin(), 6), [0, 1] * 3)
    observe = {"echo": lambda psi: start.H @ psi, "S": lambda psi: [psi.entropy(i) for i in (1, 3)]}
    observe |= {"z": H.chain.op("sz"), "bond": lambda psi: psi.max_bond()}
    run = evolve(H, start, TIMES, observe, method=method, checkpoint=tmp_path / "run.h5")
    states = np.array([scipy.linalg.expm(-1j * t * H.to_dense()) @ vector(start) for t in TIMES])
    states /= np.linalg.norm(states, axis=1, keepdims=True)
    weights = np.linalg.svd(states[-1].reshape(8, 8), compute_uv=False) ** 2
    assert (run.converged, list(run.keys()), run["S"].shape, run["S"].dtype) == (True, list(observe), (3, 2), float)
    assert_allclose(run["echo"], states @ vector(start).conj(), atol=3e-6)
    assert run["S"][-1, 1] == pytest.approx(-weights @ np.log2(weights), abs=3e-6)
    assert_allclose(run.expect(H.chain.op("sz")), run["z"][-1], atol=1e-12)
    longer = evolve(H, start, [*TIMES, 1.1], observe, method=method, checkpoint=tmp_path / "run.h5")
    assert_allclose(longer["S"][:3], run["S"])
    with pytest.raises(ValueError, match="observe differs"):
        evolve(
            H, start, longer.times, observe | {"S": lambda psi: [psi.entropy(2)] * 2}, checkpoint=tmp_path / "run.h5"
        )


@each_method
def test_a_function_of_a_density_matrix(method):
    (down,) = nhtn.Chain(nhtn.Spin(), 1).op("sm")
    purity = {"purity": lambda rho: np.linalg.norm(rho.to_dense()) ** 2}
    run = evolve(Lindbladian(0 * down, [down]), product_state(down.chain, [0]), TIMES, purity, method=method)
    assert_allclose(run["purity"], np.exp(-2 * run.times) + np.expm1(-run.times) ** 2, atol=1e-6)


H4 = models.hatano_nelson(4, 0)
START, C, N = product_state(H4.chain, [1, 0, 1, 0]), H4.chain.op("c"), H4.chain.op("n")
DRIVEN = Lindbladian([H4, [N[0], np.cos]], [C[0]])
NOISE = np.random.default_rng(0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: evolve([], START, [1]), "empty list"),
        (lambda: evolve([H4, [N[0], "cos(t)"]], START, [1]), r"coefficient of H\[1\] must be a function"),
        (lambda: evolve([H4, [N[0], lambda t, args: t]], START, [1]), "failed at t = 0: TypeError"),
        (lambda: evolve([H4, [np.cos, N[0]]], START, [1]), r"H\[1\] must be an operator, or a pair"),
        (lambda: evolve([H4, [models.xxz(4, 1), np.cos]], START, [1]), r"H\[1\].*different chain"),
        (lambda: evolve([H4, [C[0], np.cos]], START, [1], charge=2), r"H\[1\].*does not conserve"),
        (lambda: evolve(Lindbladian([H4, [N[0], lambda t: 1 + 1j * (t > 0.9)]], []), START, [1]), "Hermitian.*t = 0.9"),
        (lambda: Lindbladian(H4, [[C[0], C[1]]]), "jump 0 must be"),
        (lambda: nhtn.steady_state(DRIVEN), "depends on time"),
        (lambda: nhtn.relaxation(DRIVEN), "depends on time"),
        (lambda: nhtn.large_deviations(DRIVEN, [1], 0.1), "depends on time"),
        (lambda: DRIVEN.to_sparse(), "depends on time"),
        (lambda: evolve(H4, START, [1], {"x": lambda psi: psi}), "must return a number"),
        (lambda: evolve(H4, START, [1], {"x": lambda psi: psi.schmidt_values(2)}), "same shape"),
    ],
)
def test_bad_input_is_refused_by_name(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


def test_fresh_noise_is_no_function_of_time():
    with pytest.raises(ValueError, match="two values for one time"):
        evolve([H4, [N[0], lambda t: NOISE.random()]], START, [1])
