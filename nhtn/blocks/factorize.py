"""The SVD, block by block. The first `cut` legs are the rows, and the new leg is grouped by charge."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
import scipy.linalg

from . import checks
from .array import BlockArray
from .charges import Leg
from .devices import beside, on_host

Blocks = Mapping[int, np.ndarray]
# The eigenvalues of the Gram matrix θθ† give weights down to this share of the total, at half the cost of an SVD.
GRAM_RESOLVES = 1e-13
NOT_FINITE = "a factorization did not converge: the array has entries that are not finite"


def svd(
    array: BlockArray, cut: int, max_bond: int | None = None, cutoff: float = 0.0, min_bond: int = 1
) -> tuple[BlockArray, np.ndarray, BlockArray, float]:
    """Return U, the singular values, V† and the discarded share of the squared norm.

    The largest values across all blocks are kept: as few as leave that share at most `cutoff`, but at least
    `min_bond` and at most `max_bond`. They come in the order of the new leg, block after block.
    """
    cut = checked_cut(array, cut)
    if checks.integer("max_bond", max_bond or 0) < 0 or checks.integer("min_bond", min_bond) < 0 or math.isnan(cutoff):
        raise ValueError(f"svd cannot truncate to {max_bond=}, {cutoff=} and {min_bond=}")
    lefts, values, rights, discarded = svd_of_blocks(array._blocks(cut), max_bond or array.size, cutoff, min_bond)
    u, vh = on_new_leg(array, cut, lefts, rights)
    return u, np.concatenate([np.zeros(0), *values.values()]), vh, discarded


def checked_cut(array: BlockArray, cut: int) -> int:
    """Return `cut` as a number from zero, if the array can be factorized there."""
    if not isinstance(array, BlockArray):
        raise TypeError(f"expected a BlockArray, not {type(array).__name__}: see BlockArray.from_dense")
    if not np.isfinite(array.data).all():
        raise np.linalg.LinAlgError(NOT_FINITE)
    return checks.cut(cut, array.ndim)


def singular_values(array: BlockArray, cut: int) -> np.ndarray:
    """Return all singular values, in descending order."""
    return np.sort(np.concatenate([np.zeros(0), *(dense_svd(x)[1] for x in array._blocks(cut).values())]))[::-1]


def svd_of_blocks(blocks: Blocks, max_bond: int, cutoff: float, min_bond: int) -> tuple[Blocks, Blocks, Blocks, float]:
    """Return what `svd` does, with each factor by charge. Blocks that keep no value are left out."""
    factors = {charge: dense_svd(block) for charge, block in blocks.items()}
    counts, discarded = kept_counts({charge: s for charge, (_, s, _) in factors.items()}, max_bond, cutoff, min_bond)
    kept = {q: (u[:, : counts[q]], s[: counts[q]], vh[: counts[q]]) for q, (u, s, vh) in factors.items() if q in counts}
    lefts, spectra, rights = ({charge: parts[i] for charge, parts in kept.items()} for i in range(3))
    return lefts, spectra, rights, discarded


def kept_counts(spectra: Blocks, max_bond: int, cutoff: float, min_bond: int) -> tuple[dict[int, int], float]:
    """Return how many singular values each block keeps, if any, and the discarded share."""
    values = np.concatenate([np.zeros(0), *spectra.values()])
    owners = np.repeat(np.arange(len(spectra)), [len(s) for s in spectra.values()])
    ascending = values.argsort(kind="stable")
    # These are norms, since their squares could leave the range of floats.
    lost = np.hypot.accumulate(np.append(0.0, values[ascending]))
    needed = len(values) - int(np.count_nonzero(lost[1:] <= math.copysign(abs(cutoff) ** 0.5, cutoff) * lost[-1]))
    dropped = len(values) - min(max(needed, min_bond), max_bond, len(values))
    counts = zip(spectra, np.bincount(owners[ascending[dropped:]], minlength=len(spectra)).tolist())
    return {charge: count for charge, count in counts if count}, float(lost[dropped] / (lost[-1] or 1)) ** 2


def on_new_leg(array: BlockArray, cut: int, lefts: Blocks, rights: Blocks) -> tuple[BlockArray, BlockArray]:
    """Return the two factors of `array` that have these blocks. The first has zero flux."""
    right = right_factor(array, cut, {charge: block.shape[1] for charge, block in lefts.items()}, rights)
    return array._on_legs((*array.legs[:cut], right.legs[0].dual()), 0)._filled(lefts, cut), right


def right_factor(array: BlockArray, cut: int, counts: Mapping[int, int], rights: Blocks) -> BlockArray:
    """Return the second factor, whose new leg has `counts` indices of each charge."""
    bond = Leg(np.repeat(np.array(list(counts), np.int64), list(counts.values())), array.group)
    return array._on_legs((bond, *array.legs[cut:]), array.flux)._filled(rights, 1)


def dense_svd(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return U and V† on the device of the matrix, and between them the singular values, on the host."""
    # LAPACK can loop for ever on an infinite entry.
    if not np.isfinite(matrix).all():
        raise np.linalg.LinAlgError(NOT_FINITE)
    try:
        u, values, vh = np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:
        # Divide and conquer fails on rare matrices that the slower QR iteration solves.
        u, values, vh = scipy.linalg.svd(on_host(matrix), full_matrices=False, lapack_driver="gesvd")
    return beside(u, matrix), on_host(values), beside(vh, matrix)
