"""The fidelity between two states."""

from typing import Any

import numpy as np

from ..networks.exchange import dense_arrays, to_quimb
from ..networks.measures import overlap
from ..networks.state import comparable, gauged
from ..operators import checks
from ..operators.exchange import check_dimensions
from .result import Result


def fidelity(a: Any, b: Any, kind: str = "right") -> Any:
    """Return ``|<a|b>|²`` of the normalised states: results (their right states), quimb MPS, or dense vectors.

    With ``kind="biorthogonal"`` it is the complex <l_a|r_b><l_b|r_a> / (<l_a|r_a><l_b|r_b>) of two results, whatever
    their `vectors` were.
    """
    if checks.choice("kind", kind, ("right", "biorthogonal")) == "biorthogonal":
        if not (isinstance(a, Result) and isinstance(b, Result)):
            raise TypeError("a biorthogonal fidelity needs left vectors, so a and b must both be results")
        check_dimensions([site.dim for site in b.chain.sites], [site.dim for site in a.chain.sites], "b")
        for result in a, b:
            result._is_biorthogonal(kind)
        (there, log), (back, other) = _overlap(a, b), _overlap(b, a)
        return there * back and complex(there * back / (_overlap(a, a)[0] * _overlap(b, b)[0]) * np.exp(log + other))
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


def _overlap(bra: Result, ket: Result) -> tuple[complex, float]:
    """Return <l_bra|r_ket> as a number and the logarithm of a factor on it.

    Only the difference of the two gauges enters, so neither costs digits.
    """
    left, right = comparable(bra._vectors.balanced_left, ket._vectors.balanced_right)
    ours, theirs = (x._vectors.gauge or [np.zeros(site.dim) for site in x.chain.sites] for x in (bra, ket))
    right, log = (right, 0.0) if bra is ket else gauged(right, [b - a for a, b in zip(ours, theirs)])
    return overlap(left, right), log


def _as_arrays(state: Any, name: str) -> list[np.ndarray]:
    """Return the dense tensors of a normalised state. A dense vector becomes a single one."""
    if isinstance(state, Result):
        state = to_quimb(state._right())
    if not isinstance(state, np.ndarray | list):
        return dense_arrays(state, name)
    vector = checks.numeric(name, state)
    if vector.size not in vector.shape or not vector.any():
        raise ValueError(f"{name} must be one nonzero vector, not an array of shape {vector.shape}")
    return [vector.reshape(1, -1, 1) / np.linalg.norm(vector)]
