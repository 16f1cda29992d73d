"""The steady state of a Lindbladian."""

from __future__ import annotations

from typing import Any

from ..blocks.threads import single_threaded_blas
from ..runs.checkpoint import Checkpoint
from ..runs.driver import Callback, Path, run
from ..runs.methods import chosen_method
from ..runs.settings import AUTO, DEFAULT_MAX_BOND, EXACT
from ..transforms import Lindbladian
from ..transforms.liouville import CONTINUOUS_OR_PARITY, LiouvilleSpace, has_few_large_sites
from .exact_steady import ExactSteady
from .initial import density_start
from .result import SteadySettings, SteadyState
from .strong_symmetries import has_no_strong_symmetry
from .swept_steady import SweptSteady


def steady_state(
    L: Lindbladian,
    charge: Any = None,
    tol: float = 1e-6,
    *,
    method: str = AUTO,
    max_bond: int = DEFAULT_MAX_BOND,
    max_sweeps: int | None = None,
    p0: Any = None,
    seed: int | None = 0,
    progress: bool | None = None,
    callback: Callback = None,
    checkpoint: Path = None,
) -> SteadyState:
    """Find the density matrix ρ with Lρ = 0.

    It is ``converged`` only if its `error` is within `tol`, and a search for a second one finds none.
    Otherwise it comes with a `ConvergenceWarning`.

    Parameters
    ----------
    charge : int, tuple of int or dict, optional
        The sector, where H and every jump conserve a charge. One that only ket minus bra conserves is used anyway.
    tol : float
        The error allowed in <O>, for any operator O of norm one on one site.
    method : {"auto", "mps", "exact"}
        Sweeps, or the sparse matrix of the sector. By default the matrix, up to 100,000 entries.
    p0 : SteadyState, Evolution, Result, or quimb MPS or MPO, optional
        A start. By default the identity.

    The other parameters are those of `ground_state`.
    """
    settings = SteadySettings(
        solver="steady_state", tol=tol, max_bond=max_bond, max_sweeps=max_sweeps, seed=seed, method=method
    )
    with single_threaded_blas():
        space = LiouvilleSpace.of(L, charge)
        space.check_unique()
        is_cyclic = space.hamiltonian.sector.symmetry.is_cyclic.any()
        if is_cyclic and (has_few_large_sites(L) or not has_no_strong_symmetry(L)):
            space = LiouvilleSpace.of(L, charge, uses=CONTINUOUS_OR_PARITY)
        start = None if p0 is None else density_start(p0, space, settings.max_bond, "p0")

    def begin(saved: Checkpoint | None) -> ExactSteady | SweptSteady:
        if chosen_method(settings, space.hamiltonian, saved) == EXACT:
            return ExactSteady(space.hamiltonian, settings, saved)
        return SweptSteady(space, settings, start, saved)

    return run(begin, space.hamiltonian, settings, progress, callback, checkpoint)[0]
