"""quimb and cotengra on block arrays, against the same calls on dense ones."""

import autoray
import numpy as np
import pytest
import quimb.tensor as qtn
from block_samples import random_array, random_leg
from numpy.testing import assert_allclose
from references import EVERY_SITE, vector

import nhtn
from nhtn.blocks import BlockArray, ChargeGroup
from nhtn.networks.exchange import to_quimb
from nhtn.networks.state import random_state, superposed
from nhtn.operators.sector import Sector

pytestmark = pytest.mark.usefixtures("each_back_end")


def test_cotengra_contracts_a_loop(rng):
    i, j, k, x, y = (random_leg(rng, ChargeGroup(None, 3), 12) for _ in range(5))
    legs = {"ijx": [i, j, x], "jk": [j.dual(), k], "kiy": [k.dual(), i.dual(), y]}
    arrays = {names: random_array(rng, three, 0) for names, three in legs.items()}
    network = qtn.TensorNetwork([qtn.Tensor(array, list(names)) for names, array in arrays.items()])
    result = network.contract(output_inds="yx")
    expected = np.einsum("ijx,jk,kiy->yx", *(array.to_dense() for array in arrays.values()))
    assert isinstance(result.data, BlockArray)
    assert np.abs(expected).max() > 0
    assert_allclose(autoray.to_numpy(result.data), expected, atol=1e-12)


@pytest.mark.parametrize(
    "options", [{"method": "qr"}, {"method": "lq"}, {"max_bond": 5}, {"cutoff": 0.3, "absorb": "left"}]
)
def test_split(rng, options):
    array = random_array(rng, [random_leg(rng, ChargeGroup(None), 6) for _ in range(4)], 1, complex)
    ours, theirs = (qtn.Tensor(data, list("abcd")).split(["c", "a"], **options) for data in (array, array.to_dense()))
    assert_allclose(ours.contract(output_inds="abcd").data, theirs.contract(output_inds="abcd").data, atol=1e-12)


def networks(name, rng):
    """Two states and the operator, in blocks."""
    H, charge = EVERY_SITE[name]
    parts = [random_state(Sector(H.chain.sites, charge), 6, rng) for _ in range(4)]
    a, b = (to_quimb(superposed(*pair, [1, 1j])[0]) for pair in (parts[:2], parts[2:]))
    return nhtn.to_blocks(2j * a, H.chain, charge), nhtn.to_blocks(b, H.chain, charge), H.to_mpo(charge=charge)


def changed(change):
    def call(a, b, mpo):
        change(copy := a.copy())
        # That it can still be added shows that its charges are in order.
        return copy - 0.5 * b

    return call


CALLS = {
    "norm": lambda a, b, mpo: a.norm(),
    "overlap": lambda a, b, mpo: [a.H @ b, a.overlap(b), a.distance(b)],
    "sandwich": lambda a, b, mpo: [a.H @ mpo.apply(b), qtn.expec_TN_1D(a.H, mpo, b)],
    "sum": lambda a, b, mpo: a + b / 3,
    "normalize": changed(lambda psi: psi.normalize()),
    "left": changed(lambda psi: psi.left_canonicalize_()),
    "right": changed(lambda psi: psi.right_canonicalize_()),
    "mixed": changed(lambda psi: psi.canonicalize_(2)),
    "compress": changed(lambda psi: psi.compress(max_bond=3)),
    "compress left": changed(lambda psi: psi.compress("left", max_bond=3)),
    "compress flat": changed(lambda psi: psi.compress("flat", cutoff=1e-20)),
    "equalize": changed(lambda psi: psi.equalize_norms_()),
    "apply": lambda a, b, mpo: mpo.apply(a) + b,
    "apply and compress": lambda a, b, mpo: mpo.apply(a, compress=True, cutoff=1e-20) + b,
    "gate with the operator": lambda a, b, mpo: a.gate_with_mpo(mpo, cutoff=1e-20),
    "operator algebra": lambda a, b, mpo: (mpo.apply(mpo) - 2 * mpo).apply(a),
    "operator norm": lambda a, b, mpo: [mpo.norm(), mpo.trace()],
    "operator as a matrix": lambda a, b, mpo: mpo.to_dense(),
    "entropy": lambda a, b, mpo: [(b.copy()).entropy(2), b.copy().schmidt_gap(2), *b.copy().schmidt_values(2)[:2]],
    "reduced matrix": lambda a, b, mpo: b.partial_trace_exact([1, 2]),
}


@pytest.mark.parametrize("name", ["spinful", "clock", "paired"])
@pytest.mark.parametrize("call", CALLS)
def test_quimbs_methods_give_what_they_give_on_dense_arrays(call, name, rng):
    blocks = networks(name, rng)
    ours, theirs = CALLS[call](*blocks), CALLS[call](*map(nhtn.from_blocks, blocks))
    if isinstance(ours, qtn.MatrixProductState):
        assert all(isinstance(tensor.data, BlockArray) for tensor in ours)
        ours, theirs = vector(ours), vector(theirs)
    assert_allclose(ours, theirs, atol=1e-9)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda a: a.H @ nhtn.from_blocks(a), "to_blocks"),
        (lambda a: a + nhtn.from_blocks(a), "to_blocks"),
        (lambda a: a.gate(np.eye(4), 1, contract=True), "to_blocks"),
        (lambda a: a @ a, "opposite charges"),
        (lambda a: a + a.H, "one sector"),
        (lambda a: a.amplitude([0] * 4), "from_blocks"),
        (lambda a: a.expand_bond_dimension(40), "padded|from_blocks"),
        (lambda a: a.astype("complex64"), "from_blocks"),
    ],
)
def test_what_cannot_work_says_why(call, words, rng):
    with pytest.raises((TypeError, ValueError, NotImplementedError), match=words):
        call(networks("spinful", rng)[0])
