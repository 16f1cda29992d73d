"""From the start that a user gives to a density matrix in the sector."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

from quimb.tensor import MatrixProductState

from ..networks import densities
from ..networks.exchange import compressed_arrays, dense_arrays, from_arrays
from ..networks.state import State
from ..operators.exchange import check_dimensions, site_arrays
from ..runs.outcome import network_of
from ..transforms import Lindbladian
from ..transforms.liouville import NONE, LiouvilleSpace, Liouvillian

# A start is a function that returns the initial state, given the largest bond allowed.
Start = Callable[[int], State]
ANY_BOND = 2**40


class OutsideSectorError(ValueError):
    """A start does not have the charges of the sector."""


def density_start(start: Any, space: LiouvilleSpace, max_bond: int, name: str) -> State:
    """Return a user's start as a density matrix in the sector. Errors call the argument `name`.

    A pure state is truncated first, since its projector has the square of its bond.
    """
    network, dims = network_of(start, name), [site.dim for site in space.generator.chain.sites]
    if isinstance(network, MatrixProductState):
        arrays = dense_arrays(network, name)
        check_dimensions([array.shape[1] for array in arrays], dims, name)
        arrays = densities.projector(compressed_arrays(arrays, math.ceil(2 * math.sqrt(max_bond))) or arrays)
    else:
        arrays = site_arrays(network, "MPO", lambda i: [network.upper_ind(i), network.lower_ind(i)])
        check_dimensions([array.shape[1] for array in arrays], dims, name)
        arrays = [array.reshape(len(array), -1, array.shape[3]) for array in arrays]
    if (rho := from_arrays(arrays, space.hamiltonian.sector, slack=1e-13)) is None:
        wanted = f"the charge {space.charge}" if space.charge is not None else "equal charges in ket and bra"
        raise OutsideSectorError(f"{name} is outside the sector: it does not have {wanted}")
    if densities.purity(rho) > 100:
        raise ValueError(f"{name} is no density matrix: its trace is far below its norm")
    return rho


def mixed_start(L: Lindbladian, network: Any, charge: Any, max_bond: int) -> tuple[Liouvillian, Start]:
    """Return L in the narrowest sector that holds the start, and that start."""

    def within(space: LiouvilleSpace) -> tuple[Liouvillian, Start]:
        start = functools.cache(lambda bond: density_start(network, space, bond, "start"))
        start(max_bond)
        return space.hamiltonian, start

    try:
        return within(LiouvilleSpace.of(L, charge))
    except OutsideSectorError:
        # The start has coherences between charges, so no charge of ket minus bra can be used.
        return within(LiouvilleSpace.of(L, charge, uses=NONE))
