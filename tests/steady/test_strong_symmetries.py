import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import nhtn
from nhtn import Lindbladian, models
from nhtn.steady.strong_symmetries import has_no_strong_symmetry, reflection_rate


def commutant_dimension(L):
    matrices = [x.to_dense() for operator in (L.H, *L.jumps) for x in (operator, operator.dag())]
    one = np.eye(len(matrices[0]))
    squares = sum(x.conj().T @ x for x in (np.kron(matrix, one) - np.kron(one, matrix.T) for matrix in matrices))
    return int((np.linalg.eigvalsh(squares) < 1e-10).sum())


NAMES = st.sampled_from(["sm", "sz", "sx"])


@given(
    st.lists(st.tuples(st.integers(0, 2), st.integers(0, 2), NAMES, NAMES), min_size=2, max_size=5),
    st.lists(st.tuples(st.integers(0, 2), NAMES), min_size=1, max_size=4),
)
def test_what_is_shown_site_by_site_holds_for_the_matrices(couplings, jumps):
    op = nhtn.Chain(nhtn.Spin(), 3).op
    half = sum(op(a)[i] * op(b)[j].dag() for i, j, a, b in couplings)
    L = Lindbladian(half + half.dag(), [op(name)[i] for i, name in jumps])
    assert not has_no_strong_symmetry(L) or commutant_dimension(L) == 1


@pytest.mark.parametrize(
    ("H", "name"), [(models.xxz(9, 1), "sm"), (models.hatano_nelson(9, 0), "c"), (models.bose_hubbard(9, 1), "b")]
)
def test_a_bath_at_an_end_reaches_every_site_and_one_in_the_middle_leaves_a_reflection(H, name):
    lower = H.chain.op(name)
    assert has_no_strong_symmetry(Lindbladian(H, [lower[-1]]))
    assert not has_no_strong_symmetry(Lindbladian(H, [1e-3 * lower[-1]]))
    assert not has_no_strong_symmetry(middle := Lindbladian(H, [lower[4]]))
    assert reflection_rate(middle, None) < 1e-20
    assert 1e-8 < reflection_rate(Lindbladian(H, [lower[4], 1e-3 * lower[0]]), None) < 1e-5
    assert reflection_rate(Lindbladian(H, [lower[3]]), None) > 1e-2


def test_a_ring_has_an_axis_through_every_site_and_a_flip_must_keep_the_sector():
    ring = models.xxz(6, 1, periodic=True)
    up, down = ring.chain.op("sp"), ring.chain.op("sm")
    assert reflection_rate(Lindbladian(ring, [down[1]]), None) < 1e-20
    through = Lindbladian(models.xxz(6, 2), [up[0] * down[-1]])
    assert reflection_rate(through, 0) < 1e-20 < 1e-2 < reflection_rate(through, 2)
