import numpy as np
import pytest
import qutip
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import nhtn

KINDS = [nhtn.Fermion(), nhtn.Spin(0.5), nhtn.Boson(2), nhtn.SpinfulFermion()]


@given(st.lists(st.sampled_from(KINDS), min_size=4, max_size=4), st.permutations(range(4)), st.integers(1, 3))
def test_the_matrix_of_an_operator_on_a_short_chain_gives_it_on_any_sites(kinds, order, count):
    def built(chain, positions):
        rng = np.random.default_rng(0)
        matrices = [
            rng.normal(size=(chain.sites[i].dim,) * 2) + 1j * np.eye(chain.sites[i].dim, k=1) for i in positions
        ]
        factors = [chain.op(matrix)[i] for matrix, i in zip(matrices, positions)]
        return np.prod(factors) + factors[-1] * factors[0] + 2

    chain, sites = nhtn.Chain(kinds), order[:count]
    matrix = built(nhtn.Chain([kinds[i] for i in sites]), range(count)).to_dense()
    assert_allclose(chain.op(matrix, sites).to_dense(), built(chain, sites).to_dense(), atol=1e-12)


def test_qobjs_on_one_and_two_sites_give_the_heisenberg_ring_with_its_charge():
    chain = nhtn.Chain(nhtn.Spin(), 4)
    exchange = sum(qutip.tensor(s, s) for s in qutip.jmat(0.5))
    H = sum(chain.op(exchange, pair) for pair in nhtn.bonds(4, periodic=True))
    assert nhtn.ground_state(H, charge=0).energy == pytest.approx(-2)
    assert_allclose(chain.op(qutip.sigmay())[1].to_dense(), 2 * chain.op("sy")[1].to_dense())


@pytest.mark.parametrize(
    ("sites", "cause"), [([0], r"shape \(2, 2\)"), ([0, -3], "different"), ([0, 3], "out of range"), (1, "sequence")]
)
def test_sites_that_do_not_fit_are_refused(sites, cause):
    with pytest.raises((ValueError, IndexError, TypeError), match=cause):
        nhtn.Chain(nhtn.Spin(), 3).op(np.eye(4), sites)
