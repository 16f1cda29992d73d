"""Products with a `LocalNetwork`, and whole Krylov solves on one, each in a single call.

Each solve takes and returns what the function of its name in `nhtn.krylov` does, which is the version to read.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..kernels import loops
from ..kernels.loops import BASIS
from ..network import LocalNetwork
from .calling import table_of, with_helpers
from .contractions import COMPLEX, REAL, common_type, mirrored, work_of

_NO_PENALTIES, _NO_SCALES = {dtype: np.empty((0, 0), dtype) for dtype in (REAL, COMPLEX)}, np.empty(0)
# A typical solve takes this many products.
_PRODUCTS = 6
# The problems of a sweep grow toward the middle of the chain, and memory that is never touched costs nothing.
_HEADROOM = 1.25


class _Prepared(NamedTuple):
    """A `_Prepared` holds the `operands` that kernels take, their `dtype`, and the multiply-adds of one product."""

    operands: tuple[Any, ...]
    dtype: np.dtype
    work: float


def _prepared(network: LocalNetwork, vector: np.ndarray) -> _Prepared:
    """Return the network's operands, made on first use, and again when a real network meets a complex vector."""
    if network.prepared and network.prepared.dtype.itemsize >= vector.itemsize:
        return network.prepared
    left, ket, penalties = network.left, network.ket, network.penalties
    is_complex = vector.itemsize > 8 or (penalties is not None and penalties.itemsize > 8)
    dtype = COMPLEX if is_complex else common_type(network.mpo_tensor, left, network.right, ket)
    # Products are fastest if their second factor is not transposed.
    right, table = mirrored(network.right), table_of(ket)
    operands = (
        np.asarray(left.data, dtype), np.asarray(right.data, dtype),
        (table_of(left), table, table, table_of(right)), network.mpo_tensor.program, network.identities,
        _NO_PENALTIES[dtype] if penalties is None else np.ascontiguousarray(penalties, dtype),
        _NO_SCALES if network.scales is None else network.scales,
    )  # fmt: skip
    network.prepared = _Prepared(operands, dtype, work_of(left, ket, dtype))
    return network.prepared


def _checked(network: LocalNetwork, vector: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Return `vector` with its length checked and contiguous, since kernels read it by its address."""
    if vector.shape != network.ket.data.shape:
        raise ValueError(f"the operator acts on {len(network.ket.data)} entries, not on the shape {vector.shape}")
    return np.ascontiguousarray(vector, dtype)


def apply(network: LocalNetwork, vector: np.ndarray) -> np.ndarray:
    operands, dtype, work = _prepared(network, vector)
    image = np.empty(len(vector), dtype)
    with_helpers(loops.apply, work, operands, _checked(network, vector, dtype), image)
    return image


def diagonal(network: LocalNetwork) -> np.ndarray:
    operands, dtype, _ = _prepared(network, network.ket.data)
    entries = np.empty(len(network.ket.data), dtype)
    loops.find_diagonal(0, operands, entries)
    return entries


def _solve(loop: Any, network: LocalNetwork, start: np.ndarray, rows: int, *arguments: Any) -> tuple[np.ndarray, Any]:
    """Run `loop`, and return its `rows` of work memory, which are valid until the next solve, and its result."""
    operands, dtype, work = _prepared(network, start)
    # Large arrays go back to the system when they are freed, and getting them again takes a tenth of a solve.
    if (doubles := (BASIS + rows) * len(start) * dtype.itemsize // 8) > len(network.shared.get("memory", ())):
        network.shared.clear()
        network.shared["memory"] = np.empty(int(_HEADROOM * doubles))
    memory = np.ndarray((BASIS + rows, len(start)), dtype, network.shared["memory"])
    return memory[BASIS:], with_helpers(
        loop, _PRODUCTS * work, operands, _checked(network, start, dtype), memory, *arguments
    )


def davidson(
    network: LocalNetwork, start: np.ndarray, tolerance: float, reduction: float, steps: int, space: int, kept: int
) -> tuple[float, np.ndarray]:
    return _solve(loops.davidson, network, start, 2 * space + 1 + kept, tolerance, reduction, steps, space)[1]


def corrections(
    network: LocalNetwork, start: np.ndarray, steps: int, shift: complex, tolerance: float, reduction: float,
    damping: float, keeps_images: bool,
) -> tuple[np.ndarray, np.ndarray, complex, float, np.ndarray]:  # fmt: skip
    rows, goals = steps + 1 + (steps if keeps_images else 1), (tolerance, reduction, damping)
    memory, (size, quotient, scale, weights) = _solve(loops.corrections, network, start, rows, steps, shift, *goals)
    return memory[: len(weights)], memory[steps + 1 : steps + 1 + size], quotient, scale, weights


def exponential(
    network: LocalNetwork, start: np.ndarray, time: float, tolerance: float, steps: int
) -> tuple[float, np.ndarray]:
    return _solve(loops.exponential, network, start, steps + 1, time, tolerance, steps)[1]
