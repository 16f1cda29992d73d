"""The fidelity between two states."""

from typing import Any

import numpy as np

from ..networks.exchange import dense_arrays, to_quimb
from ..operators import checks
from .result import Result


def fidelity(a: Any, b: Any) -> float:
    """``|<a|b>|²`` of the normalised states: results (their right states), quimb MPS, or dense vectors."""
    first, second = sorted((_as_arrays(a, "a"), _as_arrays(b, "b")), key=len, reverse=True)
    dims = [[array.shape[1] for array in side] for side in (first, second)]
    if dims[0] != dims[1] and dims[1] != [np.prod(dims[0], dtype=object)]:
        raise ValueError(f"the states have different dimensions: {dims[0]} and {dims[1]}")
    if len(first) == len(second):
        carry = np.eye(1)
        for bra, ket in zip(first, second):
            carry = np.tensordot(bra.conj(), np.tensordot(carry, ket, 1), ((0, 1), (0, 1)))
    else:
        carry = second[0]
        for bra in first:
            matrix = bra.reshape(-1, bra.shape[2])
            carry = matrix.conj().T @ carry.reshape(len(matrix), -1)
    return min(abs(carry.item()) ** 2, 1.0)


def _as_arrays(state: Any, name: str) -> list[np.ndarray]:
    if isinstance(state, Result):
        state = to_quimb(state._right())
    if not isinstance(state, np.ndarray | list):
        return dense_arrays(state, name)
    vector = checks.numeric(name, state)
    if vector.size not in vector.shape or not vector.any():
        raise ValueError(f"{name} must be one nonzero vector, not an array of shape {vector.shape}")
    return [vector.reshape(1, -1, 1) / np.linalg.norm(vector)]
