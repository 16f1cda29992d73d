"""The front door: `ground_state` and `spectrum`."""

from __future__ import annotations

from functools import partial
from typing import Any

from quimb.tensor import MatrixProductOperator

from ..blocks import devices
from ..operators import Chain, Operator, checks
from ..runs.checkpoint import Checkpoint
from ..runs.driver import Callback, Path, run
from ..runs.settings import AUTO, DEFAULT_MAX_BOND
from ..transforms.rotation import direction
from .methods import chosen_search
from .result import Result
from .search.fallback import Fallback
from .search.from_edge import CountFromEdge
from .search.pool import Pool
from .search.search import Search
from .settings import EigenSettings
from .setup import Setup
from .solving import Algorithm, EigenSolver


def ground_state(
    H: Operator | MatrixProductOperator,
    *,
    charge: Any = None,
    which: str | None = None,
    theta: float | None = None,
    method: str = AUTO,
    max_bond: int = DEFAULT_MAX_BOND,
    tol: float | None = None,
    state_tol: float = 1e-4,
    vectors: str = "right",
    balance: bool = True,
    max_sweeps: int | None = None,
    p0: Any = None,
    seed: int | None = 0,
    progress: bool | None = None,
    callback: Callback = None,
    checkpoint: Path = None,
    chain: Chain | None = None,
    device: str = devices.CPU,
) -> Result:
    """The outermost eigenvalue of H in a direction, by default the one with the smallest real part.

    A result is ``converged`` only if it is within its tolerances and there is evidence that it is the outermost
    level; `Result.search` says which. Otherwise it comes with a `ConvergenceWarning`. With sweeps,
    that evidence is the agreement of independent starts, and no proof.

    Parameters
    ----------
    H : Operator or quimb MatrixProductOperator
        An MPO must have open boundaries.
    charge : int, tuple of int or dict, optional
        The sector to work in, such as ``{"N": 4, "Sz": 0}``. By default the whole Hilbert space.
    which : {"SR", "SI", "LR", "LI"}, optional
        The smallest or largest real or imaginary part.
    theta : float, optional
        Instead of `which`: the largest Re(e^{−iθ}E). ``"SR"`` is θ = π.
    method : {"auto", "mps", "exact"}
        Sweeps, which never build the matrix of the sector; or that matrix, which is refused if it cannot fit. By
        default the matrix up to 2,048 states, and up to 100,000 if sweeps cannot confirm the level.
    max_bond : int
        The bond grows as far as the tolerances need, up to this.
    tol : float, optional
        The absolute error allowed in the energy. By default 1e-8 times the size of a typical coupling.
    state_tol : float
        The distance allowed between a unit vector and the true one.
    vectors : {"right", "both", "none"}
        Which vectors to deliver and check. Biorthogonal expectation values work with each.
    balance : bool
        Whether to remove the skin effect with an on-site gauge while solving.
    max_sweeps : int, optional
        The most sweeps in all. By default the run ends when it has converged or stalled.
    p0 : quimb MatrixProductState or Result, optional
        A start for the right vector.
    seed : int or None
        The same seed gives the same run. None draws a fresh one.
    progress : bool, optional
        Whether to show a progress bar. By default one appears after three seconds, in a terminal or a notebook. Each
        sweep also gives a line on the logger ``"nhtn"``, at level INFO.
    callback : callable, optional
        Called with the `Sweep` record of every sweep.
    checkpoint : path, optional
        A file that is saved after every sweep, and from which the same call resumes.
    chain : Chain, optional
        The sites of a plain quimb MPO, which `charge` needs.
    device : {"cpu", "gpu"}
        With ``"gpu"``, sweeps run their large bonds on the graphics card, through CuPy. Results are on the host.
    """
    devices.checked(device)
    settings = EigenSettings(
        solver="ground_state", max_bond=max_bond, tol=tol, state_tol=state_tol, max_sweeps=max_sweeps, seed=seed,
        method=method, theta=direction(which, theta), vectors=vectors, balance=balance,
    )  # fmt: skip
    setup = Setup.of(H, charge, chain, settings, p0)  # 1. Balance and rotate H.
    solver = partial(searching, setup)  # 2. Find levels, 3. refine them, 4. map their vectors back.
    return run(solver, setup.hamiltonian, settings, progress, callback, checkpoint, device)[0]  # 5. Give the verdict.


def spectrum(
    H: Operator | MatrixProductOperator,
    k: int,
    *,
    near: complex | None = None,
    charge: Any = None,
    which: str | None = None,
    theta: float | None = None,
    method: str = AUTO,
    max_bond: int = DEFAULT_MAX_BOND,
    tol: float | None = None,
    state_tol: float = 1e-4,
    vectors: str = "right",
    balance: bool = True,
    max_sweeps: int | None = None,
    p0: Any = None,
    seed: int | None = 0,
    progress: bool | None = None,
    callback: Callback = None,
    checkpoint: Path = None,
    chain: Chain | None = None,
    device: str = devices.CPU,
) -> list[Result]:
    """The first `k` levels in a direction, or the `k` nearest to the point `near`, in order.

    Each has its own verdict. A degenerate level appears as often as it occurs, and levels that have merged at an
    exceptional point have ``coalesced=True``. If `max_sweeps` ends the run before
    all have been found, the list is shorter, and none of its levels counts as converged.

    The other parameters are those of `ground_state`.
    """
    devices.checked(device)
    if near is not None and (which is not None or theta is not None):
        raise ValueError("give either near or a direction (which, theta), not both")
    target, angle = None if near is None else checks.scalar("near", near), direction(which, theta)
    settings = EigenSettings(
        solver="spectrum", max_bond=max_bond, tol=tol, state_tol=state_tol, max_sweeps=max_sweeps, seed=seed,
        method=method, theta=angle, vectors=vectors, balance=balance, k=k, target=target,
    )  # fmt: skip
    setup = Setup.of(H, charge, chain, settings, p0)
    return run(partial(searching, setup), setup.hamiltonian, settings, progress, callback, checkpoint, device)


def searching(setup: Setup, saved: Checkpoint | None = None) -> EigenSolver:
    """Return the solver behind `ground_state` and `spectrum`."""
    operator, settings = setup.operator, setup.settings
    point = None if settings.target is None else operator.frame.value(settings.target)

    def sweeps(pool: Pool) -> Algorithm:
        search = Search(pool, settings.max_bond, setup.start)
        # Counting from the edge comes second, since excitations are cheaper and reach further in.
        return search if point is None else Fallback(search, lambda: CountFromEdge(pool, settings.max_bond), "edge")

    search = chosen_search(setup, lambda: Pool(operator, setup.tolerances, settings.k, point), sweeps)
    return EigenSolver(setup, search, saved)
