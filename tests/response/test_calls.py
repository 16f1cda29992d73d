"""Input, checkpoints and files of the solvers of response."""

import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from references import random_lindbladian

import nhtn
from nhtn import correlation, greens_function, pseudospectrum

H = nhtn.models.hatano_nelson(6, 0.3, V=1 - 0.5j)
c, n = H.chain.op("c"), H.chain.op("n")
L = random_lindbladian("fermion", 0, length=3)


@functools.cache
def level(k=0):
    return nhtn.spectrum(H, k + 1, charge=3, method="mps", state_tol=0.01, tol=1e-3)[k]


@functools.cache
def steady():
    return nhtn.steady_state(L, tol=1e-2, method="mps")


CALLS = {
    "in time": lambda **x: correlation(level(), c, c[2].dag() + n[1], [0, 0.3], tol=1e-4, **x),
    "two sides": lambda **x: correlation(level(), n, c[2], [0.2], c[2].dag(), tol=1e-4, kind="right", **x),
    "steady": lambda **x: correlation(steady(), L.chain.op("c"), L.chain.op("c")[1].dag(), [0.2], tol=1e-4, **x),
    "line": lambda **x: greens_function(level(), c, c[2].dag(), np.r_[np.linspace(0, 3, 40) + 1.2j, 0.1], 1e-3, **x),
    "pseudospectrum": lambda **x: pseudospectrum(H, [-5, -4j], 3, **x),
}


@pytest.mark.parametrize("method", ["mps", "exact"])
@pytest.mark.parametrize("name", CALLS)
def test_a_checkpoint_survives_interrupts(name, method, tmp_path):
    call, path, records = functools.partial(CALLS[name], method=method), tmp_path / "run.h5", []
    whole = call()

    def interrupt(record):
        records.append(record)
        if len(records) % (len(whole.history) // 4 + 1) == 0:
            raise KeyboardInterrupt

    for _ in range(4):
        try:
            curve = call(checkpoint=path, callback=interrupt)
        except KeyboardInterrupt:
            assert len(nhtn.load(path).history) == len(records)
    curve = call(checkpoint=path)
    assert [x.stage for x in curve.history] == [x.stage for x in whole.history]
    assert curve.converged
    assert np.abs(curve.values - whole.values).max() <= whole.error.max()
    curve.save(tmp_path / "curve.h5")
    assert repr(loaded := nhtn.load(tmp_path / "curve.h5")) == repr(curve)
    assert np.array_equal(loaded.values, curve.values)


def test_a_checkpoint_takes_later_times_and_a_smaller_tol(tmp_path):
    call = functools.partial(correlation, level(), c, c[2].dag(), method="mps", checkpoint=tmp_path / "run.h5")
    first, wanted = call([0.2], tol=1e-3), correlation(level(), c, c[2].dag(), [0.2, 0.5], tol=1e-9).values
    longer = call([0.2, 0.5], tol=1e-3)
    assert longer.history[len(first.history)].energy.real > 0.2
    assert_allclose(longer.values, wanted, atol=3e-3)
    assert_allclose(call([0.2, 0.5], tol=1e-7).values, wanted, atol=3e-7)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"A": c[::-1]}, "A, B or C"),
        ({"B": c[3].dag()}, "A, B or C"),
        ({"C": n[0]}, "A, B or C"),
        ({"times": [0.3]}, "times"),
        ({"kind": "right"}, "kind"),
        ({"state": 1}, "the state"),
    ],
)
def test_the_checkpoint_of_another_problem_is_refused(change, message, tmp_path):
    given = {"state": 0, "A": c, "B": c[2].dag(), "times": [0.2], "checkpoint": tmp_path / "run.h5"}
    correlation(**given | {"state": level()})
    with pytest.raises(ValueError, match=f"{message} differs"):
        correlation(**given | change | {"state": level(change.get("state", 0))})


OTHER = nhtn.Chain(nhtn.Fermion(), 5).op("c")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: correlation(level().state, c, c[0], [1]), "lost its generator"),
        (lambda: greens_function(steady().to_mpo(), c, c[0], [1]), "lost its generator"),
        (lambda: correlation(nhtn.evolve(H, level(), [0]), c, c[0], [1]), "Evolution"),
        (lambda: correlation(nhtn.relaxation(L)[0], c, c[0], [1]), "decaying mode"),
        (lambda: correlation(level(), OTHER, c[0], [1]), "A: .*different chain"),
        (lambda: greens_function(level(), c, OTHER[0], [1]), "B: .*different chain"),
        (lambda: correlation(steady(), L.chain.op("c"), L.chain.op("c")[0], [1], c[0]), "C: .*different chain"),
        (lambda: correlation(level(), c, c, [1]), "B must be one operator"),
        (lambda: correlation(level(), "n", c[0], [1]), "A: expected operators"),
        (lambda: correlation(level(), [], c[0], [1]), "A must hold"),
        (lambda: correlation(level(), [c, c[:2]], c[0], [1]), "equal length"),
        (lambda: correlation(level(), c, c[0], [0, np.inf]), "times must be finite"),
        (lambda: correlation(level(), c, c[0], [1, 0.5]), "times must be increasing"),
        (lambda: greens_function(level(), c, c[0], [1j, np.nan]), "z must be finite"),
        (lambda: greens_function(level(), c, c[0], []), "z must hold"),
        (lambda: greens_function(level(), c, c[0], 1j, kind="left"), "kind must be"),
        (lambda: greens_function(steady(), c, c[0], 1j, kind="right"), "only one kind"),
        (lambda: pseudospectrum(H, [np.inf]), "z must be finite"),
        (lambda: pseudospectrum(H + c[0], [1], 3), "does not conserve"),
        (lambda: pseudospectrum(L, [1]), "H must be"),
    ],
)
def test_bad_input_is_refused_by_name(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
