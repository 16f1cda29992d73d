"""The sparse matrix of an operator or an MPO, within one basis or from one to another."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import scipy.sparse

from ..operators import Operator
from ..operators.basis import Basis
from ..operators.matrices import mpo_matrix, sparse_matrix
from ..operators.mpo import Mpo
from ..transforms.balance import Gauge


def matrix_of(operator: Operator | Mpo, basis: Basis, gauge: Gauge | None = None) -> scipy.sparse.csr_array:
    """Return the matrix of S⁻¹OS between the states of `basis`, with S = exp(`gauge`) on every site."""
    matrix = mpo_matrix(operator, basis) if isinstance(operator, Mpo) else sparse_matrix(operator._terms, basis)
    if not gauge:
        return matrix
    logs, entries = np.sum([local[column] for local, column in zip(gauge, basis.digits)], axis=0), matrix.tocoo()
    values = entries.data * np.exp(logs[entries.col] - logs[entries.row])
    return scipy.sparse.csr_array((values, entries.coords), matrix.shape)


def matrices_between(
    operators: Iterable[Operator | Mpo], rows: Basis, columns: Basis, gauge: Gauge | None
) -> list[scipy.sparse.csr_array]:
    """Return the matrix of each operator from the states `columns` to the states `rows`."""
    both, places = Basis.spanning(rows.sites, [np.concatenate(x) for x in zip(rows.digits, columns.digits)])
    return [matrix_of(x, both, gauge)[places[: len(rows)]][:, places[len(rows) :]] for x in operators]
