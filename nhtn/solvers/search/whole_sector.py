"""Small sectors, where one local problem can span everything and nothing needs scouting."""

from __future__ import annotations

import numpy as np
import scipy.sparse.linalg

from ...blocks import qr
from ...networks.state import State, complete_basis, normalized
from ...operators.sector import Sector
from ...sweeps.local_solvers import LinearMap
from ...sweeps.two_site import Deflation, LocalProblem
from ...transforms.framed import Side

SMALL = 2048
_DENSE = 64


def is_small(sector: Sector) -> bool:
    return sector.dimension(cap=SMALL + 1) <= SMALL


def best_state(side: Side, deflation: Deflation, point: complex | None, rng: np.random.Generator) -> State:
    """The eigenvector of `side` with the smallest real part, or the one nearest to `point`."""
    basis = complete_basis(side.sector)
    local = LocalProblem(side.operator, basis)
    local.deflate(basis, deflation)
    pair = local.merge(basis.tensors, basis.centre)
    values, vectors = _eigenpairs(local.at(basis.centre, pair), pair.data.size, point, rng)
    best = np.argmin(values.real if point is None else np.abs(values - point))
    vector = vectors[:, best] / vectors[np.abs(vectors[:, best]).argmax(), best]
    pair = pair.with_data(vector if np.abs(vector.imag).max() > 1e-14 else vector.real.copy())
    middle = qr(pair.unfuse(1), 2) if len(basis) > 1 else [pair]
    return normalized([*basis.tensors[: basis.centre], *middle, *basis.tensors[basis.centre + 2 :]])


def _eigenpairs(
    apply: LinearMap, size: int, point: complex | None, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    def matrix() -> np.ndarray:
        return np.array([apply(unit) for unit in np.eye(size)]).T

    if size <= _DENSE:
        return np.linalg.eig(matrix())
    # Asking for several keeps ARPACK from settling on the wrong side of a near tie.
    options = {"k": 6, "ncv": 48, "maxiter": 100, "tol": 1e-13, "rng": rng}
    try:
        if point is not None:
            return scipy.sparse.linalg.eigs(matrix().astype(complex), sigma=point + 1e-7j, **options)
        # ARPACK starts in the range of its operator, so without a shift it would miss a level at exactly zero.
        shifted = scipy.sparse.linalg.LinearOperator(
            (size, size), lambda x: apply(x.copy()) - np.e * x, dtype=apply.dtype
        )
        values, vectors = scipy.sparse.linalg.eigs(shifted, which="SR", **options)
        return values + np.e, vectors
    except scipy.sparse.linalg.ArpackError:
        return np.linalg.eig(matrix())
