"""Eigenvalues and spectral projectors of small matrices, right to double precision however ill-conditioned."""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg
from scipy.sparse.csgraph import connected_components

_PRECISIONS = [128 << i for i in range(8)]
# flint has one precision for the whole process.
_FLINT_LOCK = threading.Lock()


def _until_stable(compute: Callable[[Any], np.ndarray], agree: Callable[[np.ndarray, np.ndarray], bool]) -> np.ndarray:
    """Return the answer of `compute(flint)`, doubling the precision until two successive answers `agree`."""
    import flint

    previous = None
    for bits in _PRECISIONS:
        try:
            with _FLINT_LOCK, flint.ctx.workprec(bits):
                answer = compute(flint)
        except ZeroDivisionError:
            continue
        if previous is not None and np.isfinite(answer).all() and agree(previous, answer):
            return answer
        previous = answer if np.isfinite(answer).all() else None
    raise ArithmeticError(f"the matrix is defective, or so nearly that {_PRECISIONS[-1]} bits do not resolve it")


def eigenvalues(matrix: np.ndarray) -> np.ndarray:
    """Return all eigenvalues. One-way couplings do not move them, so each strongly connected block is solved alone."""
    count, labels = connected_components(matrix != 0, connection="strong")
    return np.concatenate([_block_eigenvalues(matrix[np.ix_(labels == i, labels == i)]) for i in range(count)])


def _block_eigenvalues(block: np.ndarray) -> np.ndarray:
    # The gauge that best evens out opposite hops often makes double precision enough. Least squares on
    # log|M[i, j] / M[j, i]| = 2(logs[i] − logs[j]) gives a linear system in the graph Laplacian.
    both = (block != 0) & (block.T != 0)
    sizes = np.log(np.abs(np.where(both, block, 1)))
    logs = np.linalg.lstsq(np.diag(both.sum(axis=1)) - both, (sizes - sizes.T).sum(axis=1) / 2)[0]
    exponents = np.where(block != 0, logs - logs[:, None], 0)
    if exponents.max() < 300:
        values, left, right = scipy.linalg.eig(gauged := block * np.exp(exponents), left=True)
        condition = 1 / max(np.abs((left.conj() * right).sum(axis=0)).min(), 1e-300)
        if condition * np.abs(gauged).max() <= 30 * np.abs(values).max():
            return values

    def compute(flint: Any) -> np.ndarray:
        return np.array([complex(z) for z in flint.acb_mat(block.tolist()).eig(algorithm="approx")])

    def agree(a: np.ndarray, b: np.ndarray) -> bool:
        gaps = np.abs(a[:, None] - b)
        return max(gaps.min(axis=0).max(), gaps.min(axis=1).max()) <= 1e-13 * max(
            np.abs(b).max(), 1e-3 * np.abs(block).max()
        )

    return _until_stable(compute, agree)


def projectors(matrix: np.ndarray, turn: complex, border: float, rank: int) -> tuple[np.ndarray, np.ndarray, float]:
    """Return two projectors and a log overlap, for the `rank` eigenvalues λ with Re(turn · λ) < border.

    They are the spectral projector (1 − sign(turn · matrix − border))/2, the orthogonal projector on the right
    eigenvectors, and the logarithm of the overlap of the unit left and right Slater determinants. For bases L and R of
    the two subspaces, the squared overlap is |det L†R|² / (det L†L · det R†R).
    """
    size = len(matrix)
    if rank in (0, size):
        return np.eye(size) * (rank > 0), np.eye(size) * (rank > 0), 0.0
    mixing = np.random.default_rng(0).normal(size=(size, rank)).tolist()

    def compute(flint: Any) -> np.ndarray:
        def dagger(x: Any) -> Any:
            return x.conjugate().transpose()

        def solve(a: Any, b: Any) -> Any:
            return a.solve(b, algorithm="approx").mid()

        # Newton's iteration for the matrix sign needs no eigenvectors, so Jordan blocks on one side do no harm.
        one = flint.acb_mat(np.eye(size).tolist())
        sign = (flint.acb_mat(matrix.tolist()) * turn - one * border).mid()
        for _ in range(200):
            previous, sign = sign, ((sign + solve(sign, one)) / 2).mid()
            if max(abs(z.mid()) for z in (sign - previous).entries()) < flint.arb(2) ** (-flint.ctx.prec // 4):
                break
        else:
            raise ZeroDivisionError
        spectral = ((one - sign) / 2).mid()
        right, left = (spectral * flint.acb_mat(mixing)).mid(), (dagger(spectral) * flint.acb_mat(mixing)).mid()
        gram = (dagger(right) * right).mid()
        orthogonal = right * solve(gram, dagger(right))
        cosines = solve(gram, (dagger(right) * left * solve((dagger(left) * left).mid(), dagger(left) * right)).mid())
        log_overlap = abs(cosines.det().mid()).log() / 2
        return np.array([complex(z.mid()) for z in (*spectral.entries(), *orthogonal.entries(), log_overlap)])

    answer = _until_stable(compute, lambda a, b: np.allclose(a[size**2 :], b[size**2 :], rtol=1e-13, atol=1e-14))
    spectral, orthogonal = answer[:-1].reshape(2, size, size)
    return spectral, orthogonal, answer[-1].real
