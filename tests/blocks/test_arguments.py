"""Whatever its arguments, a public function of the blocks gives NumPy's answer or a clear error."""

import contextlib
import math

import numpy as np
import pytest
from block_samples import generators, groups, random_array, random_leg
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from nhtn.blocks import BlockArray, ChargeGroup, Leg, ops, qr, svd, tensordot

axes = st.integers(-5, 5)
lists = st.lists(st.integers(-3, 3), max_size=3)
scales = st.sampled_from([1.0, 1e200, 1e-200])


@st.composite
def arrays(draw):
    """Up to four legs, which may be empty, and a flux that may allow nothing."""
    rng, group = draw(generators), draw(groups)
    legs = [
        random_leg(rng, group, size) if size else Leg([], group)
        for size in draw(st.lists(st.integers(0, 3), max_size=4))
    ]
    return random_array(rng, legs, None if all(leg.size for leg in legs) and rng.random() < 0.8 else 1)


def agree(ours, numpys):
    """Both refuse, or both give the same array, and ours is one that the constructor would take."""
    try:
        expected = numpys()
    except (ValueError, IndexError):
        with pytest.raises(ValueError):
            ours()
    else:
        found = ours()
        assert_allclose(BlockArray(found.data, found.legs, found.flux).to_dense(), expected, atol=1e-13, strict=True)


@given(arrays(), axes, lists)
def test_moving_axes(array, axis, order):
    dense = array.to_dense()
    agree(lambda: array.transpose(order), lambda: dense.transpose(order))
    agree(lambda: array.unsqueeze(axis), lambda: np.expand_dims(dense, axis))
    agree(lambda: array.squeeze(axis), lambda: dense.squeeze((axis,)))


@given(arrays(), lists.filter(lambda group: len(group) > 1), st.booleans())
def test_fusing_and_undoing_it(array, group, from_the_end):
    try:
        moved = np.lib.array_utils.normalize_axis_tuple(group, array.ndim)
    except ValueError:
        with pytest.raises(ValueError):
            array.fuse(group)
        return
    first, fused = min(moved), array.fuse(group)
    dense = np.moveaxis(array.to_dense(), moved, range(first, first + len(moved)))
    assert_array_equal(fused.to_dense().ravel(), dense.ravel())
    assert_array_equal(fused.unfuse(first - from_the_end * fused.ndim).to_dense(), dense, strict=True)
    with pytest.raises(ValueError, match="not fused"):
        array.unfuse(first)


@given(arrays(), axes, st.lists(st.integers(1, 3), min_size=1, max_size=2))
def test_scaling(array, axis, shape):
    weights = np.arange(1.0, 1 + math.prod(shape)).reshape(shape)

    def expected():
        after = array.ndim - np.lib.array_utils.normalize_axis_index(axis, array.ndim) - len(shape)
        return array.to_dense() * np.broadcast_to(weights.reshape(*shape, *np.ones(after, int)), array.shape)

    agree(lambda: array.scale(weights, axis), expected)


@given(
    arrays(), st.one_of(st.integers(0, 5), st.tuples(axes, axes), st.tuples(lists, lists), lists.map(lambda x: (x, x)))
)
def test_contraction(array, pairs):
    try:
        found = tensordot(array, array.conj(), pairs)
    except ValueError as error:
        if "opposite charges" not in str(error):
            with pytest.raises((ValueError, IndexError)):
                np.tensordot(array.to_dense(), array.to_dense(), pairs)
    else:
        assert_allclose(found.to_dense(), np.tensordot(array.to_dense(), array.to_dense().conj(), pairs), atol=1e-12)


@pytest.mark.parametrize("back_end", [contextlib.nullcontext, ops.using_plain])
@given(arrays(), axes, scales)
def test_factorizations_at_any_cut_and_scale(back_end, array, cut, scale):
    dense, scaled = array.to_dense(), array * scale
    assert scaled.norm() / scale == pytest.approx(np.linalg.norm(dense))
    if abs(cut) > array.ndim:
        for function in qr, svd, BlockArray.blocks:
            with pytest.raises(ValueError, match="cannot be cut"):
                function(array, cut)
        return
    with back_end():
        isometry, rest = qr(scaled, cut)
    u, values, vh, _ = svd(scaled, cut)
    for left, right in (isometry, rest), (u, vh.scale(values, 0)):
        assert left.shape[:-1] == dense.shape[:cut]
        assert_allclose((left @ right).to_dense() / scale, dense, atol=1e-13)
    assert_array_equal(BlockArray.from_blocks(array.blocks(cut), array.legs, cut, array.flux).to_dense(), dense)


def test_singular_values_of_very_different_size_all_stay():
    leg, values = Leg([0, 1, 2]), [1e200, 1, 1e-200]
    assert_allclose(svd(BlockArray.from_dense(np.diag(values), [leg, leg.dual()]), 1)[1], values)


@pytest.mark.parametrize("function", [qr, svd])
@pytest.mark.parametrize("entry", [np.inf, np.nan])
def test_entries_that_are_not_finite_are_not_factorized(function, entry):
    with pytest.raises(np.linalg.LinAlgError, match="not finite"):
        function(BlockArray.from_dense(np.diag([entry, 1, 2]) + 1, [Leg([0] * 3)] * 2), 1)


@pytest.mark.parametrize("dtype", [bool, np.int8, np.float32, np.complex64, np.longdouble, ">f8"])
def test_data_of_any_type_and_layout_is_converted(dtype):
    data = np.arange(8).astype(dtype)[::2]
    data.flags.writeable = False
    isometry, rest = qr(BlockArray(data, [Leg([0, 0])] * 2), 1)
    assert_allclose((isometry @ rest).to_dense().ravel(), data.astype(complex), atol=1e-14)


PLUS, MINUS, PARITY = Leg([0, 1]), Leg([0, -1]), Leg([0, 1], ChargeGroup(2))
SQUARE = BlockArray([1, 2], [PLUS, MINUS])


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: BlockArray(np.eye(2), [PLUS, MINUS]), "from_dense"),
        (lambda: BlockArray(np.ones(3), [PLUS, MINUS]), "the 2 entries"),
        (lambda: BlockArray(["a", "b"], [PLUS, MINUS]), "numbers"),
        (lambda: BlockArray.zeros([2, 2]), "Leg objects"),
        (lambda: BlockArray.zeros([PLUS], 0.5), "flux must be an integer"),
        (lambda: BlockArray.zeros([PLUS], (0, 1)), "row of 1 integers"),
        (lambda: BlockArray.from_blocks({5: np.eye(1)}, SQUARE.legs, 1), "none of 5"),
        (lambda: tensordot(SQUARE, BlockArray.zeros([PARITY]), 0), "different charge groups"),
        (lambda: BlockArray.zeros([PLUS]) + BlockArray.zeros([PARITY]), "different charge groups"),
        (lambda: tensordot(SQUARE, SQUARE, -1), "cannot be contracted"),
        (lambda: SQUARE.transpose([1.0, 0.0]), "must be an integer"),
        (lambda: svd(SQUARE, 1, max_bond=-1), "max_bond=-1"),
        (lambda: svd(SQUARE, 1, cutoff=np.nan), "cutoff=nan"),
        (lambda: qr(np.eye(2), 1), "expected a BlockArray"),
        (lambda: Leg([0, 1], 2), "ChargeGroup"),
        (lambda: Leg([0, 1], parts=(PLUS, MINUS)), "do not add up"),
        (lambda: Leg([[2**40, 0]], ChargeGroup(None, None)), "may be up to"),
    ],
)
def test_nonsense_is_refused_by_name(call, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        call()
