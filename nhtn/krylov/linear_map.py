"""What the methods need of a linear map, and how they precondition it.

Any function of a vector will do. If it also has a method `diagonal()`, that preconditions it. The effective operator
of a sweep has a compiled version of each method besides. Vectors may lie on a graphics card, while the small projected
problems are solved on the host.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..blocks import ops
from ..blocks.devices import beside, is_on_card, on_host
from ..blocks.network import LocalNetwork
from ..blocks.plain.gram_schmidt import BREAKDOWN

LinearMap = Callable[[np.ndarray], np.ndarray]
LocalSolver = Callable[[LinearMap, np.ndarray], tuple[complex, np.ndarray]]
# The preconditioner divides by no less than this share of the energy scale.
FLOOR = 0.3


def fastest(method: Callable[..., Any], apply: LinearMap, start: np.ndarray, *arguments: Any) -> Any:
    """Call the compiled version of `method` if the map has one, and else `method` itself."""
    has_one = isinstance(apply, LocalNetwork) and not is_on_card(start)
    found = ops.fast_path(method.__name__, apply, start, *arguments) if has_one else None
    return found or method(apply, start, *arguments)


def unit(vector: np.ndarray) -> np.ndarray:
    return vector * np.vdot(vector, vector).real ** -0.5


def overlaps(bras: np.ndarray, kets: np.ndarray) -> np.ndarray:
    """Return the matrix of the inner products of two sets of rows, on the host."""
    return on_host(bras.conj() @ kets.T)


def combination(weights: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return `weights` @ `rows`, for weights on the host."""
    return beside(weights, rows) @ rows


def finite(numbers: Any) -> Any:
    """Return `numbers`, or raise if any is NaN or infinite."""
    if not np.isfinite(numbers).all():
        raise np.linalg.LinAlgError("a linear map or its start vector has entries that are not finite")
    return numbers


def preconditioner(
    apply: LinearMap, value: complex, vector: np.ndarray, residual: np.ndarray
) -> tuple[np.ndarray, float]:
    """Return the diagonal of M ≈ |A − value|⁻¹, and the energy scale of the problem.

    That scale is the geometric mean of |Aᵢᵢ − value|, weighted by the squares of the unit `vector`. It decides a local
    problem, even if that is a narrow band under a huge interaction. Without a diagonal, it is ‖(A − value) r‖ for the
    normalised `residual` r.
    """
    if hasattr(apply, "diagonal"):
        distances = np.abs(apply.diagonal() - value)
    else:
        distances = np.full(len(vector), np.linalg.norm(apply(residual := unit(residual)) - value * residual))
    weights = np.abs(vector) ** 2
    weights[weights <= 1e-3 / len(vector)] = 0
    scale = float(np.exp(weights @ np.log(np.hypot(distances, BREAKDOWN))))
    return 1 / (distances + FLOOR * scale), scale
