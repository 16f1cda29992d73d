import numpy as np
import pytest

import nhtn
from nhtn.blocks import BlockArray, Leg
from nhtn.blocks.mpo_tensor import MpoTensor
from nhtn.blocks.sandwich import EffectiveOperator
from nhtn.networks.block_mpo import BlockMpo
from nhtn.networks.state import random_state
from nhtn.operators.hamiltonian import Hamiltonian
from nhtn.sweeps import local_solvers
from nhtn.sweeps.local_solvers import Davidson, DominantRitz, ImaginaryTime, JacobiDavidson
from nhtn.sweeps.two_site import Truncation, TwoSiteProblem


def dense(matrix):
    """As the operator of one site."""
    none, index = Leg([0]), Leg([0] * len(matrix))
    edge, ket = BlockArray(np.ones(1), [none] * 3), BlockArray(np.ones(len(matrix)), (none, index, none))
    return EffectiveOperator(edge, MpoTensor.from_dense(matrix[None, :, :, None], (none, index, none)), edge, ket)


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


def test_the_dominant_level_is_found_early_from_a_good_start_and_still_from_between_two(rng, monkeypatch):
    spaces, run = [], local_solvers._corrections
    monkeypatch.setattr(local_solvers, "_corrections", lambda *arguments: spaces.append(run(*arguments)) or spaces[-1])
    matrix = np.diag(np.r_[0, 0, 1 + 9 * rng.random(58)]) + 0.1 * rng.normal(size=(60, 60))
    matrix[0, 1], matrix[1, 0] = 0.3, -0.3
    values, vectors = np.linalg.eig(matrix)
    value, exact = values[values.real.argmin()], vectors[:, values.real.argmin()]
    for start, target, most in (exact + 0.01 * rng.normal(size=60), value, 8), (exact.real, value.real, 20):
        apply = dense(matrix.astype(start.dtype))
        vector = DominantRitz(target, 20)(apply, start)[1]
        assert max(abs(np.vdot(exact, vector)), abs(exact @ vector)) > 0.99
        assert len(spaces[-1][1]) <= most


@pytest.mark.parametrize("size", [14, 20, 40])
def test_steps_past_rounding_do_not_take_the_value_out_of_the_spectrum(rng, size):
    for _ in range(30):
        couplings = rng.normal(size=(size, size)) + 1j * rng.normal(size=(size, size))
        matrix = np.diag(3 * rng.normal(size=size)) + 0.1 * (couplings + couplings.conj().T)
        values, vectors = np.linalg.eigh(matrix)
        found, vector = Davidson(0.0, reduction=0, steps=200, space=12)(dense(matrix), vectors[:, 0])
        assert (found, np.linalg.norm(vector)) == pytest.approx((values[0], 1), abs=1e-11)


@pytest.mark.parametrize(
    "solver", [Davidson(1e-12), ImaginaryTime(1.0, 8), DominantRitz(-2, 8), JacobiDavidson(-2 + 0.1j, 1e-12)]
)
@pytest.mark.parametrize("phase", [0, 0.3j])
def test_blocks_and_threads_do_what_one_thread_does_on_the_dense_matrix(rng, solver, phase, crew_of_three):
    is_lowest = isinstance(solver, Davidson)
    parsed = Hamiltonian.of(nhtn.models.hatano_nelson(10, phase + 0.2 * (not is_lowest), 1), 5)
    problem = TwoSiteProblem(BlockMpo(parsed.mpo, parsed.sector), random_state(parsed.sector, 8, rng))
    for i in range(4):
        problem.split(i, problem.merged(i), Truncation(8))
    pair = problem.merged(4)
    scales = np.ones(len(pair.data)) if is_lowest else np.exp(rng.normal(size=len(pair.data)))
    apply = problem.at(4, pair, scales=scales)
    expected_value, expected = solver(dense(np.array([apply(unit) for unit in np.eye(len(pair.data))]).T), pair.data)
    with crew_of_three():
        value, vector = solver(apply, pair.data)
    assert value == pytest.approx(expected_value)
    assert abs(np.vdot(vector, expected)) == pytest.approx(1, abs=1e-10)
