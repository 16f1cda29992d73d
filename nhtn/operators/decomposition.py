"""A matrix on several sites, as a sum of products of on-site matrices."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from . import checks
from .sites import Site
from .terms import Term, Terms, by_parity, collect, is_odd, multiply, on_site


def terms_of_matrix(matrix: Any, positions: Any, sites: Sequence[Site]) -> Terms:
    """Return the terms of `matrix`, which is in the basis of a chain of only the `positions`, in their order."""
    if not isinstance(positions, Iterable):
        raise TypeError(f"sites must be a sequence of site indices, such as [0, 1], not {positions!r}")
    given = [checks.integer("a site index", position) for position in positions]
    if any(not -len(sites) <= position < len(sites) for position in given):
        raise IndexError(f"the sites {given} are out of range for a chain of {len(sites)} sites, counted from 0")
    if not given or len({position % len(sites) for position in given}) < len(given):
        raise ValueError(f"sites must name one or more different sites, not {given}")
    array, size = checks.numeric("the matrix", matrix), math.prod(sites[position].dim for position in given)
    if array.shape != (size, size):
        raise ValueError(f"a matrix on the sites {given} must have shape {(size, size)}, not {array.shape}")
    return collect(_products(array, [position % len(sites) for position in given], sites))


def _products(matrix: np.ndarray, positions: list[int], sites: Sequence[Site]) -> Iterator[tuple[Term, complex]]:
    """Expand in |i><j| on the first site. Unlike an SVD, that keeps exact zeros, and so every conserved charge."""
    position, *others = positions
    site = sites[position]
    if not others:
        yield from on_site(position, by_parity(site, matrix)).items()
        return
    blocks = matrix.reshape(site.dim, len(matrix) // site.dim, site.dim, -1)
    for i, j in np.argwhere(blocks.any(axis=(1, 3))):
        unit = np.zeros((site.dim, site.dim))
        unit[i, j] = 1
        ((head, factor),) = on_site(position, by_parity(site, unit)).items()
        for rest, weight in _products(blocks[i, :, j], others, sites):
            # The string of an odd rest acts on the state j, and the matrix holds that sign already.
            is_flipped = site.parity[j] and is_odd(rest)
            term, sign = multiply(head, rest)
            yield term, (-1 if is_flipped else 1) * sign * factor * weight
