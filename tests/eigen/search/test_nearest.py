"""The levels near a point of an interacting chain, where predictions are poor and the edge of the spectrum is close."""

import itertools

import numpy as np
import pytest
from references import assert_honest, assert_solved

import nhtn
from nhtn import models

OPTIONS = {"charge": 7, "tol": 1e-7, "progress": False, "method": "mps"}


def chain(V=1 - 0.2j):
    return models.hatano_nelson(14, 0.1, V)


@pytest.mark.parametrize(("V", "factor"), [(1 - 0.2j, 1), (1 - 0.2j, -1e-3j), (1.5, -50)])
def test_the_nearest_levels_and_their_vectors_at_any_edge(V, factor):
    H = chain(V)
    levels, vectors = nhtn.exact.eigenpairs(H, 2, charge=7)
    point = factor * (0.3 * levels[0] + 0.7 * levels[1] + 0.01j)
    results = nhtn.spectrum(factor * H, 2, near=point, **OPTIONS | {"tol": 1e-7 * abs(factor)})
    for result, number in zip(results, [1, 0], strict=True):
        assert_solved(result, factor * levels[number], 1e-7 * abs(factor))
        assert nhtn.fidelity(result, vectors[:, number]) > 1 - 1e-7
    assert results[0].history[-1].energy == results[0].energy


@pytest.mark.parametrize("target", ["near", "which"])
def test_a_search_that_is_stopped_now_and_then_ends_on_the_same_level(tmp_path, target):
    def stop(record):
        if record.sweep % 2 == 0:
            raise KeyboardInterrupt

    H, stops = chain(), itertools.count()
    level = nhtn.exact.eigenpairs(H, 4, charge=7).energies[3]
    options = {"near": level + 0.02} if target == "near" else {"which": "LI"}
    if target == "which":
        H += sum(np.cos(i) * 2j * n for i, n in enumerate(H.chain.op("n")))
        level = nhtn.exact.eigenpairs(H, charge=7, which="LI").energies[0]
    options |= OPTIONS | {"vectors": "none", "checkpoint": tmp_path / "run.h5", "callback": stop}
    while next(stops) < 200:
        try:
            (result,) = nhtn.spectrum(H, 1, **options)
            break
        except KeyboardInterrupt:
            pass
    assert next(stops) > 2
    assert_solved(result, level, 1e-7)


@pytest.mark.filterwarnings("ignore::nhtn.ConvergenceWarning")
def test_a_point_far_inside_is_right_or_flagged():
    H = models.hatano_nelson(14, 0.1)
    potential = 4 * np.cos(3.88 * np.arange(14))
    H += sum(value * n for value, n in zip(potential, H.chain.op("n")))
    orbitals = np.linalg.eigvalsh(np.diag(potential) - np.eye(14, k=1) - np.eye(14, k=-1))
    levels = np.sort([sum(filled) for filled in itertools.combinations(orbitals, 7)])
    (result,) = nhtn.spectrum(H, 1, near=levels[300] + 1e-4, vectors="none", **OPTIONS)
    assert_honest(result, levels[300])
