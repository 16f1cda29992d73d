"""From the start that a user gives to a state in the sector that it evolves in."""

from __future__ import annotations

from typing import Any

import numpy as np
from quimb.tensor import MatrixProductState

from ..networks import measures
from ..networks.exchange import amplitude, as_state, dense_arrays, from_arrays, from_quimb
from ..networks.state import comparable, normalized
from ..operators.exchange import check_dimensions
from ..operators.hamiltonian import Hamiltonian
from ..operators.sector import Sector
from ..operators.symmetry import hidden_symmetry
from ..steady.initial import Start
from ..transforms import Lindbladian

_ROUNDING = 1e-13


def without_jumps(H: Any) -> Lindbladian:
    """Return the generator −i[H, ρ], for a start that is a density matrix."""
    try:
        return Lindbladian(H, [])
    except (TypeError, ValueError) as error:
        raise TypeError(
            f"start is a density matrix, which only a Hermitian operator or a Lindbladian evolves: {error}"
        ) from None


def pure_start(hamiltonian: Hamiltonian, psi: Any) -> tuple[Hamiltonian, Start, tuple[complex, float]]:
    """Return H in the sector of `psi`, the start, and the phase and decimal logarithm of the norm that it had."""
    check_dimensions([psi.phys_dim(i) for i in range(psi.L)], hamiltonian.dims, "start")
    hamiltonian = _narrowed_to(psi, hamiltonian)
    state = normalized(from_quimb(psi, hamiltonian.sector, "start").tensors)
    return hamiltonian, lambda _: state, amplitude(state, psi)


def _narrowed_to(psi: MatrixProductState, hamiltonian: Hamiltonian) -> Hamiltonian:
    """Return H in the sector that `psi` lies in, if H conserves charges of its sites and none was named."""
    sites = hamiltonian.chain.sites
    if hamiltonian.sector.charge is not None or not (symmetry := hidden_symmetry(hamiltonian.mpo, sites)):
        return hamiltonian
    arrays, vector, total = dense_arrays(psi, "start"), np.ones(1), np.zeros(len(symmetry.group), int)
    # If `psi` has a definite charge, any configuration in it has that charge, so pick one greedily.
    for array, local in zip(arrays, symmetry.vectors):
        rows = np.tensordot(vector, array, 1)
        sizes = np.linalg.norm(rows, axis=1)
        vector, total = rows[sizes.argmax()] / sizes.max(), total + local[sizes.argmax()]
    sector = Sector(sites, symmetry.label(total.tolist()))
    # Gain can raise whatever lies in other sectors, so no more than rounding may be left out.
    inside = from_arrays(arrays, sector)
    fits = inside is not None and measures.distance(*comparable(inside, as_state(psi, "start"))) < _ROUNDING
    return Hamiltonian(hamiltonian.chain, sector, hamiltonian.operator, hamiltonian.mpo) if fits else hamiltonian
