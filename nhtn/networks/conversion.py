"""Making quimb networks, and changing the kind of array that they hold."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, TypeVar

import autoray
import numpy as np
from quimb.tensor import MatrixProductOperator, MatrixProductState, Tensor, TensorNetwork

from ..operators import Chain, checks
from ..operators import exchange as mpos
from ..operators.hamiltonian import Hamiltonian
from ..operators.sector import Sector
from .exchange import amplitude, from_quimb, to_quimb

Network = TypeVar("Network", bound=TensorNetwork | Tensor)


def product_state(chain: Chain, indices: Iterable[int]) -> MatrixProductState:
    """Return the quimb MPS with the basis state `indices[i]` on site i."""
    _check_chain(chain)
    numbers = [checks.integer("the index of a basis state", index) for index in indices]
    if len(numbers) != len(chain):
        raise ValueError(f"a product state needs one index for each of the {len(chain)} sites, not {len(numbers)}")
    for position, (site, index) in enumerate(zip(chain.sites, numbers)):
        if not 0 <= index < site.dim:
            raise ValueError(f"site {position} has the basis states 0 to {site.dim - 1}, not {index}")
    arrays = [np.eye(site.dim)[index].reshape(1, -1, 1) for site, index in zip(chain.sites, numbers)]
    return MatrixProductState(mpos.open_ended(arrays), shape="lpr")


def to_blocks(psi: MatrixProductState | MatrixProductOperator, chain: Chain, charge: Any) -> Any:
    """Return the same MPS, norm and phase included, or the same MPO, in block arrays of the sector `charge`."""
    _check_chain(chain)
    if isinstance(psi, MatrixProductOperator):
        parsed = Hamiltonian.of(psi, charge, chain)
        return mpos.to_quimb(parsed.mpo, chain, parsed.sector)
    state = from_quimb(psi, Sector(chain.sites, charge), "the state")
    phase, log = amplitude(state, psi)
    blocks = to_quimb(state, as_blocks=True)
    is_in_range = abs(log) < 100
    last = blocks[blocks.L - 1]
    last.modify(data=last.data * (phase * 10 ** (log * is_in_range)))
    blocks.exponent = 0.0 if is_in_range else log
    blocks.site_ind_id, blocks.site_tag_id = psi.site_ind_id, psi.site_tag_id
    return blocks


def from_blocks(network: Network) -> Network:
    """Return the same quimb network or tensor in NumPy arrays. An MPO keeps its chain, and forgets its sector."""
    if not isinstance(network, TensorNetwork | Tensor):
        raise TypeError(f"expected a quimb network or tensor, not {type(network).__name__}")
    dense = network.copy()
    dense.apply_to_arrays(lambda array: np.array(autoray.to_numpy(array)))
    if isinstance(dense, mpos.ChainMPO):
        dense.charge = None
    return dense


def _check_chain(chain: Any) -> None:
    if not isinstance(chain, Chain):
        raise TypeError(f"chain must be an nhtn.Chain, not {type(chain).__name__}")
