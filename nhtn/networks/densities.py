"""Density matrices as states of a doubled chain, whose basis state i·dim + j stands for |i><j|."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.linalg
from quimb.tensor import MatrixProductOperator

from ..blocks import BlockArray
from ..operators import Chain, Operator
from ..operators.exchange import ChainMPO, open_ended
from ..operators.hamiltonian import Hamiltonian
from ..operators.sector import Sector
from .observables import Observables
from .state import State, normalized


def projected_product(vectors: Sequence[np.ndarray], sector: Sector) -> State | None:
    """Return the normalised part of the product of `vectors` that lies in the sector, or None if there is none."""
    reached = [np.zeros(1, np.int64)]
    for vector, local in zip(vectors, sector.local):
        reached.append(np.unique(sector.sums(reached[-1], local[vector != 0])))
    bonds = [np.intersect1d(reached.pop(), sector.total)]
    for vector, local in zip(vectors[::-1], sector.local[::-1]):
        bonds.insert(0, np.intersect1d(reached.pop(), sector.sums(bonds[0], -local[vector != 0])))
    if not len(bonds[0]):
        return None
    tensors = []
    for vector, site, left, right in zip(vectors, sector.legs, bonds, bonds[1:]):
        dense = (sector.sums(left, site.charges)[:, :, None] == right) * vector[:, None]
        tensors.append(BlockArray.from_dense(dense, (sector.leg(left), site, sector.leg(right).dual())))
    return normalized(tensors)


def flat_identity(size: int) -> np.ndarray:
    """Return the identity matrix of a site as a vector of the doubled site, which has `size` entries."""
    return np.eye(math.isqrt(size)).ravel()


def identity(sector: Sector) -> State | None:
    """Return the normalised part of the identity in the sector, or None if its operators have no trace."""
    return projected_product([flat_identity(leg.size) for leg in sector.legs], sector)


def random_mixture(sector: Sector, rng: np.random.Generator) -> State:
    """Return a product of random density matrices that have a bias in common, projected on the sector.

    The bias is such that sums over one site and over two make up about as much of it as the identity does.
    """
    dims, vectors = [math.isqrt(leg.size) for leg in sector.legs], []
    # No entry of the bias is small, since any might be the one that the Lindbladian leaves alone.
    bias = np.exp(0.5j * np.pi * (rng.integers(4, size=(max(dims),) * 2) + 0.5))
    bias = np.triu(bias, 1) + np.diag(rng.permutation(np.linspace(-0.5, 0.5, max(dims))))
    for dim in dims:
        own = bias[:dim, :dim] + 0.2 * rng.normal(size=(dim, dim))
        vectors.append(scipy.linalg.expm((own + own.conj().T) / math.sqrt(dim * len(dims))).ravel())
    state = projected_product(vectors, sector)
    assert state
    return state


def _partial_traces(arrays: Sequence[np.ndarray]) -> tuple[list[np.ndarray], complex]:
    """Return on each bond the trace over the sites to its left, as a unit vector; and the log of the whole trace."""
    vectors, log = [np.ones(1)], 0.0
    for array in arrays:
        vector = vectors[-1] @ (flat_identity(array.shape[1]) @ array)
        size = np.linalg.norm(vector) + 1e-300
        vectors.append(vector / size)
        log += math.log(size)
    return vectors, log + np.log(complex(vectors[-1][0]) or 1e-300)


def log_trace(rho: State) -> complex:
    return _partial_traces([tensor.to_dense() for tensor in rho.tensors])[1]


def purity(rho: State) -> float:
    """Return Tr ρ†ρ at unit trace. A `State` has Tr ρ†ρ = 1, so this is 1 / |Tr ρ|²."""
    return math.exp(min(-2 * log_trace(rho).real, 700))


def reduced_matrices(rho: State) -> list[np.ndarray]:
    """Return the reduced density matrix of each site, at unit trace."""
    arrays = [tensor.to_dense() for tensor in rho.tensors]
    lefts, rights = _partial_traces(arrays)[0], _partial_traces([array.T for array in reversed(arrays)])[0]
    flat = [left @ (array @ right) for left, array, right in zip(lefts, arrays, rights[-2::-1])]
    return [x.reshape(math.isqrt(len(x)), -1) / (flat_identity(len(x)) @ x or 1e-150) for x in flat]


def pair_matrices(rho: State) -> np.ndarray:
    """Return the reduced matrix of each pair of neighbours, or of a lone site, padded with zeros to a common size."""
    arrays = [tensor.to_dense() for tensor in rho.tensors]
    if len(arrays) == 1:
        return np.array(reduced_matrices(rho))
    lefts, rights = _partial_traces(arrays)[0], _partial_traces([array.T for array in reversed(arrays)])[0]
    dims = [math.isqrt(array.shape[1]) for array in arrays]
    size = max(a * b for a, b in zip(dims, dims[1:]))
    matrices = np.zeros((len(arrays) - 1, size, size), complex)
    for i, (a, b) in enumerate(zip(dims, dims[1:])):
        pair = np.tensordot(lefts[i], arrays[i], 1) @ (arrays[i + 1] @ rights[-3 - i])
        matrix = pair.reshape(a, a, b, b).swapaxes(1, 2).reshape(a * b, -1)
        matrices[i, : a * b, : a * b] = matrix / (matrix.trace() or 1e-150)
    return matrices


def observables_of(ops: Any, chain: Chain) -> Observables:
    """Return `ops` as `Observables`, checked against the physical `chain` and not against the doubled one."""
    space = Hamiltonian(chain, Sector(chain.sites, None), Operator(chain, {}))
    return Observables(ops, space.dims, space)


def square_arrays(rho: State) -> list[np.ndarray]:
    """Return the dense arrays of ρ at unit trace, with the axes (left bond, ket, bra, right bond)."""
    share = np.exp(-log_trace(rho) / len(rho))
    arrays = [tensor.to_dense() * (share if share.imag else share.real) for tensor in rho.tensors]
    return [array.reshape(len(array), math.isqrt(array.shape[1]), -1, array.shape[2]) for array in arrays]


def to_mpo(rho: State, chain: Chain) -> MatrixProductOperator:
    """Return ρ as a quimb MPO of unit trace."""
    mpo = ChainMPO(open_ended(square_arrays(rho)), shape="ludr")
    mpo.chain = chain
    return mpo


def projector(arrays: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Return the dense arrays of |ψ><ψ|, from those of ψ."""
    return [np.einsum("aib,cjd->acijbd", x, x.conj()).reshape(np.square(x.shape)) for x in arrays]
