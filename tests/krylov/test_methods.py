import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

import nhtn
from nhtn.blocks import BlockArray, Leg
from nhtn.blocks.effective import EffectiveOperator
from nhtn.blocks.mpo_tensor import MpoTensor
from nhtn.krylov import GMRES, Davidson, DominantRitz, Exponential, ImaginaryTime, JacobiDavidson
from nhtn.networks.block_mpo import BlockMpo
from nhtn.networks.state import random_state
from nhtn.operators.hamiltonian import Hamiltonian
from nhtn.sweeps.two_site import Truncation, TwoSiteProblem

pytestmark = pytest.mark.usefixtures("each_back_end")


def dense(matrix):
    """As the operator of one site."""
    none, index = Leg([0]), Leg([0] * len(matrix))
    edge, ket = BlockArray(np.ones(1), [none] * 3), BlockArray(np.ones(len(matrix)), (none, index, none))
    return EffectiveOperator(edge, MpoTensor.from_dense(matrix[None, :, :, None], (none, index, none)), edge, ket)


class Counted:
    """A map that is no effective operator, so that the general methods run. It counts its products."""

    def __init__(self, matrix):
        self.matrix, self.diagonal, self.products = matrix, matrix.diagonal, 0

    def __call__(self, vector):
        self.products += 1
        return self.matrix @ vector


def two_scales(rng, ratio, asymmetry):
    """Ten states in a band of width 1/ratio², which fifty others of energy about one mediate."""
    a, b = (rng.normal(size=(60, 60)) + 1j * rng.normal(size=(60, 60)) for _ in range(2))
    couplings = (a + a.conj().T + asymmetry * b) / (30 * ratio)
    couplings[:10, :10] /= ratio
    matrix = np.diag(np.r_[[0] * 10, 1 + rng.random(50)]) + couplings
    values, vectors = np.linalg.eig(matrix)
    return dense(matrix), values[values.real.argmin()], vectors[:, values.real.argmin()]


@pytest.mark.parametrize("ratio", [1, 1e4])
def test_every_solver_resolves_the_lowest_level_at_any_scale(rng, ratio):
    apply, value, exact = two_scales(rng, ratio, 0)
    found, vector = Davidson(1e-15, reduction=0, steps=300)(apply, np.ones(60))
    assert found == pytest.approx(value, rel=1e-6)
    assert abs(np.vdot(exact, vector)) == pytest.approx(1)

    (apply, value, exact), vector = two_scales(rng, ratio, 0.3), np.ones(60)
    for solver in *[ImaginaryTime(3.0, 12)] * 30, DominantRitz(value, 20):
        vector = solver(apply, vector)[1]
    assert abs(np.vdot(exact, vector)) > 0.99
    for _ in range(8):
        vector = JacobiDavidson(value, 0.0)(apply, vector)[1]
    assert np.linalg.norm(vector - np.vdot(exact, vector) * exact) < 1e-6


def test_the_dominant_level_is_found_early_from_a_good_start_and_still_from_between_two(rng):
    matrix = np.diag(np.r_[0, 0, 1 + 9 * rng.random(58)]) + 0.1 * rng.normal(size=(60, 60))
    matrix[0, 1], matrix[1, 0] = 0.3, -0.3
    values, vectors = np.linalg.eig(matrix)
    value, exact = values[values.real.argmin()], vectors[:, values.real.argmin()]
    for start, target, most in (exact + 0.01 * rng.normal(size=60), value, 8), (exact.real, value.real, 20):
        for kind in dense, Counted:
            vector = DominantRitz(target, 20)(apply := kind(matrix.astype(start.dtype)), start)[1]
            assert max(abs(np.vdot(exact, vector)), abs(exact @ vector)) > 0.99
        assert apply.products <= most


@pytest.mark.parametrize("scale", [1, 1e-6, 1e6])
def test_a_plain_function_will_do_at_any_scale(rng, scale):
    noise = rng.normal(size=(40, 40)) + 1j * rng.normal(size=(40, 40))
    matrix = scale * (np.diag(np.arange(40.0) ** 0.5) + 0.03 * noise)
    hermitian = matrix + matrix.conj().T
    value, vector = Davidson(1e-12 * scale, reduction=0, steps=200)(lambda x: hermitian @ x, np.ones(40))
    assert value == pytest.approx(np.linalg.eigvalsh(hermitian)[0])
    assert_allclose(hermitian @ vector, value * vector, atol=1e-11 * scale)
    value, vector = min(np.linalg.eigvals(matrix), key=np.real), np.ones(40)
    for solver in *[ImaginaryTime(3 / max(scale, 1), 12)] * 9, *[JacobiDavidson(value, 0.0)] * 9:
        vector = solver(lambda x: matrix @ x, vector)[1]
    assert_allclose(matrix @ vector, value * vector, atol=1e-9 * scale)


@pytest.mark.parametrize("kind", [dense, lambda matrix: matrix.dot])
@pytest.mark.parametrize(("time", "steps"), [(0.01, 32), (-2, 8), (3, 40)])
@pytest.mark.parametrize("unit", [0, 1j])
def test_the_exponential_beyond_the_range_of_floats(rng, kind, time, steps, unit):
    matrix, start = (rng.normal(size=(30, 30)) + unit * rng.normal(size=(30, 30))) / 5, rng.normal(size=30)
    shift = 300 * (steps > 32)
    log, vector = Exponential(time, 1e-13, steps)(kind(matrix + shift * np.eye(30)), start)
    expected = scipy.linalg.expm(time * matrix) @ start / np.linalg.norm(start)
    assert_allclose(np.exp(log - shift * time) * vector, expected, atol=1e-9 * np.linalg.norm(expected))


@pytest.mark.parametrize("kind", [dense, Counted])
@pytest.mark.parametrize("solver", [Davidson(0), ImaginaryTime(1, 4), DominantRitz(0, 4), Exponential(1, 1e-9)])
def test_a_nan_raises(kind, solver):
    with pytest.raises(np.linalg.LinAlgError, match="not finite"):
        solver(kind(np.diag([1, 2, np.nan])), np.ones(3))


@pytest.mark.parametrize("size", [14, 20, 40])
def test_steps_past_rounding_do_not_take_the_value_out_of_the_spectrum(rng, size):
    for _ in range(30):
        couplings = rng.normal(size=(size, size)) + 1j * rng.normal(size=(size, size))
        matrix = np.diag(3 * rng.normal(size=size)) + 0.1 * (couplings + couplings.conj().T)
        values, vectors = np.linalg.eigh(matrix)
        found, vector = Davidson(0.0, reduction=0, steps=200, space=12)(dense(matrix), vectors[:, 0])
        assert (found, np.linalg.norm(vector)) == pytest.approx((values[0], 1), abs=1e-11)


@pytest.mark.parametrize(
    "solver",
    [
        Davidson(1e-12),
        ImaginaryTime(1.0, 8),
        DominantRitz(-2, 8),
        JacobiDavidson(-2 + 0.1j, 1e-12),
        Exponential(0.2, 1e-12),
    ],
)
@pytest.mark.parametrize("phase", [0, 0.3j])
def test_blocks_and_threads_do_what_the_general_method_does_on_the_dense_matrix(rng, solver, phase, team_of_three):
    is_lowest = isinstance(solver, Davidson)
    parsed = Hamiltonian.of(nhtn.models.hatano_nelson(10, phase + 0.2 * (not is_lowest), 1), 5)
    problem = TwoSiteProblem(BlockMpo(parsed.mpo, parsed.sector), random_state(parsed.sector, 8, rng))
    for i in range(4):
        problem.split(i, problem.merged(i), Truncation(8))
    pair = problem.merged(4)
    scales = np.ones(len(pair.data)) if is_lowest else np.exp(rng.normal(size=len(pair.data)))
    apply = problem.at(4, pair, scales=scales)
    expected_value, expected = solver(Counted(np.array([apply(unit) for unit in np.eye(len(pair.data))]).T), pair.data)
    with team_of_three():
        value, vector = solver(apply, pair.data)
    assert value == pytest.approx(expected_value)
    assert abs(np.vdot(vector, expected)) == pytest.approx(1, abs=1e-10)


@pytest.mark.parametrize("wrapped", [dense, Counted, lambda matrix: matrix.dot])
def test_gmres_solves_a_complex_equation_and_stops_where_it_is_told(wrapped, rng):
    matrix = np.diag(np.linspace(-3, 3, 40) + 1j) + 0.1 * (rng.normal(size=(40, 40)) + 1j * rng.normal(size=(40, 40)))
    source, start = rng.normal(size=(2, 40)) + 0j
    assert_allclose(GMRES(1e-12, 0)(wrapped(matrix), source, start), np.linalg.solve(matrix, source), atol=1e-10)
    rough = GMRES(0, 0.01)(wrapped(matrix), source, start)
    assert 1e-3 < np.linalg.norm(matrix @ rough - source) / np.linalg.norm(matrix @ start - source) <= 0.01
