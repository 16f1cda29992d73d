"""Blocks under weights that may differ by hundreds of orders of magnitude. `ops` says what each function returns.

Blocks are only ever multiplied and subtracted here, never rotated, so that a tiny entry keeps its own digits.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..array import BlockArray
from ..factorize import Blocks, on_new_leg, svd_of_blocks
from ..metrics import LARGEST_LOG, Metric, PairNorm, Split, split_by_growing
from .gram_schmidt import orthonormalised

_TINY = 1e-300
# For each charge, a norm holds the matrices L and R of its rows and columns, and the logarithm of a factor.
_Weights = dict[int, tuple[np.ndarray, np.ndarray, float]]


def weigh_rows(array: BlockArray, row_logs: np.ndarray) -> tuple[BlockArray, np.ndarray]:
    """Multiply each row by exp(`row_logs`), and divide each block by its largest entry.

    Return that array, and for each row the logarithm of what its block was divided by.
    """
    rows, blocks = array._halves(row_logs.ndim)[0], array.blocks(row_logs.ndim)
    peaks = np.full(len(rows), -1 / _TINY)
    for charge, block in blocks.items():
        sizes = np.abs(block).max(axis=1)
        logs = np.where(sizes > _TINY, row_logs.ravel()[rows == charge], -np.inf)
        peaks[rows == charge] = peak = np.max(logs + np.log(sizes + _TINY), initial=-1 / _TINY)
        block *= np.exp(logs - peak)[:, None]
    return BlockArray.from_blocks(blocks, array.legs, row_logs.ndim, array.flux, array.dtype), peaks


def _factor(metric: Metric, site_logs: np.ndarray, bonds: np.ndarray, states: np.ndarray) -> tuple[np.ndarray, float]:
    """Return metric ⊗ diag(exp site_logs) on these pairs of indices, and the logarithm that it was divided by."""
    logs = metric.logs[bonds] + site_logs[states]
    matrix = metric.matrix[np.ix_(bonds, bonds)] * (states[:, None] == states)
    return np.exp(logs - logs.max())[:, None] * matrix, logs.max()


def carried(metric: Metric, tensor: BlockArray, site_logs: np.ndarray) -> Metric:
    rows, columns = tensor._halves(2)
    matrix, logs = np.zeros((len(columns),) * 2, np.result_type(metric.matrix, tensor.data)), np.zeros(len(columns))
    for charge, block in tensor._blocks(2).items():
        factor, log = _factor(metric, site_logs, *np.divmod(np.flatnonzero(rows == charge), len(site_logs)))
        triangle, own = np.linalg.qr(factor @ block, "r"), np.flatnonzero(columns == charge)
        largest = np.abs(triangle).max() + _TINY
        matrix[np.ix_(own[: len(triangle)], own)], logs[own] = triangle / largest, log + math.log(largest)
    return Metric(matrix, logs)


class _Remainder:
    """A `_Remainder` implements `metrics.Remainder` block by block.

    Each block of the pair is basisᵀ · rest + remainder, with the basis vectors as rows.
    """

    def __init__(self, pair: BlockArray, norms: Sequence[PairNorm]) -> None:
        self._pair, self._blocks = pair, pair.blocks(2)
        self._bases = {q: np.zeros((0, len(block)), pair.dtype) for q, block in self._blocks.items()}
        self._rests = {q: np.zeros((0, block.shape[1]), pair.dtype) for q, block in self._blocks.items()}
        self._norms, self.logs = list[_Weights](), list[float]()
        for norm in norms:
            self.logs.append(norm.log + math.log(self._weighed(self._weights(norm))[2] + _TINY))
            self._norms.append(self._weights(norm._replace(log=self.logs[-1])))
        self._half, self._whole, self.size = self._blocks, self._blocks, 1.0

    def _weights(self, norm: PairNorm) -> _Weights:
        (rows, columns), weights = self._pair._halves(2), {}
        for charge in self._blocks:
            bonds, states = np.divmod(np.flatnonzero(rows == charge), len(norm.first))
            left, above = _factor(norm.left, norm.first, bonds, states)
            states, bonds = np.divmod(np.flatnonzero(columns == charge), len(norm.right.logs))
            right, beside = _factor(norm.right, norm.second, bonds, states)
            weights[charge] = left, right, min(above + beside - norm.log, LARGEST_LOG)
        return weights

    def _weighed(self, weights: _Weights) -> tuple[dict[int, np.ndarray], dict[int, np.ndarray], float]:
        """Return E Rᵀ and L E Rᵀ for the remainder E, and the norm of the latter."""
        half = {q: self._blocks[q] @ right.T for q, (_, right, _) in weights.items()}
        whole = {q: math.exp(log) * left @ half[q] for q, (left, _, log) in weights.items()}
        return half, whole, _norm(whole)

    def enlarge(self, most: int, cutoff: float) -> int:
        for charge, leading in svd_of_blocks(self._whole, most, cutoff, 1)[2].items():
            basis, block = self._bases[charge], self._blocks[charge]
            for vector in (leading.conj() @ self._half[charge].T)[: min(block.shape) - len(basis)]:
                vector = vector / (np.abs(vector).max() + _TINY)
                # Twice is needed: what is left along the earlier vectors must be small beside this one's own share.
                if (vector := orthonormalised(basis, orthonormalised(basis, vector)[0])[0]).any():
                    basis = np.vstack([basis, vector])
            parts = basis.conj() @ block
            parts[: len(self._rests[charge])] += self._rests[charge]
            self._blocks[charge] = (block - basis.T @ (basis.conj() @ block)) * (len(basis) < min(block.shape))
            self._bases[charge], self._rests[charge] = basis, parts
        images = (self._blocks, self._blocks, _norm(self._blocks)), *map(self._weighed, self._norms)
        self._half, self._whole, self.size = max(images, key=lambda image: image[2])
        return sum(map(len, self._bases.values()))

    def factors(self) -> tuple[BlockArray, BlockArray]:
        lefts = {charge: basis.T for charge, basis in self._bases.items() if len(basis)}
        return on_new_leg(self._pair, 2, lefts, {charge: self._rests[charge] for charge in lefts})


def _norm(blocks: Blocks) -> float:
    return math.hypot(*map(np.linalg.norm, blocks.values()))


def split_in_norms(pair: BlockArray, norms: Sequence[PairNorm], max_bond: int, cutoff: float, min_bond: int) -> Split:
    return split_by_growing(_Remainder(pair, norms), max_bond, cutoff, min_bond)
