"""From the start that a user gives to a state in the sector."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from quimb.tensor import MatrixProductOperator, MatrixProductState

from ..dynamics.result import Evolution
from ..eigen.result import Result
from ..networks import densities, measures
from ..networks.exchange import as_state, compressed_arrays, dense_arrays, from_arrays, to_quimb
from ..networks.state import State, comparable
from ..operators.exchange import check_dimensions, site_arrays
from ..operators.hamiltonian import Hamiltonian
from ..operators.sector import Sector
from ..operators.symmetry import hidden_symmetry
from ..transforms.liouville import LiouvilleSpace
from .result import SteadyState

_ROUNDING = 1e-13


class OutsideSectorError(ValueError):
    """A start does not have the charges of the sector."""


def network_of(start: Any, name: str) -> MatrixProductState | MatrixProductOperator:
    if isinstance(start, Result):
        return to_quimb(start._right(), as_blocks=True)
    if isinstance(start, SteadyState | Evolution):
        return start.to_mpo() if isinstance(start, SteadyState) else start.state
    if not isinstance(start, MatrixProductState | MatrixProductOperator):
        raise TypeError(
            f"{name} must be a quimb MPS, such as nhtn.product_state(...), a result, or a steady state, "
            f"not {type(start).__name__}"
        )
    return start


def narrowed_to(psi: MatrixProductState, hamiltonian: Hamiltonian) -> Hamiltonian:
    """In the sector that `psi` lies in, if H conserves charges of its sites and none was named."""
    sites = hamiltonian.chain.sites
    if hamiltonian.sector.charge is not None or not (symmetry := hidden_symmetry(hamiltonian.mpo, sites)):
        return hamiltonian
    arrays, vector, total = dense_arrays(psi, "start"), np.ones(1), np.zeros(len(symmetry.group), int)
    # Any one configuration that it holds has its charge.
    for array, local in zip(arrays, symmetry.vectors):
        rows = np.tensordot(vector, array, 1)
        sizes = np.linalg.norm(rows, axis=1)
        vector, total = rows[sizes.argmax()] / sizes.max(), total + local[sizes.argmax()]
    sector = Sector(sites, symmetry.label(total.tolist()))
    # Gain can raise whatever lies in other sectors, so no more than rounding may be left out.
    inside = from_arrays(arrays, sector)
    fits = inside is not None and measures.distance(*comparable(inside, as_state(psi, "start"))) < _ROUNDING
    return Hamiltonian(hamiltonian.chain, sector, hamiltonian.operator, hamiltonian.mpo) if fits else hamiltonian


def density_start(start: Any, space: LiouvilleSpace, max_bond: int, name: str) -> State:
    """A pure state is truncated first, since its projector has the square of its bond."""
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
