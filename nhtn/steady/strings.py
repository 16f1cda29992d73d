"""Spans of a few products of on-site operators, which a superoperator may map to themselves.

That is the case wherever the equations of some observables close. A string is a row with one index for each site,
into a basis that has the identity first. Networks are lists of dense arrays here.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache

import numpy as np
import scipy.linalg

# Relative to the largest, an entry below this is what is left of a cancellation.
_ROUNDING = 1e-13
_SAMPLES = 16


@cache
def _basis(size: int) -> np.ndarray:
    """Return an orthonormal basis of a doubled site as rows, with the identity first.

    Off the diagonal it has matrix units. On the diagonal it has signed sums, among which is any fermion parity.
    """
    dim, rows = math.isqrt(size), np.eye(size)
    sums = scipy.linalg.helmert(dim, full=True) if dim & (dim - 1) else scipy.linalg.hadamard(dim) / math.sqrt(dim)
    rows[:: dim + 1, :: dim + 1] = sums
    return rows


def sampled(state: Sequence[np.ndarray], rng: np.random.Generator) -> np.ndarray:
    """Return strings drawn by their weights in a right-canonical state."""
    vectors, columns = np.ones((_SAMPLES, 1)), []
    for array in state:
        options = np.tensordot(vectors, _basis(array.shape[1]) @ array, 1)
        weights = (np.abs(options) ** 2).sum(axis=2).cumsum(axis=1)
        columns.append((weights > rng.random((_SAMPLES, 1)) * weights[:, -1:]).argmax(axis=1))
        vectors = options[np.arange(_SAMPLES), columns[-1]]
        vectors = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    return np.transpose(columns)


def amplitudes(strings: np.ndarray, state: Sequence[np.ndarray]) -> np.ndarray:
    """Return the component of the state along each string."""
    vectors = np.ones((len(strings), 1))
    for column, array in zip(strings.T, state):
        vectors = np.tensordot(vectors, _basis(array.shape[1]) @ array, 1)[np.arange(len(strings)), column]
    return vectors[:, 0]


def _images(strings: np.ndarray, operator: Sequence[np.ndarray], most: int) -> tuple[np.ndarray, ...] | None:
    """Apply the MPO to each string, and return None if the images have too many terms.

    The three arrays list, for each nonzero entry, the number of its string, the string that it leads to, and its value.
    """
    sources, targets, environments = np.arange(len(strings)), strings[:, :0], np.ones((len(strings), 1))
    for column, array in zip(strings.T, operator):
        basis = _basis(array.shape[1])
        grown = np.einsum(
            "na,naob->nob",
            environments,
            np.einsum("os,astb,it->iaob", basis, array, basis, optimize=True)[column[sources]],
        )
        sizes = np.abs(grown).max(axis=2)
        rows, states = np.nonzero(sizes > _ROUNDING * sizes.max())
        if len(rows) > most * len(operator) * 8:
            return None
        sources, targets, environments = sources[rows], np.column_stack((targets[rows], states)), grown[rows, states]
    return sources, targets, environments[:, 0]


def closure(strings: np.ndarray, operator: Sequence[np.ndarray], most: int) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the strings of the smallest invariant span that holds `strings`, and the operator's matrix there.

    Return None if that takes more than `most` strings.
    """
    numbers = {row: i for i, row in enumerate(dict.fromkeys(map(tuple, strings.tolist())))}
    matrix, done = np.zeros((most, most), np.result_type(*operator)), 0
    while done < len(numbers):
        fresh = np.array(list(numbers)[done:])
        if (images := _images(fresh, operator, most)) is None:
            return None
        rows = [numbers.setdefault(row, len(numbers)) for row in map(tuple, images[1].tolist())]
        if len(numbers) > most:
            return None
        matrix[rows, done + images[0]], done = images[2], done + len(fresh)
    order = sorted(numbers)
    places = [numbers[row] for row in order]
    return np.array(order), matrix[np.ix_(places, places)]


def as_arrays(strings: np.ndarray, weights: np.ndarray, sizes: Sequence[int]) -> list[np.ndarray]:
    """Return the dense MPS of the normalised, weighted sum of the strings."""
    arrays, carry = [], weights[None, :]
    for size in sizes:
        # Strings that agree on all remaining sites share one bond state from here on.
        spread = carry[:, None, :] * _basis(size)[strings[:, 0]].T
        strings, tails = np.unique(
            np.column_stack((strings[:, 1:], np.zeros(len(strings), int))), axis=0, return_inverse=True
        )
        merged = spread.reshape(-1, spread.shape[2]) @ np.eye(len(strings))[tails.ravel()]
        u, values, rest = np.linalg.svd(merged, full_matrices=False)
        count = np.count_nonzero(values > _ROUNDING * values[0])
        arrays.append(u[:, :count].reshape(len(carry), size, count))
        carry = values[:count, None] * rest[:count]
    return arrays
