"""States to and from quimb."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from quimb.tensor import MatrixProductState

from ..blocks import BlockArray, Leg, svd
from ..operators.exchange import check_dimensions, closed_blocks, holds_blocks, open_ended, site_arrays
from ..operators.sector import Sector
from .state import State, normalized


def to_quimb(state: State, as_blocks: bool = False) -> MatrixProductState:
    """Return the state as a quimb MPS that has its own copy of the arrays, dense or `as_blocks`."""
    tensors = [tensor.copy() if as_blocks else tensor.to_dense() for tensor in state.tensors]
    return MatrixProductState(open_ended(tensors), shape="lpr")


def as_state(mps: Any, name: str) -> State:
    """Return a quimb MPS as a normalised `State`. Block arrays keep their charges, and NumPy arrays get none."""
    if isinstance(mps, MatrixProductState) and holds_blocks(mps):
        tensors = closed_blocks(mps)
        if not all(np.isfinite(tensor.data).all() for tensor in tensors):
            raise ValueError(f"{name} must be finite, but has NaN or infinite entries")
        try:
            return normalized(_with_grouped_bonds(tensors))
        except ZeroDivisionError:
            raise ValueError(f"{name} is the zero vector") from None
    arrays = dense_arrays(mps, name)
    return State([BlockArray.from_dense(array, [Leg([0] * n) for n in array.shape]) for array in arrays], 0)


def _with_grouped_bonds(tensors: Sequence[BlockArray]) -> list[BlockArray]:
    """Group each bond by charge, since sums and products of quimb networks leave the charges in any order."""
    grouped, rows = [], np.arange(1)
    for tensor in tensors:
        left, site, right = tensor.legs
        _, firsts, labels = np.unique(right.charges, return_index=True, return_inverse=True)
        columns = np.argsort(firsts[labels], kind="stable")
        if any((np.diff(order) < 0).any() for order in (rows, columns)):
            legs = Leg(left.charges[rows], tensor.group), site, Leg(right.charges[columns], tensor.group)
            tensor = BlockArray.from_dense(tensor.to_dense()[rows][:, :, columns], legs)
        grouped.append(tensor)
        rows = columns
    return grouped


def dense_arrays(mps: Any, name: str) -> list[np.ndarray]:
    """Return the arrays (left bond, site, right bond) of a quimb MPS, right-canonical and so of unit norm."""
    if not isinstance(mps, MatrixProductState):
        raise TypeError(f"{name} must be a quimb MatrixProductState, such as result.state, not {type(mps).__name__}")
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
    """Truncate a dense MPS to `max_bond`, and return its arrays, or None for the zero vector."""
    isometries, carry = [], np.eye(1)
    for array in _right_canonical(arrays) or ():
        u, values, rest = np.linalg.svd(np.tensordot(carry, array, 1).reshape(-1, array.shape[2]), full_matrices=False)
        kept = min(max_bond, np.count_nonzero(values > 1e-15 * values[0]))
        isometries.append(u[:, :kept].reshape(len(carry), array.shape[1], -1))
        carry = values[:kept, None] * rest[:kept]
    return isometries or None


def from_quimb(mps: MatrixProductState, sector: Sector, name: str) -> State:
    """Return a quimb MPS as a normalised `State` of `sector`, or raise if it lies outside. Errors call it `name`."""
    dims = [site.dim for site in sector.sites]
    if isinstance(mps, MatrixProductState) and holds_blocks(mps):
        state = as_state(mps, name)
        check_dimensions([tensor.shape[1] for tensor in state.tensors], dims, name)
        ours = [*(leg.charges for leg in sector.legs), sector.leg([-sector.total]).charges]
        theirs = [*(tensor.legs[1].charges for tensor in state.tensors), state.tensors[-1].legs[2].charges]
        if state.tensors[0].group == sector.group and all(map(np.array_equal, ours, theirs)):
            return state
    arrays = dense_arrays(mps, name)
    check_dimensions([array.shape[1] for array in arrays], dims, name)
    if (sorted_state := from_arrays(arrays, sector)) is None:
        raise ValueError(f"{name} does not have the charge {sector.label}")
    return sorted_state


def amplitude(state: State, mps: MatrixProductState) -> tuple[complex, float]:
    """Return <state|mps>, as a phase and a decimal logarithm. That is the factor which `from_quimb` takes off."""
    carry, log = np.eye(1), float(mps.exponent)
    for tensor, array in zip(state.tensors, site_arrays(mps, "MPS", lambda i: [mps.site_ind(i)])):
        carry = np.tensordot(tensor.to_dense().conj(), np.tensordot(carry, array, 1), ((0, 1), (0, 1)))
        carry, log = carry / (size := np.abs(carry).max()), log + np.log10(size)
    return carry.item(), log


def from_arrays(
    arrays: Sequence[np.ndarray], sector: Sector, max_bond: int | None = None, slack: float = 1e-6
) -> State | None:
    """Return a dense MPS as a `State` of `sector`, by sorting its bonds by charge.

    Return None if that loses more than `slack` of its norm. With `max_bond` the result is only rough, and may lose
    half.
    """
    tensors, carry, left = [], np.eye(1), sector.leg([0])
    for array, site, allowed in zip(_right_canonical(arrays) or (), sector.legs, sector.completable[1:]):
        # An extra leg takes up the charge of each row, so that the old bond needs none.
        sums = sector.sums(left.charges, site.charges)[:, :, None]
        charges = np.intersect1d(sums, allowed)
        spread = (sums == charges)[..., None] * np.tensordot(carry, array, 1)[:, :, None]
        if not spread.any():
            return None
        legs = left, site, sector.leg(-charges), sector.leg([0] * array.shape[2])
        isometry, values, rest, _ = svd(
            BlockArray.from_dense(spread, legs), 2, max_bond or array.shape[2], cutoff=1e-28
        )
        tensors.append(isometry)
        carry, left = values[:, None] * rest.to_dense().sum(axis=1), rest.legs[0]
    return normalized(tensors) if tensors and np.linalg.norm(carry) > (0.5 if max_bond else 1 - slack) else None
