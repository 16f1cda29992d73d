"""The steady state of a Lindbladian."""

from __future__ import annotations

from typing import Any

from ..blocks import devices
from ..blocks.threads import single_threaded_blas
from ..networks import densities, measures
from ..networks.state import State, comparable
from ..runs.checkpoint import Checkpoint
from ..runs.driver import Callback, Path, Solver, run
from ..runs.methods import chosen_method
from ..runs.outcome import network_of
from ..runs.settings import AUTO, DEFAULT_MAX_BOND, EXACT
from ..transforms import Lindbladian
from ..transforms.liouville import CONTINUOUS_OR_PARITY, LiouvilleSpace, has_few_large_sites
from .evolved_steady import EvolvedSteady
from .exact_steady import ExactSteady
from .initial import Start, density_start, mixed_start
from .null_vector import check_sweeps_fit
from .result import SteadySettings, SteadyState
from .strong_symmetries import has_no_strong_symmetry
from .swept_steady import SweptSteady
from .verdict import unphysical

# An earlier result that was only solved roughly still passes as a start.
_MOST_UNPHYSICAL = 0.01


def steady_state(
    L: Lindbladian,
    charge: Any = None,
    tol: float = 1e-6,
    *,
    start: Any = None,
    method: str = AUTO,
    max_bond: int = DEFAULT_MAX_BOND,
    max_sweeps: int | None = None,
    p0: Any = None,
    seed: int | None = 0,
    progress: bool | None = None,
    callback: Callback = None,
    checkpoint: Path = None,
    device: str = devices.CPU,
) -> SteadyState:
    """Find the density matrix ρ with Lρ = 0.

    It is ``converged`` only if its `error` is within `tol`, and a search for a second one finds none, or a
    `start` picks one. Otherwise it comes with a `ConvergenceWarning`.

    Parameters
    ----------
    charge : int, tuple of int or dict, optional
        The sector, where H and every jump conserve a charge. One that only ket minus bra conserves is used anyway.
    tol : float
        The error allowed in <O>, for any operator O of norm one on one site.
    start : quimb MPS or MPO, Result, Evolution or SteadyState, optional
        Find the steady state that this start ends in, also if there are others.
    method : {"auto", "mps", "exact"}
        Sweeps, or the sparse matrix of the sector. By default the matrix, up to 100,000 entries.
    p0 : SteadyState, Evolution, Result, or quimb MPS or MPO, optional
        A guess, which only saves time. By default the identity.

    The other parameters are those of `ground_state`.
    """
    devices.checked(device)
    settings = SteadySettings(
        solver="steady_state", tol=tol, max_bond=max_bond, max_sweeps=max_sweeps, seed=seed, method=method,
        has_start=start is not None,
    )  # fmt: skip
    if start is not None and p0 is not None:
        raise ValueError("give start, to find where it ends, or p0, a guess at the only steady state, but not both")
    with single_threaded_blas():
        if start is None:
            whole, first = _space_of_all_starts(L, charge, settings), None
            space, guess = whole.hamiltonian, None if p0 is None else density_start(p0, whole, settings.max_bond, "p0")
        else:
            space, first = mixed_start(L, network_of(start, "start"), charge, settings.max_bond)
            _check_physical(first(settings.max_bond))

    def begin(saved: Checkpoint | None) -> Solver[SteadyState]:
        if saved and not _has_start(saved, first):
            raise saved.refusal("the start")
        if chosen_method(settings, space, saved) == EXACT:
            return ExactSteady(space, settings, saved, first)
        return EvolvedSteady(space, settings, first, saved) if first else SweptSteady(whole, settings, guess, saved)

    return run(begin, space, settings, progress, callback, checkpoint, device)[0]


def _space_of_all_starts(L: Lindbladian, charge: Any, settings: SteadySettings) -> LiouvilleSpace:
    """Return the narrowest space in which a second steady state would show."""
    space = LiouvilleSpace.of(L, charge)
    space.check_unique("Choose it with start=..., or with")
    if chosen_method(settings, space.hamiltonian) != EXACT:
        # A wider space would be swept too, and on large sites the search for strong symmetries is slow.
        check_sweeps_fit(L._interleaved)
    is_cyclic = space.hamiltonian.sector.symmetry.is_cyclic.any()
    if is_cyclic and (has_few_large_sites(L) or not has_no_strong_symmetry(L)):
        return LiouvilleSpace.of(L, charge, uses=CONTINUOUS_OR_PARITY)
    return space


def _check_physical(rho: State) -> None:
    if (excess := unphysical(densities.reduced_matrices(rho), densities.purity(rho))) > _MOST_UNPHYSICAL:
        raise ValueError(f"start is no density matrix: it is {excess:.1g} from being Hermitian and positive")


def _has_start(saved: Checkpoint, start: Start | None) -> bool:
    """Return whether the checkpoint's run had this start, or like this run had none."""
    if not (start and (earlier := saved.progress.get("start"))):
        return not (start or saved.progress.get("start"))
    return measures.distance(*comparable(earlier, start(saved.outcomes[0]._settings.max_bond))) <= 1e-9
