"""Factorizations as loops over blocks. `ops` says what each returns."""

from typing import Any

import numpy as np

from ..array import BlockArray
from ..devices import on_host
from ..factorize import GRAM_RESOLVES, NOT_FINITE, dense_svd, kept_counts, on_new_leg, right_factor

# Where the weights are below this share of the total, a second Gram matrix of only that part resolves them further.
_FAINT = 1e-8


def qr(array: BlockArray, cut: int) -> tuple[BlockArray, BlockArray]:
    isometries, rests = {}, {}
    for charge, block in array._blocks(cut).items():
        isometries[charge], rests[charge] = np.linalg.qr(block)
    return on_new_leg(array, cut, isometries, rests)


def triangle(array: BlockArray, cut: int) -> BlockArray:
    rests: dict[int, Any] = {charge: np.linalg.qr(block, "r") for charge, block in array._blocks(cut).items()}
    return right_factor(array, cut, {charge: len(rest) for charge, rest in rests.items()}, rests)


def split(
    array: BlockArray, cut: int, max_bond: int, cutoff: float, min_bond: int, guide: BlockArray, is_full: bool
) -> tuple[BlockArray, BlockArray, float]:
    """Do `ops.split` by the quickest method that resolves what is discarded.

    On a card, an SVD takes ten times as long as the eigenvectors of the Gram matrix.
    """
    if not np.isfinite(norm := guide.norm()):
        raise np.linalg.LinAlgError(NOT_FINITE)
    blocks = (guide / (norm or 1))._blocks(cut)
    for method, resolves in (_by_gram, GRAM_RESOLVES), (_by_two_grams, _FAINT * GRAM_RESOLVES), (_by_svd, -np.inf):
        if cutoff >= resolves or is_full:
            factors = {charge: method(block) for charge, block in blocks.items()}
            spectra = {charge: values[: min(blocks[charge].shape)] for charge, (_, values) in factors.items()}
            counts, discarded = kept_counts(spectra, max_bond, cutoff, min_bond)
            if max(cutoff, discarded) >= resolves:
                break
    lefts = {charge: factors[charge][0][:, :count] for charge, count in counts.items()}
    rests = {charge: lefts[charge].conj().T @ block for charge, block in array._blocks(cut).items() if charge in lefts}
    return *on_new_leg(array, cut, lefts, rests), discarded


def _by_gram(block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the left singular vectors as columns, and on the host the singular values, in descending order."""
    weights, vectors = np.linalg.eigh(block @ block.conj().T)
    return vectors[:, ::-1], np.sqrt(np.maximum(on_host(weights)[::-1], 0))


def _by_two_grams(block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    vectors, values = _by_gram(block)
    if (strong := int(np.count_nonzero(values**2 > _FAINT))) < min(block.shape):
        faint = vectors[:, strong:]
        turn, values[strong:] = _by_gram(faint.conj().T @ block)
        vectors[:, strong:] = faint @ turn
    return vectors, values


def _by_svd(block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return dense_svd(block)[:2]
