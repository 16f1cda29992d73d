import numpy as np
import pytest
from numpy.testing import assert_allclose
from references import EVERY_SITE, dense_levels, vector

import nhtn
from nhtn.networks import observables


@pytest.fixture(scope="module")
def fermions():
    H, charge = EVERY_SITE["fermion"]
    _, right, left = dense_levels(H, charge)
    return nhtn.ground_state(H, charge=charge), right[:, 0], left[:, 0]


@pytest.mark.parametrize("most_entries", [2e7, 1])
def test_correlation_matrices(fermions, monkeypatch, most_entries):
    monkeypatch.setattr(observables, "_MOST_ENTRIES", most_entries)
    result, r, left = fermions
    c, n = result.chain.op("c"), result.chain.op("n")
    table = [[a.dag() * b + n[2] * a.dag() * c[5] + a + 2 for b in c] for a in c]
    matrices = np.array([[op.to_dense() for op in row] for row in table])
    assert_allclose(result.expect(table), matrices @ r @ r.conj(), atol=1e-9)
    assert_allclose(result.expect(table, "biorthogonal"), matrices @ r @ left.conj() / np.vdot(left, r), atol=1e-9)


def test_shapes_and_types(fermions):
    result, c, n = fermions[0], *map(fermions[0].chain.op, "cn")
    assert result.expect(n).dtype == float
    assert result.expect(sum(n)) == pytest.approx(4)
    assert isinstance(result.expect(1j * c[0].dag() * c[1] - 1j * c[1].dag() * c[0]), float)
    assert isinstance(result.expect(c[0].dag() * c[1]), complex)
    assert result.expect([]).shape == (0,)
    first, (second, third) = result.expect([n[0], (x for x in n[1:3])])
    assert_allclose([first, second, third], result.expect(n[:3]))
    with pytest.raises(TypeError, match="expected operators"):
        result.expect("n")
    with pytest.raises(ValueError, match="different chain"):
        result.expect(nhtn.Chain(nhtn.Spin(), 8).op("sz"))
    with pytest.raises(ValueError, match="kind"):
        result.expect(n, "left")


@pytest.mark.parametrize(("name", "operator"), [("spin-1", "sx"), ("spinful", "c_down"), ("mixed", "n")])
def test_products_that_move_charge(name, operator):
    H, charge = EVERY_SITE[name]
    result, ops = nhtn.ground_state(H, charge=charge), H.chain.op(operator)
    r, products = vector(result.state), [ops[0].dag() * op for op in ops]
    assert_allclose(result.expect(products), [r.conj() @ op.to_dense() @ r for op in products], atol=1e-12)


def test_entropy_schmidt_values_and_fidelity(fermions):
    result, r, left = fermions
    exact = [np.linalg.svd(r.reshape(2**cut, -1), compute_uv=False) for cut in range(1, 8)]
    for ours, values in zip(result.schmidt_values(), exact, strict=True):
        assert_allclose(ours, values[: len(ours)], atol=1e-9)
    assert_allclose(result.entropy(), [-np.sum(s**2 * np.log(s**2 + 1e-300)) for s in exact], atol=1e-9)
    assert result.state.entropy(4) * np.log(2) == pytest.approx(result.entropy()[3])
    assert nhtn.fidelity(result, 3 * result.state) == pytest.approx(1)
    assert nhtn.fidelity(left, result) == pytest.approx(abs(np.vdot(left, r)) ** 2)
    assert result.overlap == pytest.approx(abs(np.vdot(left, r)))
    with pytest.raises(ValueError, match="different dimensions"):
        nhtn.fidelity(result, np.ones(100))
