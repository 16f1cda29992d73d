"""quimb and cotengra on block arrays, against the same calls on dense ones."""

import autoray
import numpy as np
import pytest
import quimb.tensor as qtn
from block_samples import random_array, random_leg
from numpy.testing import assert_allclose
from references import EVERY_SITE

from nhtn.blocks import BlockArray
from nhtn.networks.block_mpo import BlockMpo
from nhtn.networks.exchange import open_ended, to_quimb
from nhtn.networks.state import random_state
from nhtn.operators.hamiltonian import Hamiltonian


def test_cotengra_contracts_a_loop(rng):
    i, j, k, x, y = (random_leg(rng, 2, 12) for _ in range(5))
    legs = {"ijx": [i, j, x], "jk": [j.dual(), k], "kiy": [k.dual(), i.dual(), y]}
    arrays = {names: random_array(rng, three, 0) for names, three in legs.items()}
    result = qtn.TensorNetwork([qtn.Tensor(array, list(names)) for names, array in arrays.items()]).contract(
        output_inds="yx"
    )
    expected = np.einsum("ijx,jk,kiy->yx", *(array.to_dense() for array in arrays.values()))
    assert isinstance(result.data, BlockArray)
    assert np.abs(expected).max() > 0
    assert_allclose(autoray.to_numpy(result.data), expected, atol=1e-12)


@pytest.mark.parametrize(
    "options", [{"method": "qr"}, {"method": "lq"}, {"max_bond": 5}, {"cutoff": 0.3, "absorb": "left"}]
)
def test_split(rng, options):
    array = random_array(rng, [random_leg(rng, 1, 6) for _ in range(4)], 0, complex)
    ours, theirs = (qtn.Tensor(data, list("abcd")).split(["c", "a"], **options) for data in (array, array.to_dense()))
    assert_allclose(
        ours.contract(output_inds="abcd").data.to_dense(), theirs.contract(output_inds="abcd").data, atol=1e-12
    )


def test_mps_and_mpo_hold_block_arrays(rng):
    H, charge = EVERY_SITE["spinful"]
    parsed = Hamiltonian.of(H, charge)
    state = random_state(parsed.sector, 12, rng)
    dense = np.asarray(to_quimb(state).to_dense()).ravel()
    mps = qtn.MatrixProductState(open_ended(state.tensors), shape="lpr")
    mpo = qtn.MatrixProductOperator(open_ended(BlockMpo(parsed.mpo, parsed.sector).tensors), shape="ludr")
    mps.right_canonicalize_()
    image = mpo.apply(mps)
    image.compress(cutoff=1e-14)
    assert all(isinstance(tensor.data, BlockArray) for tensor in image)
    assert mps.norm() == pytest.approx(1)
    assert mps.H @ image == pytest.approx(dense @ H.to_dense() @ dense)
    assert_allclose(autoray.to_numpy(image.to_dense()).ravel(), H.to_dense() @ dense, atol=1e-11)
