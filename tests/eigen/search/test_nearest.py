"""Where walks toward a point confirm nothing, the levels are counted from the edge."""

import itertools

import numpy as np
import pytest
from references import assert_honest, assert_solved

import nhtn
from nhtn import ConvergenceWarning, models
from nhtn.eigen.search import moves
from nhtn.eigen.search.nearest import CountFromEdge

OPTIONS = {"charge": 7, "tol": 1e-7, "progress": False}


@pytest.fixture(autouse=True)
def walks_fail(monkeypatch):
    """Whether they do depends on rounding, so here no prediction ever counts."""
    monkeypatch.setattr(moves, "missing_moves", lambda held, slipped: 100)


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


def test_a_count_that_is_stopped_now_and_then_ends_the_same(tmp_path, monkeypatch):
    level, counted, sweep = nhtn.exact.eigenpairs(chain(), 2, charge=7).energies[1], [], CountFromEdge.sweep
    monkeypatch.setattr(CountFromEdge, "sweep", lambda self, rng: counted.append(self) or sweep(self, rng))

    def stop(_):
        if counted and len(counted) % 4 == 0:
            raise KeyboardInterrupt

    options = OPTIONS | {"near": level + 0.02, "vectors": "none", "checkpoint": tmp_path / "run.h5", "callback": stop}
    for _ in range(30):
        try:
            (result,) = nhtn.spectrum(chain(), 1, **options)
            break
        except KeyboardInterrupt:
            pass
    assert len(set(counted)) > 2
    assert_solved(result, level, 1e-7)


def test_a_point_far_inside_is_given_up_once_the_edge_is_found(monkeypatch):
    counted, sweep = [], CountFromEdge.sweep
    monkeypatch.setattr(CountFromEdge, "sweep", lambda self, rng: counted.append(self) or sweep(self, rng))
    H = models.hatano_nelson(14, 0.1)
    potential = 4 * np.cos(3.88 * np.arange(14))
    H += sum(value * n for value, n in zip(potential, H.chain.op("n")))
    orbitals = np.linalg.eigvalsh(np.diag(potential) - np.eye(14, k=1) - np.eye(14, k=-1))
    levels = np.sort([sum(filled) for filled in itertools.combinations(orbitals, 7)])
    with pytest.warns(ConvergenceWarning, match="not confirmed"):
        (result,) = nhtn.spectrum(H, 1, near=levels[300] + 1e-4, vectors="none", method="mps", **OPTIONS)
    assert_honest(result, levels[300])
    assert 0 < len(counted) <= 14
