import numpy as np
import pytest
from numpy.testing import assert_allclose
from references import SITES, in_qutip, random_lindbladian

import nhtn


@pytest.mark.parametrize("kind", SITES)
def test_the_matrix_and_the_mpo_against_qutip(kind):
    L = random_lindbladian(kind, 1)
    dims, matrix = [site.dim for site in L.chain.sites], L.to_sparse().toarray()
    # QuTiP flattens by columns, and the MPO takes ket and bra of each site in turn.
    by_columns = np.arange(len(matrix)).reshape(np.prod(dims), -1).T.ravel()
    by_sites = (
        np.arange(len(matrix)).reshape(dims * 2).transpose(np.arange(2 * len(dims)).reshape(2, -1).T.ravel()).ravel()
    )
    assert_allclose(matrix[np.ix_(by_columns, by_columns)], in_qutip(L).full(), atol=1e-12)
    assert_allclose(matrix[np.ix_(by_sites, by_sites)], L.to_mpo().to_dense(), atol=1e-12)


def test_a_matrix_that_cannot_fit_is_refused():
    H = nhtn.models.xxz(40, 1)
    with pytest.raises((MemoryError, ValueError), match="to_mpo"):
        nhtn.Lindbladian(H, H.chain.op("sm")).to_sparse()


@pytest.mark.parametrize("method", ["mps", "exact"])
@pytest.mark.parametrize("kind", ["spin", "fermion"])
def test_the_gap_over_all_sectors_against_qutip(kind, method):
    L = random_lindbladian(kind, 0)
    (mode,) = nhtn.relaxation(L, difference="all", method=method)
    assert mode.converged and "all differences" in mode.sector
    assert mode.energy.real == pytest.approx(np.sort(np.linalg.eigvals(in_qutip(L).full()).real)[-2], abs=1e-7)


def test_a_result_says_that_another_sector_may_be_slower():
    lower = nhtn.Chain(nhtn.Spin(), 1).op("sm")[0]
    L = nhtn.Lindbladian(0 * lower, [lower])
    (own,), (slowest,) = nhtn.relaxation(L), nhtn.relaxation(L, difference="all")
    assert [own.energy, slowest.energy] == pytest.approx([-1, -0.5])
    assert "Sz of ket − bra = 0" in own.sector and 'difference="all"' in own.sector and own.sector in repr(own)
    assert "ket − bra = 2" in nhtn.relaxation(L, difference={"Sz": 1})[0].sector
