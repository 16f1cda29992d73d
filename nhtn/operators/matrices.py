"""Sparse matrices on a list of product states, from terms or from an MPO."""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse

from . import checks
from .basis import Basis, located
from .memory import fits_in_memory
from .mpo import Mpo
from .terms import Term, Terms


def _images(term: Term, basis: Basis) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the nonzero entries of the term on `basis`, as columns, codes of the rows, and amplitudes."""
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
    """Return the matrix of `terms` between the states of `basis`. Entries that lead out of the basis are dropped."""
    size = len(basis)
    entries_per_row = sum(
        math.prod(np.count_nonzero(factor.matrix) / len(factor.matrix) for _, factor in term) for term in terms
    )
    fits_in_memory(40 * size * entries_per_row, f"a sparse matrix of {size} rows", "use fewer sites, or an MPO")
    # Partial sums of equal length are merged, as in a merge sort, so the cost is near linear in the terms.
    stack = [(math.inf, scipy.sparse.csr_array((size, size)))]
    for term, weight in terms.items():
        columns, codes, amplitudes = _images(term, basis)
        rows, inside = located(codes, basis.codes)
        values = checks.real_if_possible(amplitudes[inside] * weight)
        indices = [x[inside].astype(np.int32 if size < 2**31 else np.int64) for x in (rows, columns)]
        count, matrix = 1.0, scipy.sparse.csr_array((values, indices), shape=(size, size))
        while stack[-1][0] == count:
            count, matrix = 2 * count, stack.pop()[1] + matrix
        stack.append((count, matrix))
    return sum((matrix for _, matrix in stack[1:]), stack[0][1])


def mpo_matrix(mpo: Mpo, basis: Basis) -> scipy.sparse.csr_array:
    """Return the matrix of `mpo` between the states of `basis`.

    It grows site by site from the left, with a weight for each pair of a row and a column at each MPO bond index.
    """
    rows = columns = np.zeros(1, np.int64)
    weights, arrays = scipy.sparse.csr_array(np.ones((1, 1))), mpo.to_open_chain()
    for array, step in zip(arrays, basis.steps):
        _, dim, _, mpo_bond = array.shape
        grown = (weights @ scipy.sparse.csr_array(array.reshape(len(array), -1))).tocoo()
        outs, ins, mpo_indices = np.unravel_index(grown.col, (dim, dim, mpo_bond))
        rows, has_row = located(rows[grown.row] * dim + outs, step)
        columns, has_column = located(columns[grown.row] * dim + ins, step)
        inside = has_row & has_column
        pairs, numbers = np.unique((rows * len(step) + columns)[inside], return_inverse=True)
        weights = scipy.sparse.csr_array(
            (grown.data[inside], (numbers, mpo_indices[inside])), shape=(len(pairs), mpo_bond)
        )
        rows, columns = np.divmod(pairs, len(step))
    return scipy.sparse.csr_array((weights.toarray().ravel(), (rows, columns)), shape=(len(basis),) * 2)
