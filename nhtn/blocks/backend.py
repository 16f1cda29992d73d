"""Registration with autoray, through which quimb and cotengra reach `BlockArray`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import autoray
import numpy as np
from quimb.tensor import decomp

from .array import BlockArray, direct_sum, tensordot
from .factorize import singular_values, svd
from .ops import qr

NAME = "nhtn.blocks"

_ON_LEFT = decomp.get_Us_VH, decomp.get_Us, decomp.get_VH
_ON_BOTH = decomp.get_Usq_sqVH, decomp.get_Usq, decomp.get_sqVH


def _contract(a: Any, b: Any, axes: Any = 2) -> Any:
    """Call `tensordot`, but allow a scalar on either side, such as a placeholder in quimb's environments."""
    if any(not isinstance(factor, BlockArray) and np.ndim(factor) == 0 for factor in (a, b)):
        return a * b
    product = tensordot(a, b, axes)
    return product if product.ndim else product.to_dense()[()]


def _traced(array: Any, labels: str) -> tuple[Any, str]:
    """Trace out each label that occurs twice, and return the array with its remaining labels."""
    for label in sorted({x for x in labels if labels.count(x) == 2}):
        axes = labels.index(label), labels.rindex(label)
        leg = array.legs[axes[0]]
        array = _contract(array, BlockArray.from_dense(np.eye(leg.size), [leg.dual(), leg]), (axes, (0, 1)))
        labels = labels.replace(label, "")
    return array, labels


def _einsum(equation: str, *arrays: BlockArray) -> Any:
    """Evaluate `equation` by taking the traces, contracting from left to right, and transposing."""
    inputs, output = equation.split("->")
    labels = inputs.replace(",", "")
    if any(labels.count(x) + output.count(x) != 2 or output.count(x) == 2 for x in labels):
        raise NotImplementedError(
            f"each index must join two legs or stay open, since charges cannot flow through the batched or "
            f"summed indices of {equation!r}: use nhtn.from_blocks first"
        )
    (result, first), *others = map(_traced, arrays, inputs.split(","))
    for array, second in others:
        shared = [x for x in first if x in second]
        result = _contract(result, array, ([first.index(x) for x in shared], [second.index(x) for x in shared]))
        first = "".join(x for x in first + second if x not in shared)
    remaining = [x for x in labels if x in output]
    return result.transpose([remaining.index(x) for x in output]) if output else result


def _reshape(array: BlockArray, shape: Sequence[int]) -> Any:
    """Reshape by adding or dropping legs of size one, and by splitting fused legs.

    A vector may also become a dense column, which is the last step of quimb's `to_dense`.
    """
    shape = tuple(shape)
    if array.ndim == 1 and shape == (-1, 1):
        return array.to_dense()[:, None]
    original, axis = array.shape, 0
    while array.shape != shape and axis < max(array.ndim, len(shape)):
        have, want = (sizes[axis] if axis < len(sizes) else 0 for sizes in (array.shape, shape))
        if have == want:
            axis += 1
        elif have and array.legs[axis].parts:
            array = array.unfuse(axis)
        elif have == 1:
            array = array.squeeze(axis)
        elif want == 1:
            array = array.unsqueeze(axis)._shifted(axis, array.flux)
        else:
            raise NotImplementedError(
                f"a block array cannot be reshaped from {original} to {shape}, since the new legs would have no "
                "charges: use fuse and unfuse, or nhtn.from_blocks first"
            )
    return array


def _with_flux_on_left(left: BlockArray, right: BlockArray) -> tuple[BlockArray, BlockArray]:
    """Move the flux into the left factor, the isometry, so that it stays on its site.

    Two states of one sector can then always be added.
    """
    return (left._shifted(1, right.flux), right._shifted(0, -right.flux)) if right.flux else (left, right)


def _qr_stabilized(matrix: BlockArray, absorb: int = decomp.get_U_sVH, **_: Any) -> tuple[BlockArray, None, BlockArray]:
    isometry, rest = _with_flux_on_left(*qr(matrix.transpose() if absorb in _ON_LEFT else matrix, 1))
    return (rest.transpose(), None, isometry.transpose()) if absorb in _ON_LEFT else (isometry, None, rest)


def _svd_truncated(
    matrix: BlockArray, cutoff: float = -1.0, cutoff_mode: int = 4, max_bond: int = -1,
    absorb: int | None = decomp.get_Usq_sqVH, renorm: int = 0, **options: Any,
) -> tuple[BlockArray, np.ndarray | None, BlockArray]:  # fmt: skip
    # quimb's own rule, applied to the values of all blocks together, decides how many stay.
    values = np.diag(singular_values(matrix, 1))
    rule = {"cutoff": cutoff, "cutoff_mode": cutoff_mode, "max_bond": max_bond, "renorm": renorm}
    kept = decomp.svd_truncated(values, absorb=None, **rule, **options)[1]
    u, s, vh = svd(matrix, 1, max_bond=len(kept), min_bond=len(kept))[:3]
    s = s * (kept[0] / values[0, 0] if renorm else 1.0)
    if absorb not in _ON_LEFT + _ON_BOTH:
        u, vh = _with_flux_on_left(u, vh)
    if absorb is None:
        return u, s, vh
    power = 0.5 if absorb in _ON_BOTH else float(absorb in _ON_LEFT)
    return u.scale(s**power, 1), None, vh.scale(s ** (1 - power), 0)


@dataclass(frozen=True)
class _Padded:
    """A `_Padded` stands for an array padded with zeros, which is how quimb adds networks.

    Only the other summand knows the charges of the padding, so the work waits for the addition.
    """

    array: BlockArray
    widths: Sequence[Sequence[int]]

    def __add__(self, other: Any) -> BlockArray:
        if not isinstance(other, _Padded):
            raise TypeError("a network of block arrays can only be added to another: use nhtn.to_blocks on this one")
        return direct_sum(self.array, other.array, [axis for axis, width in enumerate(self.widths) if any(width)])

    __radd__ = __add__
    __array_ufunc__ = None

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        raise NotImplementedError("a bond of block arrays cannot be padded, since its new states would have no charges")


def _numpy_function(self: BlockArray, function: Any, types: Any, arguments: Any, options: Any) -> Any:
    """Answer a NumPy function that is called on a block array.

    Singular values, which quimb takes straight from NumPy, come from the blocks. Other functions see dense arrays, as
    after `asarray`.
    """
    if function is np.linalg.svd and options.get("compute_uv") is False:
        return singular_values(self, 1)
    if function in (np.shape, np.ndim, np.size):
        return getattr(self, function.__name__)
    return function(*autoray.tree_map(lambda x: x.to_dense() if isinstance(x, BlockArray) else x, arguments), **options)


def _unsupported(name: str) -> Callable[..., Any]:
    def refuse(*_: Any, **__: Any) -> Any:
        raise NotImplementedError(f"{name} does not keep charges, so block arrays lack it: use nhtn.from_blocks first")

    return refuse


_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "abs": lambda array: array.with_data(np.abs(array.data)),
    "allclose": lambda a, b, **options: np.allclose(np.asarray(a), np.asarray(b), **options),
    "astype": BlockArray.astype,
    "conj": BlockArray.conj,
    "einsum": _einsum,
    "eye": lambda size, **_: np.eye(size),  # quimb compares with it to find the canonical sites.
    "fuse": BlockArray.fuse,
    "imag": lambda array: array.with_data(array.data.imag.copy()),
    "linalg.norm": BlockArray.norm,
    "matmul": BlockArray.__matmul__,
    "max": lambda array: array.data.max(initial=0.0),
    "multiply_diagonal": BlockArray.scale,
    "ndim": lambda array: array.ndim,
    "norm_fro": BlockArray.norm,
    "pad": lambda array, widths, **_: _Padded(array, widths),
    "qr_auto": _qr_stabilized,
    "qr_stabilized": _qr_stabilized,
    "real": lambda array: array.with_data(array.data.real.copy()),
    "reshape": _reshape,
    "shape": lambda array: array.shape,
    "sum": lambda array: array.data.sum(),
    "svd_truncated": _svd_truncated,
    "svd_via_eig_truncated": _svd_truncated,
    "tensordot": _contract,
    "to_numpy": BlockArray.to_dense,
    "trace": lambda array: np.trace(array.to_dense()),
    "transpose": BlockArray.transpose,
}
_UNSUPPORTED = (
    "array asarray concatenate diag diagonal eigh_truncated exp kron linalg.cholesky linalg.eig linalg.eigh "
    "linalg.inv linalg.pinv linalg.qr linalg.solve linalg.svd log lu_truncated ones polar_left polar_right "
    "random.normal random.uniform sqrt stack svd_rand_truncated take where zeros zeros_like"
)

BlockArray.__array_function__ = _numpy_function  # type: ignore[attr-defined]
autoray.register_backend(BlockArray, NAME)
for _name, _function in ({name: _unsupported(name) for name in _UNSUPPORTED.split()} | _FUNCTIONS).items():
    autoray.register_function(NAME, _name, _function)
