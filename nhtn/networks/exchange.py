"""States to and from quimb."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from quimb.tensor import MatrixProductState

from ..blocks import BlockArray, Leg, svd
from ..operators.exchange import site_arrays
from ..operators.sector import Sector
from .state import State, normalized


def open_ended(tensors: Sequence[BlockArray]) -> list[BlockArray]:
    """Without the two outer bonds, which quimb does not have."""
    tensors = [tensors[0].squeeze(0), *tensors[1:]]
    return [*tensors[:-1], tensors[-1].squeeze(-1)]


def to_quimb(state: State) -> MatrixProductState:
    """With NumPy arrays of its own."""
    return MatrixProductState([tensor.to_dense() for tensor in open_ended(state.tensors)], shape="lpr")


def dense_arrays(mps: Any, name: str) -> list[np.ndarray]:
    """The arrays (left bond, site, right bond) of a quimb MPS, scaled to unit norm."""
    if not isinstance(mps, MatrixProductState):
        raise TypeError(f"{name} must be a quimb MatrixProductState or a result, not {type(mps).__name__}")
    arrays = _right_canonical(site_arrays(mps, f"MPS {name}", lambda i: [mps.site_ind(i)]))
    if arrays is None:
        raise ValueError(f"{name} is the zero vector")
    return arrays


def _right_canonical(arrays: Sequence[np.ndarray]) -> list[np.ndarray] | None:
    isometries, carry = [], np.eye(1)
    for array in reversed(arrays):
        q, r = np.linalg.qr((array @ carry).reshape(len(array), -1).T)
        if not r.any():
            return None
        isometries.append(q.T.reshape(-1, array.shape[1], carry.shape[1]))
        carry = r.T / np.abs(r).max()
    return isometries[::-1]


def compressed_arrays(arrays: Sequence[np.ndarray], max_bond: int) -> list[np.ndarray] | None:
    """A dense MPS at a smaller bond. None for the zero vector."""
    isometries, carry = [], np.eye(1)
    for array in _right_canonical(arrays) or ():
        u, values, rest = np.linalg.svd(np.tensordot(carry, array, 1).reshape(-1, array.shape[2]), full_matrices=False)
        isometries.append(u[:, :max_bond].reshape(len(carry), array.shape[1], -1))
        carry = values[:max_bond, None] * rest[:max_bond]
    return isometries or None


def from_quimb(mps: MatrixProductState, sector: Sector, name: str) -> State:
    arrays = dense_arrays(mps, name)
    if len(arrays) != len(sector.sites):
        raise ValueError(f"{name} has length {len(arrays)}, but the chain has {len(sector.sites)} sites")
    for i, (array, site) in enumerate(zip(arrays, sector.sites)):
        if array.shape[1] != site.dim:
            raise ValueError(f"{name} has dimension {array.shape[1]} on site {i}, but the chain has {site.dim}")
    if (state := from_arrays(arrays, sector)) is None:
        raise ValueError(f"{name} does not have the charge {sector.label}")
    return state


def from_arrays(arrays: Sequence[np.ndarray], sector: Sector, max_bond: int | None = None) -> State | None:
    """Sort the bonds of a dense MPS by charge. None unless it is a vector of `sector`.

    With `max_bond` the result is only rough.
    """
    tensors, carry, left = [], np.eye(1), Leg([0])
    for array, local, allowed in zip(_right_canonical(arrays) or (), sector.local, sector.completable[1:]):
        # An extra leg takes up the charge of each row, so that the old bond needs none.
        sums = (left.charges[:, None] + local)[:, :, None]
        charges = np.intersect1d(sums, allowed)
        spread = (sums == charges)[..., None] * np.tensordot(carry, array, 1)[:, :, None]
        if not spread.any():
            return None
        legs = left, Leg(local), Leg(-charges), Leg([0] * array.shape[2])
        isometry, values, rest, _ = svd(
            BlockArray.from_dense(spread, legs), 2, max_bond or array.shape[2], cutoff=1e-28
        )
        tensors.append(isometry)
        carry, left = values[:, None] * rest.to_dense().sum(axis=1), rest.legs[0]
    return normalized(tensors) if tensors and np.linalg.norm(carry) > (0.5 if max_bond else 1 - 1e-6) else None
