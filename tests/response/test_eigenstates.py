"""The response of eigenstates, against dense algebra and closed forms."""

import functools

import dense_response
import numpy as np
import pytest
import response_models
from references import EVERY_SITE

import nhtn
from nhtn import correlation, greens_function, models

each_method = pytest.mark.parametrize("method", ["mps", "exact"])
OPERATORS = {
    "fermion": "cn",
    "spinful": ("c_up", "n"),
    "spin-1": ("sx", "sz"),
    "boson": "bn",
    "clock": "xz",
    "paired": "cn",
}
TIMES, POINTS = [0, 0.4, 1.2], [1 + 1j, 0.3 - 0.1j, 2 - 2j]


@functools.cache
def solved(name):
    H, charge = EVERY_SITE[name]
    state = nhtn.ground_state(H, charge=charge, method="mps")
    return state, dense_response.reference(H, state), *map(H.chain.op, OPERATORS[name])


def assert_right(curve, wanted, tol=1e-6):
    assert curve.converged
    assert_honest(curve, wanted)
    assert np.abs(curve.values - wanted).max() <= 3 * tol * max(np.abs(wanted).max(), 1)


def assert_honest(curve, wanted):
    assert (dense_response.errors(curve, wanted) <= 10 * curve.error.ravel() + 1e-12).all()


@each_method
@pytest.mark.parametrize("name", OPERATORS)
def test_a_source_of_several_charges_and_parities(name, method):
    state, known, a, n = solved(name)
    A, B = [*a, *n], a[1].dag() + 0.7j * n[2] + a[0]
    curve = correlation(state, A, B, TIMES, method=method)
    assert curve.method == method
    assert_right(curve, known.correlation(A, B, TIMES))
    assert_right(greens_function(state, A, B, POINTS, method=method), known.greens_function(A, B, POINTS))


@each_method
@pytest.mark.parametrize("name", ["fermion", "spin-1"])
def test_a_third_operator_and_the_right_kind(name, method):
    state, known, a, n = solved(name)
    for kind, C in ("biorthogonal", a[2].dag()), ("right", a[2].dag()), ("right", None):
        curve = correlation(state, [*a, *n], a[1], TIMES, C, kind=kind, method=method)
        assert_right(curve, known.correlation([*a, *n], a[1], TIMES, C, kind))
    curve = greens_function(state, n, n[1], POINTS[:2], kind="right", method=method)
    assert_right(curve, known.greens_function(n, n[1], POINTS[:2], "right"))


@pytest.mark.parametrize(("height", "stage"), [(1.5, "time"), (-2.5, "time"), (-0.4, "point")])
def test_a_whole_line_costs_no_solve_for_each_point(height, stage):
    state, known, c, _ = solved("fermion")
    points = np.linspace(-2, 5, 400) + 1j * height
    curve = greens_function(state, c, c[3].dag(), points, 1e-4, method="mps")
    assert_right(curve, known.greens_function(c, c[3].dag(), points), 1e-4)
    assert curve.history[-1].stage == stage
    assert len(curve.history) < 50


@pytest.mark.parametrize(("points", "stage"), [(np.linspace(0, 3, 90) + 1.5j, "time"), ([-0.3 - 0.05j], "point")])
def test_a_sector_too_large_for_quick_factors(points, stage):
    asked = response_models.added_particle(
        "", -np.eye(15, k=1) - np.eye(15, k=-1), 0.3 * np.arange(15), 7, 7, [], np.array(points)
    )
    curve = greens_function(asked.state, asked.A, asked.B, points, 1e-4)
    assert (curve.method, curve.history[-1].stage) == ("exact", stage)
    assert_right(curve, asked.at_points(), 1e-4)


@each_method
def test_a_point_too_near_a_pole_is_flagged_and_the_others_stand(method):
    H = models.xxz(6, 1)
    state, sz = nhtn.ground_state(H, charge=0), H.chain.op("sz")
    pole = np.diff(nhtn.exact.eigenpairs(H, 2, charge=0).energies)[0]
    points = pole + np.array([0.2j, 1e-13, 1e-3])
    with pytest.warns(nhtn.ConvergenceWarning, match="1 of 3 points.*near a pole"):
        curve = greens_function(state, sz, sz[2], points, method=method)
    assert curve.trusted.tolist() == [True, False, True]
    assert_honest(curve, dense_response.reference(H, state).greens_function(sz, sz[2], points))


@each_method
def test_the_state_is_a_pole_at_zero_only_if_it_has_a_residue(method):
    H = models.hatano_nelson(6, 0.2)
    state, n = nhtn.ground_state(H, charge=3), H.chain.op("n")
    near = dense_response.reference(H, state).greens_function(n, n[2] - 0.5, [1e-5j, -1e-5j])
    assert greens_function(state, n, n[2] - 0.5, 0, method=method).values[0] == pytest.approx(
        near.mean(axis=0), abs=1e-6
    )
    with pytest.warns(nhtn.ConvergenceWarning, match="pole"):
        assert greens_function(state, n, n[2], [0, 1j], method=method).trusted.tolist() == [False, True]


def test_a_skin_effect_costs_no_digits():
    """Values at one site are those of the Hermitian twin, although the overlap of the two vectors is 1e-60."""
    length, times, points = 18, np.array([0, 1.0]), np.array([0.5 + 0.3j])
    matrix = np.diag(hops := -1 - 0.5 * (-1.0) ** np.arange(length - 1), 1) + np.diag(hops, -1)
    asked = response_models.added_particle("", matrix, 2.0 * np.arange(length), length // 2, 9, times, points)
    assert_right(correlation(asked.state, asked.A[9], asked.B, times, method="mps"), asked.in_time()[:, 9])
    assert_right(greens_function(asked.state, asked.A, asked.B, points, method="mps"), asked.at_points())


def test_a_source_may_reach_states_of_a_site_that_the_sector_lacks():
    H = models.bose_hubbard(3, 2, g=1.5, n_max=5)
    state, b = nhtn.ground_state(H, charge=2), H.chain.op("b")
    wanted = dense_response.reference(H, state).correlation(b, b[1].dag(), TIMES)
    assert_right(correlation(state, b, b[1].dag(), TIMES, method="mps"), wanted)


@each_method
def test_a_source_that_vanishes_gives_zero(method):
    H = models.hatano_nelson(5, 0.3, V=1)
    c, n = H.chain.op("c"), H.chain.op("n")
    for charge, B in (5, c[2].dag()), (0, c[2]), (2, 0 * n[0]), (2, sum(n) - 2), (2, c[1] * c[1]):
        state = nhtn.ground_state(H, charge=charge)
        for curve in (
            correlation(state, c, B, TIMES, method=method),
            greens_function(state, n, B, [0, 1j], method=method),
        ):
            assert curve.converged
            assert np.abs(curve.values).max() < 1e-12


@pytest.mark.parametrize("limits", [{"state_tol": 0.03, "tol": 1e-2}, {"max_bond": 3}, {"max_sweeps": 1}])
@pytest.mark.filterwarnings("ignore::nhtn.ConvergenceWarning")
def test_a_rough_state_is_refined_and_left_as_it_was(limits):
    (H, charge), (_, known, c, _) = EVERY_SITE["fermion"], solved("fermion")
    state = nhtn.ground_state(H, charge=charge, method="mps", vectors="none", **limits)
    before = repr(state)
    for kind in "biorthogonal", "right":
        curve = correlation(state, c, c[3].dag(), TIMES[:2], kind=kind, method="mps")
        assert curve.history[0].stage == "refine"
        assert_right(curve, known.correlation(c, c[3].dag(), TIMES[:2], kind=kind))
    assert repr(state) == before


@pytest.mark.filterwarnings("ignore::nhtn.ConvergenceWarning")
def test_the_error_counts_a_state_that_the_bond_cannot_hold():
    (H, charge), (_, known, _, n) = EVERY_SITE["fermion"], solved("fermion")
    state = nhtn.ground_state(H, charge=charge, method="mps", max_bond=6)
    curve = correlation(state, n, n[3], [0, 0.1], method="exact", max_bond=6)
    assert "The state is not accurate enough" in curve.verdict
    wanted = known.correlation(n, n[3], [0, 0.1])
    assert_honest(curve, wanted)
    assert dense_response.errors(curve, wanted).min() > 1e-6


def test_other_levels_and_other_solvers_have_a_response_too():
    H, charge = EVERY_SITE["fermion"]
    n, levels = H.chain.op("n"), nhtn.spectrum(H, 3, charge=charge, method="mps")
    for state in levels[2], nhtn.hvmps(H, levels[0].energy, charge=charge):
        wanted = dense_response.reference(H, state).correlation(n, n[1], TIMES)
        assert_right(correlation(state, n, n[1], TIMES, tol=1e-8, method="mps"), wanted, 1e-8)


@each_method
def test_mpos_and_any_nesting_and_shape(method):
    (H, _), (*_, c, n) = EVERY_SITE["fermion"], solved("fermion")
    state, points = nhtn.ground_state(nhtn.from_blocks(H.to_mpo())), np.array([[1j, 2j, 1j], [1 + 1j, 2j, 3]])
    known = dense_response.reference(H, state)
    A, B = [[c[0], c[4].to_mpo()], [n[1].to_mpo(), c[1] * n[5]]], (c[2].dag() + n[3]).to_mpo()
    curve = greens_function(state, A, B, points, method=method)
    assert (curve.values.shape, curve.error.shape, curve.trusted.shape) == ((2, 3, 2, 2), (2, 3), (2, 3))
    wanted = known.greens_function([c[0], c[4], n[1], c[1] * n[5]], c[2].dag() + n[3], points.ravel())
    assert np.abs(curve.values - wanted.reshape(2, 3, 2, 2)).max() < 3e-6
    assert correlation(state, n[0], n[0], 0.5, method=method).values.shape == (1,)


@each_method
@pytest.mark.parametrize("length", [1, 2, 4])
def test_a_diagonal_hamiltonian(length, method):
    sx, sz = map(nhtn.Chain(nhtn.Spin(), length).op, ("sx", "sz"))
    state = nhtn.ground_state(sum((2 - 0.5j) * z for z in sz))
    assert_right(correlation(state, sx[0], sx[0], TIMES, method=method), np.exp(-1j * (2 - 0.5j) * np.array(TIMES)) / 4)
    assert_right(greens_function(state, sx[0], sx[0], POINTS, method=method), 0.25 / (np.array(POINTS) - 2 + 0.5j))


def test_a_faint_tail_that_takes_over_is_right_or_flagged():
    asked = response_models.faint_tail(0)
    with pytest.warns(nhtn.ConvergenceWarning, match="raise max_bond=1"):
        assert_honest(correlation(asked.state, asked.A, asked.B, [2], method="mps", max_bond=1), asked.in_time()[:1])
    assert_right(correlation(asked.state, asked.A, asked.B, asked.times), asked.in_time())
