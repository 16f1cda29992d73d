"""The network that a local solver works on."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .array import BlockArray
from .mpo_tensor import MpoTensor


@dataclass(eq=False)
class LocalNetwork:
    """A `LocalNetwork` is an MPO tensor between two environments. It acts on arrays with the legs of `ket`.

    On their stored entries that is a matrix A. With `penalties` v as rows, and the diagonal `scales` D, the map is
    D (A + Σ |v><v|) D⁻¹. `identities` names an MPO bond index of each environment that holds the identity matrix and
    so needs no product, or is −1. A back end may keep what it has worked out for this network in `prepared`, and
    memory for the networks of a whole sweep in `shared`. All arrays but the MPO tensor lie on one device.
    """

    left: BlockArray
    mpo_tensor: MpoTensor
    right: BlockArray
    ket: BlockArray
    identities: tuple[int, int] = (-1, -1)
    penalties: np.ndarray | None = None
    scales: np.ndarray | None = None
    shared: dict[str, Any] = field(default_factory=dict)
    prepared: Any = None
