import pickle

import counted_models
import numpy as np
import pytest
import qutip
from numpy.testing import assert_allclose
from references import in_qutip, random_lindbladian

import nhtn
from nhtn import ConvergenceWarning, Lindbladian, large_deviations

each_method = pytest.mark.parametrize("method", ["mps", "exact"])


def by_qutip(L, counts, s):
    jumps = (qutip.Qobj(jump.to_sparse()) for jump in L.jumps)
    tilt = sum(np.expm1(s * count) * qutip.sprepost(J, J.dag()) for count, J in zip(counts, jumps, strict=True))
    return np.linalg.eigvals((in_qutip(L) + tilt).full()).real.max()


def short_wire():
    baths = -np.eye(4, k=1) - np.eye(4, k=-1), (0.9, 0.3), (1, 2)
    return *counted_models.wire(*baths), lambda s: counted_models.wire_counting_function(*baths, s)


@each_method
@pytest.mark.parametrize(("kind", "seed"), [("spin", 2), ("fermion", 0), ("fermion", 1), ("boson", 1)])
def test_random_models_against_qutip(kind, seed, method):
    L, fields = random_lindbladian(kind, seed), [-0.7, 0, 0.4]
    counts = np.random.default_rng(seed).normal(size=len(L.jumps))
    curve = large_deviations(L, counts, fields, method=method)
    assert curve.converged and curve.trusted.all() and curve.method == method
    assert curve.points.tolist() == fields
    assert np.all(np.abs(curve.values - [by_qutip(L, counts, s) for s in fields]) <= curve.error + 1e-12)


@each_method
def test_a_charge_that_only_the_untilted_generator_conserves_is_not_used(method):
    H = nhtn.models.xxz(3, 0.7)
    sx, sy, sm = map(H.chain.op, ("sx", "sy", "sm"))
    L = Lindbladian(H, [sx[0], sy[0], sm[2]])
    assert large_deviations(L, [1, -1, 2], 1.5, method=method).values == pytest.approx(by_qutip(L, [1, -1, 2], 1.5))


@each_method
def test_the_inactive_phase_takes_over_although_the_active_one_is_metastable(method):
    """A chain that makes many jumps unless it is all but empty, when it makes none."""
    chain = nhtn.Chain(nhtn.Spin(), 8 if method == "exact" else 16)
    up, down = chain.op("sp"), chain.op("sm")
    pairs = [(i, j) for i in range(len(chain)) for j in (i - 1, i + 1) if 0 <= j < len(chain)]
    L = Lindbladian(0 * up[0], [*down, *(3 * up[i] * down[i] * up[j] for i, j in pairs)])
    curve = large_deviations(L, [1] * len(L.jumps), -0.01, tol=1e-3, method=method, max_bond=16)
    assert curve.converged and curve.values == pytest.approx(0, abs=1e-3)


def test_counts_go_with_the_jumps_as_they_were_given():
    L, counts, exact = short_wire()
    padded = pickle.loads(pickle.dumps(Lindbladian(L.H, [0 * L.jumps[0], *L.jumps[:2], 0, *L.jumps[2:]])))
    for given in [5, 1, -1, 7, 0, 0], counts:
        assert large_deviations(padded, given, 0.5).values == pytest.approx(exact(0.5))


def test_a_small_bond_is_flagged_at_the_fields_that_need_more():
    L, counts, exact = short_wire()
    with pytest.warns(ConvergenceWarning, match="1 of 2 points .* at s = 1.* raise max_bond"):
        curve = large_deviations(L, counts, [0, 1], method="mps", max_bond=5)
    assert curve.trusted.tolist() == [True, False]
    assert abs(curve.values[1] - exact(1)) <= curve.error[1] < 0.1


@each_method
def test_a_checkpoint_survives_an_interrupt_and_takes_more_fields(method, tmp_path):
    (L, counts, exact), path, records = short_wire(), tmp_path / "run.h5", []
    whole = large_deviations(L, counts, [0.2, -0.4], method=method)

    def interrupt(record):
        records.append(record)
        raise KeyboardInterrupt

    for _ in whole.history:
        with pytest.raises(KeyboardInterrupt):
            large_deviations(L, counts, [0.2, -0.4], method=method, checkpoint=path, callback=interrupt)
        if len(records) == 1:
            assert not nhtn.load(path).converged
    assert [x.energy for x in records] == pytest.approx([x.energy for x in whole.history], abs=1e-6)
    curve = large_deviations(L, counts, [0.2, -0.4, 1], method=method, checkpoint=path)
    assert curve.history[: len(records)] == records
    assert_allclose(curve.values, [exact(s) for s in curve.points], atol=1e-6)
    curve.save(tmp_path / "curve.h5")
    assert repr(nhtn.load(tmp_path / "curve.h5")) == repr(curve)
    with pytest.raises(ValueError, match="counts differs"):
        large_deviations(L, [1, 1, 0, 0], curve.points, checkpoint=path)
    with pytest.raises(ValueError, match="s differs"):
        large_deviations(L, counts, [0.3], checkpoint=path)


@pytest.mark.parametrize(
    ("counts", "s", "message"),
    [
        ([1, 1], 0.1, "each of the 4 jumps"),
        ([1] * 4, [], "s must be"),
        ([1] * 4, 1j, "real"),
        ([1] * 4, np.nan, "finite"),
        ([100] * 4, 1, "within"),
    ],
)
def test_bad_input_is_refused_by_name(counts, s, message):
    with pytest.raises(ValueError, match=message):
        large_deviations(short_wire()[0], counts, s)


def test_a_free_charge_is_refused():
    H = nhtn.models.hatano_nelson(4, 0)
    L = Lindbladian(H, H.chain.op("n"))
    with pytest.raises(ValueError, match="Choose it with charge"):
        large_deviations(L, [1] * 4, 0.3)
    assert large_deviations(L, [1] * 4, 0.3, charge=2).values == pytest.approx(2 * np.expm1(0.3))
