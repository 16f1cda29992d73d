"""An operator applied to a quimb MPS."""

from __future__ import annotations

import numpy as np
from quimb.tensor import MatrixProductState

from ..blocks import BlockArray, Leg, tensordot
from .exchange import check_dimensions, closed_blocks, holds_blocks, open_ended, site_arrays
from .mpo import Mpo
from .symmetry import unmixed


def applied(mpo: Mpo, psi: MatrixProductState) -> MatrixProductState:
    """Return the exact product of `mpo` and `psi`, with the same kind of arrays as `psi`. Bond dimensions multiply."""
    check_dimensions([psi.phys_dim(i) for i in range(psi.L)], mpo.dims, "the state")
    if holds_blocks(psi):
        tensors = closed_blocks(psi)
        blocks = _block_tensors(mpo, [tensor.legs[1] for tensor in tensors])
        products = [
            tensordot(w, a, ([2], [1])).transpose([0, 3, 1, 2, 4]).fuse((0, 1), (3, 4)) for w, a in zip(blocks, tensors)
        ]
        # Fusing puts both bonds first.
        arrays = open_ended([product.transpose([0, 2, 1]) for product in products])
    else:
        pairs = zip(trimmed_arrays(mpo), site_arrays(psi, "MPS", lambda i: [psi.site_ind(i)]))
        dense = [np.einsum("wstv,atb->wasvb", w, a).reshape(len(w) * len(a), w.shape[1], -1) for w, a in pairs]
        dense[0] = dense[0][0]
        arrays = [*dense[:-1], dense[-1][..., 0]]
    result = MatrixProductState(arrays, shape="lpr", site_ind_id=psi.site_ind_id, site_tag_id=psi.site_tag_id)
    result.exponent = psi.exponent
    return result


def trimmed_arrays(mpo: Mpo) -> list[np.ndarray]:
    """Return the arrays of the open chain, without the bond indices that lie on no path from end to end."""
    # A constant goes on one site, since spread over all it would need an extra index on every bond.
    arrays = mpo.plus_on_site(
        [mpo.constant * np.eye(dim) * (i == 0) for i, dim in enumerate(mpo.dims)], -mpo.constant
    ).to_open_chain()
    for _ in range(2):
        for i in range(len(arrays) - 1):
            is_used = np.abs(arrays[i]).sum(axis=(0, 1, 2)) > 0
            is_used[0] |= not is_used.any()
            arrays[i], arrays[i + 1] = arrays[i][..., is_used], arrays[i + 1][is_used]
        arrays = [array.swapaxes(0, 3) for array in reversed(arrays)]
    return arrays


def _block_tensors(mpo: Mpo, legs: list[Leg]) -> list[BlockArray]:
    """Return the MPO tensors as block arrays on the site `legs`. The operator may change the charge by one amount."""
    for candidate in mpo, unmixed(mpo, legs):
        blocks, left = [], Leg([0], legs[0].group)
        for array, leg in zip(trimmed_arrays(candidate), legs):
            mpo_indices, rows, columns, following = array.nonzero()
            charges = np.zeros(array.shape[3], np.int64)
            charges[following] = left.charges[mpo_indices] + leg.charges[rows] - leg.charges[columns]
            try:
                blocks.append(
                    BlockArray.from_dense(array, (left, leg, leg.dual(), (left := Leg(charges, leg.group)).dual()))
                )
            except ValueError:
                break
        else:
            return blocks
    raise ValueError(
        "the operator changes the state's charge by several different amounts, so block arrays cannot hold the "
        "product: apply it to nhtn.from_blocks(state)"
    )
