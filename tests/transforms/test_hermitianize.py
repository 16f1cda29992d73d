import numpy as np
import pytest
import quimb.tensor as qtn
from numpy.testing import assert_allclose
from references import EVERY_SITE

import nhtn

INPUTS = {name: H for name, (H, _) in EVERY_SITE.items()} | {
    "quimb": qtn.MPO_rand(5, 3, dtype=complex, seed=0),
    "one site": nhtn.models.yang_lee(1, 1, 0.3) + 2,
}


@pytest.mark.parametrize("theta", [None, 0.7])
@pytest.mark.parametrize("name", INPUTS)
def test_companion_and_hermitian_part(name, theta):
    matrix = np.asarray(INPUTS[name].to_dense()) * (1 if theta is None else np.exp(1j * (np.pi - theta)))
    transform = nhtn.Hermitianize(INPUTS[name], theta)
    for eps in 0, -3.5, 1 + 2j:
        shifted = matrix - eps * np.eye(len(matrix))
        assert_allclose(transform.mpo(eps).to_dense(), shifted.conj().T @ shifted, atol=1e-11)
    assert_allclose(transform.hermitian_part().to_dense(), (matrix + matrix.conj().T) / 2, atol=1e-12)


def test_the_companion_is_compact_and_real():
    companion = nhtn.Hermitianize(nhtn.models.ssh(20, 1.8, 1.3)).mpo(-30)
    assert (companion.max_bond(), companion.dtype) == (9, "float64")


def test_weak_hops_survive_in_the_companion():
    H = nhtn.models.hatano_nelson(4, 12)
    shifted = H.to_dense() - 0.5 * np.eye(16)
    assert_allclose(nhtn.Hermitianize(H).mpo(0.5).to_dense(), shifted.T @ shifted, rtol=1e-9, atol=1e-20)


def test_a_channel_that_vanishes_at_one_point_keeps_no_charge():
    flip = nhtn.Chain(nhtn.Spin(1), 2).op(np.diag([0, 1], k=1))
    H = flip[0] * flip[1].dag() + flip[0].dag() * flip[1]
    mpo = nhtn.Hermitianize(H).mpo(0, charge=0)
    assert_allclose(mpo.to_dense(), H.to_dense() @ H.to_dense(), atol=1e-14)
