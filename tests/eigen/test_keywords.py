"""What all solvers share."""

import functools
import os
import random
import warnings

import numpy as np
import pytest
import quimb.tensor as qtn
import threadpoolctl
from numpy.testing import assert_array_equal
from references import EVERY_SITE, assert_solved, dense_levels, lossy, vector

import nhtn
from nhtn import models

H, CHARGE = EVERY_SITE["fermion"]
ENERGY = dense_levels(H, CHARGE)[0][0]
SOLVERS = {
    "ground_state": nhtn.ground_state,
    "gvmps": nhtn.gvmps,
    "hvmps": functools.partial(nhtn.hvmps, energy=ENERGY),
    "spectrum": lambda H, **options: nhtn.spectrum(H, 1, **options)[0],
}
each_solver = pytest.mark.parametrize("solve", SOLVERS.values(), ids=SOLVERS)


@pytest.mark.parametrize(
    ("H", "charge"),
    [
        (models.yang_lee(1, 1, 0.3), None),
        (models.hatano_nelson(1, 0.5) + 2, 1),
        (models.hatano_nelson(2, 0.5), 1),
        (models.hatano_nelson(6, 0.5, 1), 0),
        (models.hatano_nelson(6, 0.5, 1), 6),
        (0 * models.xxz(5, 1), 1),
        (0 * models.xxz(5, 1), None),
    ],
)
def test_corners(H, charge):
    energy = dense_levels(H, charge)[0][0]
    for result in (
        nhtn.ground_state(H, charge=charge),
        nhtn.gvmps(H, charge=charge),
        nhtn.hvmps(H, energy, charge=charge),
    ):
        assert_solved(result, energy)
        assert np.linalg.norm(H.to_dense() @ vector(result.state) - energy * vector(result.state)) < 1e-4
        assert len(result.entropy()) == len(H.chain) - 1


def test_the_empty_sector_of_a_long_chain():
    assert_solved(nhtn.ground_state(models.ssh(25, 1.8, 1.3), charge=0), 0)


@each_solver
def test_numpy_integers_callbacks_and_progress(solve, capsys):
    records, integers = (
        [],
        {"charge": np.int8(4), "max_bond": np.int64(10**9), "max_sweeps": np.int32(50), "seed": np.uint8(1)},
    )
    result = solve(H.to_mpo(), callback=records.append, progress=True, **integers)
    assert_solved(result, ENERGY)
    assert records == result.history
    assert [record.sweep for record in records] == list(range(1, len(records) + 1))
    assert "sweeps" in capsys.readouterr().err
    assert solve(H.to_mpo(), **integers).history == result.history
    assert capsys.readouterr() == ("", "")


@each_solver
def test_the_caller_is_left_alone(solve):
    def surroundings():
        numpy_state = np.random.get_state()[1].tolist()
        return numpy_state, random.getstate(), warnings.filters[:], threadpoolctl.threadpool_info(), dict(os.environ)

    mpo, start = H.to_mpo(), qtn.MPS_computational_state("01" * 4)
    before, matrix, amplitudes = surroundings(), mpo.to_dense(), start.to_dense()
    seen = []
    result = solve(mpo, charge=CHARGE, p0=start, callback=lambda _: seen.append(threadpoolctl.threadpool_info()))
    assert_solved(result, ENERGY)
    assert surroundings() == before
    assert seen[0] == before[3]
    assert_array_equal(mpo.to_dense(), matrix)
    assert_array_equal(start.to_dense(), amplitudes)


def test_going_on_from_a_result():
    chain = lossy(18, 0.3, 1, 1)
    with pytest.warns(nhtn.ConvergenceWarning):
        rough = nhtn.ground_state(chain, charge=9, max_bond=12, vectors="none")
    for H in chain, lossy(18, 0.32, 1.02, 1):
        result, energy = (
            nhtn.ground_state(H, charge=9, p0=rough, vectors="none"),
            nhtn.exact.free_fermions(H, charge=9).energy,
        )
        assert_solved(result, energy)
        assert abs(result.history[0].energy - energy) < 0.02


@each_solver
@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"charge": 9}, ValueError, "unreachable"),
        ({"max_bond": 0}, ValueError, "max_bond must be at least 1"),
        ({"max_bond": 8.5}, TypeError, "max_bond must be an integer"),
        ({"tol": -1}, ValueError, "tol must be positive"),
        ({"tol": np.nan}, ValueError, "tol must be finite"),
        ({"max_sweeps": 0}, ValueError, "max_sweeps"),
        ({"callback": 3}, TypeError, "callback"),
        ({"p0": qtn.MPS_computational_state("0101")}, ValueError, "length 4"),
        ({"p0": qtn.MPS_computational_state("1" * 8)}, ValueError, "does not have the charge 4"),
        ({"p0": qtn.MPS_rand_state(8, 4, seed=0)}, ValueError, "does not have the charge 4"),
        ({"p0": qtn.MPS_rand_state(8, 2, phys_dim=3, seed=0)}, ValueError, "dimension 3"),
        ({"p0": np.ones(256)}, TypeError, "p0 must be"),
    ],
)
def test_bad_input(solve, options, error, words):
    with pytest.raises(error, match=words):
        solve(H, **{"charge": CHARGE, "callback": pytest.fail} | options)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"which": "SA"}, "which must be one of"),
        ({"which": "SR", "theta": 1}, "not both"),
        ({"vectors": "left"}, "vectors"),
    ],
)
def test_bad_choices(options, words):
    with pytest.raises(ValueError, match=words):
        nhtn.ground_state(H, **options)


def test_summaries():
    result = nhtn.ground_state(H, charge=CHARGE)
    assert f"{ENERGY.real:.8f}"[:-1] in repr(result)
    assert result._repr_html_().startswith("<table>")
    assert "Chain(Fermion(), 8), charge 4" in result._repr_html_()
