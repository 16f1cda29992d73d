"""The eigenvalues of reduced density matrices, for each cut and each charge on its left."""

import numpy as np

from ..blocks import BlockArray, svd, tensordot
from ..blocks.ops import extend, merged, split, triangle
from .measures import edge, identities
from .state import State

Spectrum = dict[int, np.ndarray]


def schmidt_spectra(state: State) -> list[Spectrum]:
    """Return for each cut the Schmidt values by packed charge, in descending order."""
    if state.centre != 0:
        group = state.tensors[0].group
        return [
            {int(group.wrap(-q)): x for q, x in spectrum.items()}
            for spectrum in schmidt_spectra(state.mirrored())[::-1]
        ]
    spectra, tensor = [], state.tensors[0]
    for following in state.tensors[1:]:
        _, values, rest, _ = svd(tensor, 2)
        charges = rest.legs[0].charges
        spectra.append({q: values[charges == q] / np.linalg.norm(values) for q in dict.fromkeys(charges.tolist())})
        tensor = tensordot(rest.scale(values, 0), following, 1)
    return spectra


def biorthogonal_spectra(left: State, right: State) -> list[Spectrum]:
    """Return for each cut the eigenvalues of Tr_B |right><left| / <left|right>, by charge and descending magnitude.

    An on-site gauge does not change them.
    """
    behind, ahead = _overlaps(left, right), _overlaps(left.mirrored(), right.mirrored())
    if (norm := behind.pop().data[0]) == 0:
        raise ZeroDivisionError("the left and right vectors are orthogonal, as at an exceptional point")
    spectra = []
    for first, second in zip(behind, ahead[-2::-1]):
        # Between the left vector's own bond states, Tr_B |right><left| acts as this product.
        blocks = tensordot(first.squeeze(1), second.squeeze(1).transpose(), 1).blocks(1)
        values = {charge: np.linalg.eigvals(block / norm).astype(complex) for charge, block in blocks.items()}
        spectra.append({charge: x[np.argsort(-np.abs(x), kind="stable")] for charge, x in values.items()})
    return spectra


def _overlaps(bra: State, ket: State) -> list[BlockArray]:
    """Return the environments of <bra|ket> over the first site, the first two, and so on."""
    overlaps = [edge(ket.tensors[0].legs[0])]
    for upper, mpo_tensor, lower in zip(ket.tensors, identities(ket), bra.tensors):
        overlaps.append(extend(overlaps[-1], mpo_tensor, upper, lower))
    return overlaps[1:]


def entropy(weights: np.ndarray) -> complex:
    """Return −Σ p log p over the `weights` p, with the principal logarithm."""
    kept = weights[np.abs(weights) > 1e-300] + 0.0
    return -(kept @ np.log(kept))


def entropies(state: State) -> np.ndarray:
    """Return the von Neumann entropy at each cut. For a density matrix, that is its operator entanglement."""
    weights = (np.concatenate([*spectrum.values()]) ** 2 for spectrum in schmidt_spectra(state))
    return np.array([max(entropy(x).real, 0.0) for x in weights])


def schmidt_tails(state: State) -> np.ndarray:
    """Return at each cut the norm of all Schmidt values but the largest, which a product state would miss."""
    if state.centre != 0:
        return schmidt_tails(state.mirrored())[::-1]
    missed, tensor = [], state.tensors[0]
    for following in state.tensors[1:]:
        rest = triangle(tensor, 2)
        missed.append(split(rest, 1, 1, 0.0, is_full=True)[2])
        tensor = merged(rest, following)
    return np.sqrt(missed)
