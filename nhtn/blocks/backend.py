"""Registration with autoray, through which quimb and cotengra reach `BlockArray`."""

from collections.abc import Callable, Sequence
from typing import Any

import autoray
import numpy as np
from quimb.tensor import decomp

from .array import BlockArray, tensordot
from .factorize import qr, singular_values, svd

NAME = "nhtn.blocks"


def _contract(a: BlockArray, b: BlockArray, axes: Any = 2) -> Any:
    """Scalars, such as the placeholders in quimb's environments, may stand on either side."""
    if not (isinstance(a, BlockArray) and isinstance(b, BlockArray)):
        return a * b
    product = tensordot(a, b, axes)
    return product if product.ndim else product.to_dense()[()]


def _einsum(equation: str, *arrays: BlockArray) -> Any:
    """One transposition or one pairwise contraction."""
    inputs, output = equation.split("->")
    labels = inputs.replace(",", "")
    if len(arrays) > 2 or any(labels.count(x) + output.count(x) != 2 for x in labels):
        raise NotImplementedError(f"block arrays have no batched or summed indices, as in {equation!r}")
    result = arrays[0]
    if len(arrays) == 2:
        first, second = inputs.split(",")
        shared = [x for x in first if x in second]
        result = _contract(result, arrays[1], ([first.index(x) for x in shared], [second.index(x) for x in shared]))
    remaining = [x for x in labels if x in output]
    return result.transpose([remaining.index(x) for x in output]) if output else result


def _reshape(array: BlockArray, shape: Sequence[int]) -> BlockArray:
    """Only legs of size one can come or go: other reshapes are `fuse` and `unfuse`, which know the charges."""
    if array.ndim == 1 and tuple(shape) == (-1, 1):
        return array.unsqueeze(1)
    for axis in reversed(range(array.ndim)):
        if array.shape[axis] == 1 and array.shape != tuple(shape):
            array = array.squeeze(axis)
    if array.shape != tuple(shape):
        raise NotImplementedError(f"cannot reshape a block array from {array.shape} to {tuple(shape)}")
    return array


def _qr_stabilized(matrix: BlockArray, absorb: int = decomp.get_U_sVH, **_: Any) -> tuple[BlockArray, None, BlockArray]:
    if absorb in (decomp.get_Us_VH, decomp.get_Us, decomp.get_VH):
        isometry, rest = qr(matrix.transpose(), 1)
        return rest.transpose(), None, isometry.transpose()
    isometry, rest = qr(matrix, 1)
    return isometry, None, rest


def _svd_truncated(
    matrix: BlockArray, cutoff: float, cutoff_mode: int, max_bond: int, absorb: int | None, renorm: int = 0, **_: Any
) -> tuple[BlockArray, np.ndarray | None, BlockArray]:
    # quimb's own rule, applied to the values of all blocks together, decides how many stay.
    values = np.diag(singular_values(matrix, 1))
    kept = decomp.svd_truncated(
        values, cutoff=cutoff, cutoff_mode=cutoff_mode, max_bond=max_bond, absorb=None, renorm=renorm
    )[1]
    u, s, vh = svd(matrix, 1, max_bond=len(kept), min_bond=len(kept))[:3]
    s = s * (kept[0] / values[0, 0] if renorm else 1.0)
    if absorb is None:
        return u, s, vh
    power = 1.0 if absorb in (decomp.get_Us_VH, decomp.get_Us, decomp.get_VH) else 0.0
    if absorb in (decomp.get_Usq_sqVH, decomp.get_Usq, decomp.get_sqVH):
        power = 0.5
    return u.scale(s**power, 1), None, vh.scale(s ** (1 - power), 0)


_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "abs": lambda array: array.with_data(np.abs(array.data)),
    "astype": BlockArray.astype,
    "conj": BlockArray.conj,
    "einsum": _einsum,
    "fuse": BlockArray.fuse,
    "linalg.norm": BlockArray.norm,
    "max": lambda array: array.data.max(initial=0.0),
    "ndim": lambda array: array.ndim,
    "norm_fro": BlockArray.norm,
    "qr_stabilized": _qr_stabilized,
    "reshape": _reshape,
    "shape": lambda array: array.shape,
    "svd_truncated": _svd_truncated,
    "tensordot": _contract,
    "to_numpy": BlockArray.to_dense,
    "transpose": BlockArray.transpose,
}

autoray.register_backend(BlockArray, NAME)
for _name, _function in _FUNCTIONS.items():
    autoray.register_function(NAME, _name, _function)
