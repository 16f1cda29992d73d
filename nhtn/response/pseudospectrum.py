"""The least singular value of H − z, which is the square root of the companion's lowest eigenvalue."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike
from quimb.tensor import MatrixProductOperator

from ..blocks import devices
from ..blocks.threads import single_threaded_blas
from ..eigen.ground_state import searching
from ..eigen.result import Result
from ..eigen.settings import EigenSettings
from ..eigen.setup import Setup
from ..eigen.verdict.evidence import UNCONFIRMED
from ..exact.factorization import factorization_work
from ..exact.operator_matrices import matrix_of
from ..exact.shifted import least_singular_value
from ..files.container import Tree
from ..networks import measures
from ..networks.block_mpo import BlockMpo
from ..operators import Chain, Operator, checks
from ..operators.basis import Basis
from ..operators.hamiltonian import Hamiltonian
from ..runs.checkpoint import Checkpoint
from ..runs.curve import NOT_REACHED, Curve, curve_of
from ..runs.driver import Callback, Path, run
from ..runs.history import Sweep
from ..runs.methods import chosen_method
from ..runs.settings import AUTO, DEFAULT_MAX_BOND, EXACT, MPS, Settings
from ..transforms.hermitianize import Companion
from .verdict import LEAST_ERROR

_ROUNDING, _STALLED = "Rounding allows no better: loosen tol.", 'The sparse solver stalled: use method="mps".'
_ONLY_A_BOUND = (
    "Sweeps bound a singular value only from above, and independent starts have not agreed on the least one, as inside "
    'a dense spectrum: use method="exact", or loosen tol.'
)


def pseudospectrum(
    H: Operator | MatrixProductOperator,
    z: ArrayLike,
    charge: Any = None,
    tol: float = 1e-6,
    *,
    method: str = AUTO,
    max_bond: int = DEFAULT_MAX_BOND,
    seed: int | None = 0,
    progress: bool | None = None,
    callback: Callback = None,
    checkpoint: Path = None,
    chain: Chain | None = None,
    device: str = devices.CPU,
) -> Curve:
    """Return the least singular value σ of H − z at each point, in your basis and so with no gauge.

    A change of H by σ makes z an eigenvalue, and some unit vector has the residual σ there. The paper's η is σ².

    Parameters
    ----------
    z : array of complex
        The points, in any shape, such as a grid for `plot.pseudospectrum`.
    tol : float
        The error allowed in σ, relative to values above one.
    method : {"auto", "mps", "exact"}
        Sweeps of the companion, or the sparse matrix of the sector. By default the matrix, up to 100,000 entries.

    The other parameters are those of `ground_state`.
    """
    devices.checked(device)
    settings = Settings(solver="pseudospectrum", tol=tol, max_bond=max_bond, seed=seed, method=method)
    points = checks.points("z", z)
    with single_threaded_blas():
        space = Hamiltonian.of(H, charge, chain)
    solver = functools.partial(SingularValues, space, points, settings)
    return run(solver, space, settings, progress, callback, checkpoint, device)[0]


class SingularValues:
    """`SingularValues` is the solver behind `pseudospectrum`. `_rows` holds the value, error and cause by point."""

    def __init__(self, space: Hamiltonian, points: np.ndarray, settings: Settings, saved: Checkpoint | None) -> None:
        self._space, self._points, self._settings = space, points, settings
        self._method = chosen_method(settings, space, saved)
        self._rows: list[tuple[float, float, str]] = []
        if self._method == EXACT:
            self._matrix = matrix_of(space.operator or space.mpo, Basis.of(space.sector))
            self._work = factorization_work(self._matrix)
        else:
            self._companion = Companion(space.mpo)
        if saved:
            (earlier,) = saved.outcomes
            if not np.array_equal(earlier.points, points[: len(earlier.points)]):
                raise saved.refusal("z")
            rows = earlier.values.flat, earlier.error.flat, saved.progress["causes"].splitlines()
            self._rows = list(zip(*rows)) if saved.has_same_limits else []

    def sweep(self, number: int, rng: Generator) -> Sweep | None:
        if len(self._rows) == self._points.size:
            return None
        point, bond = complex(self._points.flat[len(self._rows)]), 0
        if self._method == EXACT:
            value, error = least_singular_value(self._matrix, point, self._work, rng)
            cause = _ROUNDING if error < math.inf else _STALLED
        else:
            value, error, cause, bond = self._by_sweeps(point, rng)
        self._rows.append((value, error, cause))
        return Sweep(number, "point", point, error, value, bond, 0.0)

    def _by_sweeps(self, point: complex, rng: Generator) -> tuple[float, float, str, int]:
        """Return σ, its error, the cause of that and the bond, from the search for the companion's lowest level.

        An error δ of η = σ² is one of about δ/2σ in σ, so a search that finds a small σ goes on more finely.
        """
        space, settings = self._space, self._settings
        companion, operator = (
            Hamiltonian(space.chain, space.sector, None, self._companion.at(point)),
            BlockMpo(space.mpo, space.sector),
        )

        def is_annihilated(result: Result) -> bool:
            return measures.residual(operator, point, result._vectors.balanced_right) <= settings.tol

        found: Result | None = None
        expected = 1.0
        while True:
            asked = EigenSettings(
                solver="ground_state", tol=settings.tol * expected, state_tol=1.0, vectors="none", method=MPS,
                max_bond=settings.max_bond,
            )  # fmt: skip
            solver = searching(Setup.on(companion, asked, found))
            # No search is needed once a vector is within `tol` of being annihilated. An energy only hints at that,
            # since it may be that of a truncated companion.
            while record := solver.sweep(1, rng):
                if record.energy.real <= (settings.tol / 2) ** 2 and any(map(is_annihilated, solver.outcomes(False))):
                    break
            (found,) = solver.outcomes(False)
            state = found._vectors.balanced_right
            value = measures.residual(operator, point, state)
            below = math.inf if found.search == UNCONFIRMED else found.energy_error
            error = value - math.sqrt(max(value**2 - below, 0)) + LEAST_ERROR * (len(state) + abs(point))
            if error <= settings.tol * max(value, 1) or not found.converged or value > expected / 2:
                break
            expected = max(value - error, settings.tol)
        is_full = state.bond >= settings.max_bond
        cause = (
            settings.advice_on_bond(settings.max_bond) if is_full else _ONLY_A_BOUND if below == math.inf else _ROUNDING
        )
        return value, error, cause, state.bond

    def outcomes(self, is_out_of_sweeps: bool) -> list[Curve]:
        points = self._points
        values, errors, causes = zip(
            *self._rows, *[(math.nan, math.inf, NOT_REACHED)] * (points.size - len(self._rows))
        )
        shaped = (np.reshape(x, points.shape) for x in (values, errors))
        return [curve_of("z", points, next(shaped), next(shaped), causes, self._method, self._space, self._settings)]

    def progress(self) -> Tree:
        return {"causes": "".join(f"{cause}\n" for *_, cause in self._rows)}
