"""The two-site problem of a sweep: merging the pair, its linear map, and splitting it again."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..blocks import BlockArray, svd, tensordot
from ..blocks.sandwich import LocalMap, half_apply
from ..blocks.stencil import Stencil
from ..networks.block_mpo import BlockMpo
from ..networks.measures import identities, overlap
from ..networks.state import State
from .environments import Environments

# Few as they are, these keep the neighbouring charges alive on a bond that could do with less.
_SPARE_STATES = 4


@dataclass(frozen=True)
class Truncation:
    """`cutoff` is the weight that one bond may discard. `noise` is the amplitude of what is mixed in."""

    max_bond: int
    cutoff: float = 0.0
    noise: float = 0.0


@dataclass(frozen=True)
class Deflation:
    """Adds `weight` times the projector on the span of `states`.

    If these are left eigenvectors, their eigenvalues move by `weight`, and every other right eigenvector, being
    orthogonal to them, stays exactly as it is.
    """

    states: Sequence[State] = ()
    weight: float = 0.0

    def mixing(self) -> np.ndarray:
        """Rows that combine the states into orthogonal ones of squared norm `weight`."""
        gram = np.eye(len(self.states), dtype=complex)
        for i, j in np.transpose(np.tril_indices(len(gram), -1)).tolist():
            gram[i, j] = overlap(self.states[i], self.states[j])
        values, vectors = np.linalg.eigh(gram if gram.imag.any() else gram.real)
        return (vectors * np.sqrt(self.weight / np.maximum(values, 1e-6))).T


class DeflatedMap:
    """A local map plus |v><v| for each row v of `vectors`."""

    def __init__(self, plain: LocalMap, vectors: np.ndarray) -> None:
        self._plain, self._vectors, self._bras = plain, vectors, vectors.conj()
        self.dtype, self.diagonal = plain.dtype, plain.diagonal

    def __call__(self, vector: np.ndarray) -> np.ndarray:
        image = self._plain(vector)
        image += (self._bras @ vector) @ self._vectors
        return image


class LocalProblem:
    """An operator, and any deflation, projected on the basis that the rest of the state spans."""

    def __init__(self, operator: BlockMpo, state: State) -> None:
        self.operator, self.environments = operator, Environments(state, operator.stencils)
        self._avoided: list[Environments] = []
        self._mixing = np.zeros((0, 0))

    def deflate(self, state: State, deflation: Deflation) -> None:
        kept = {id(known.ket): known for known in self._avoided}
        self._avoided = [kept.get(id(ket)) or Environments(state, identities(ket), ket) for ket in deflation.states]
        self._mixing = deflation.mixing()

    @staticmethod
    def merge(tensors: Sequence[BlockArray], i: int) -> BlockArray:
        """Sites i and i + 1 as one tensor with three legs."""
        return tensordot(tensors[i], tensors[i + 1], 1).fuse((1, 2)) if len(tensors) > 1 else tensors[0]

    def at(self, i: int, pair: BlockArray) -> LocalMap | DeflatedMap:
        single = len(self.operator.stencils) == 1
        last, stencil = (0, self.operator.stencils[0]) if single else (i + 1, self.operator.pairs[i])
        if not self._avoided:
            return self.environments.local_map(i, last, stencil, pair)
        projections = []
        for avoided in self._avoided:
            assert avoided.ket
            other = self.merge(avoided.ket.tensors, i)
            projections.append(avoided.local_map(i, last, Stencil.identity(other.legs[1]), other)(other.data))
        vectors = self._mixing @ np.array(projections)
        pair = pair.astype(np.result_type(pair.data, vectors))
        return DeflatedMap(self.environments.local_map(i, last, stencil, pair), vectors)

    def absorb(self, site: int, isometry: BlockArray, rightward: bool) -> None:
        for environments in self.environments, *self._avoided:
            (environments.absorb_left if rightward else environments.absorb_right)(site, isometry)

    def enriched(self, site: int, centre: BlockArray, rightward: bool, noise: float) -> BlockArray:
        """`centre` beside what each open channel of the operator makes of it, faintly and all equally.

        Two sites alone never offer a bond the states that a longer hop needs (White's density-matrix correction).
        """
        known, stencil = self.environments, self.operator.stencils[site]
        if rightward:
            opened = half_apply(known.left[site], stencil, centre, known.left_identity())
        else:
            opened = half_apply(known.right[site + 1], stencil.mirrored, centre, known.right_identity(site))
        weights = noise / (opened.peaks(3).max(axis=(0, 1)) + 1e-300)
        weights[[0, -1]] = (1, 0) if rightward else (0, 1)
        return opened.scale(weights, 2)


def split(
    problem: LocalProblem, i: int, pair: BlockArray, rightward: bool, truncation: Truncation
) -> tuple[BlockArray, BlockArray, float]:
    """The new tensors of sites i and i + 1 and the discarded weight. The environments follow the sweep."""
    pair = pair.unfuse(1)
    u, values, vh, discarded = svd(pair, 2, truncation.max_bond, truncation.cutoff, _SPARE_STATES)
    values = values / np.linalg.norm(values)
    # A leftward step is a rightward one on the mirrored chain.
    site, isometry = (i, u) if rightward else (i + 1, vh.transpose())
    if truncation.noise:
        wider = problem.enriched(site, isometry.scale(values, 2), rightward, truncation.noise)
        isometry = svd(wider, 2, truncation.max_bond, truncation.cutoff, _SPARE_STATES)[0]
        dual = isometry.conj()
        centre = tensordot(dual.transpose([2, 0, 1]), pair, 2) if rightward else tensordot(pair, dual, ((2, 3), (1, 0)))
        discarded, centre = max(discarded, 1 - centre.norm() ** 2), centre / centre.norm()
        vh = vh if rightward else isometry.transpose()
    else:
        centre = vh.scale(values, 0) if rightward else u.scale(values, 2)
    if 0 < site + (1 if rightward else -1) < len(problem.operator.stencils) - 1:
        problem.absorb(site, isometry, rightward)
    return (isometry, centre, discarded) if rightward else (centre, vh, discarded)
