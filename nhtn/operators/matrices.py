"""Sparse matrices straight from the terms, on a list of product states."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import scipy.sparse

from . import checks
from .memory import fits_in_memory
from .sector import Sector
from .sites import Site
from .terms import Term, Terms


def dimension(sites: Sequence[Site]) -> int:
    return math.prod(site.dim for site in sites)


class Basis:
    """The product states of a sector, by their ascending `codes`: their numbers in the Kronecker basis."""

    def __init__(self, sites: Sequence[Site], charge: object = None) -> None:
        sector = Sector(sites, charge)
        fits_in_memory(
            sector.dimension(cap=2**53) * (2 * len(sites) + 48),
            f"listing the states of {len(sites)} sites",
            "use fewer sites, or an MPO",
        )
        kind = np.int64 if dimension(sites) < 2**63 else object
        self.codes, sums = np.zeros(1, kind), np.zeros(1, np.int64)
        for site, local, allowed in zip(sites, sector.local, sector.completable[1:]):
            sums = sector.sums(sums, local).ravel()
            alive = np.isin(sums, allowed)
            self.codes, sums = (
                (self.codes[:, None] * site.dim + np.arange(site.dim).astype(kind)).ravel()[alive],
                sums[alive],
            )
        self.strides = [dimension(sites[i + 1 :]) for i in range(len(sites))]
        self.digits = [
            (self.codes // stride % site.dim).astype(np.min_scalar_type(site.dim))
            for site, stride in zip(sites, self.strides)
        ]
        self.strings = [np.ones(len(self.codes), np.int8)]
        for site, digits in zip(sites, self.digits):
            self.strings.append(self.strings[-1] * (1 - 2 * site.parity).astype(np.int8)[digits])

    def __len__(self) -> int:
        return len(self.codes)


def _images(term: Term, basis: Basis) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Columns, the codes that the term takes them to, and the amplitudes."""
    columns, codes, amplitudes = np.arange(len(basis)), basis.codes, np.ones(len(basis))
    for position, factor in term:
        digits, pieces = basis.digits[position][columns], []
        if factor.odd:
            amplitudes = amplitudes * basis.strings[position][columns]
        for new, old in np.argwhere(factor.matrix).tolist():
            hit = np.flatnonzero(digits == old)
            shift = (new - old) * basis.strides[position]
            pieces.append((columns[hit], codes[hit] + shift, amplitudes[hit] * factor.matrix[new, old]))
        columns, codes, amplitudes = (np.concatenate(parts) for parts in zip(*pieces))
    return columns, codes, amplitudes


def sparse_matrix(terms: Terms, basis: Basis) -> scipy.sparse.csr_array:
    """The matrix between the states of `basis`; what leaves them is left out."""
    size = len(basis)
    moving = sum(
        math.prod(np.count_nonzero(factor.matrix) / len(factor.matrix) for _, factor in term) for term in terms
    )
    fits_in_memory(40 * size * moving, f"a sparse matrix of {size} rows", "use fewer sites, or an MPO")
    # Partial sums of equal length are merged, as in a merge sort, so the cost is near linear in the terms.
    stack = [(math.inf, scipy.sparse.csr_array((size, size)))]
    for term, weight in terms.items():
        columns, codes, amplitudes = _images(term, basis)
        rows = np.minimum(basis.codes.searchsorted(codes), size - 1)
        inside = basis.codes[rows] == codes
        values = checks.real_if_possible(amplitudes[inside] * weight)
        indices = [x[inside].astype(np.int32 if size < 2**31 else np.int64) for x in (rows, columns)]
        count, matrix = 1.0, scipy.sparse.csr_array((values, indices), shape=(size, size))
        while stack[-1][0] == count:
            count, matrix = 2 * count, stack.pop()[1] + matrix
        stack.append((count, matrix))
    return sum((matrix for _, matrix in stack[1:]), stack[0][1])
