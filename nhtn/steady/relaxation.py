"""The slowest modes of a Lindbladian."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from ..blocks import devices
from ..eigen.methods import chosen_search
from ..eigen.result import Result
from ..eigen.search.pool import Pool
from ..eigen.settings import EigenSettings
from ..eigen.setup import Setup
from ..eigen.solving import EigenSolver
from ..networks import densities
from ..networks.state import State
from ..runs.driver import Callback, Path, run
from ..runs.methods import chosen_method
from ..runs.settings import AUTO, DEFAULT_MAX_BOND, EXACT
from ..transforms import Lindbladian
from ..transforms.liouville import LiouvilleSpace, has_few_large_sites
from .decay_search import DecaySearch
from .large_sites import ModesOfLargeSites


def relaxation(
    L: Lindbladian,
    k: int = 1,
    charge: Any = None,
    *,
    difference: Any = None,
    method: str = AUTO,
    max_bond: int = DEFAULT_MAX_BOND,
    tol: float | None = None,
    state_tol: float = 1e-4,
    vectors: str = "none",
    max_sweeps: int | None = None,
    p0: Any = None,
    seed: int | None = 0,
    progress: bool | None = None,
    callback: Callback = None,
    checkpoint: Path = None,
    device: str = devices.CPU,
) -> list[Result]:
    """The `k` modes of one sector, or of all, that decay most slowly, in order. The steady state is not among them.

    The `energy` of each is its eigenvalue of L, and its `sector` says where it was searched for. The gap of L is
    ``-modes[0].energy.real`` with ``difference="all"``. As for `spectrum`, a result is converged only if
    `Result.search` gives evidence that it is the mode asked for. Its `state` is an MPS on doubled sites, whose basis
    state i·dim + j stands for |i><j|.

    Parameters
    ----------
    charge : int, tuple of int or dict, optional
        That of the ket, where H and every jump conserve it.
    difference : "all", int, tuple of int or dict, optional
        The charge of the ket minus that of the bra. By default it is zero, as in the steady state, for every charge
        that L conserves in this way. With "all", coherences between charges are searched too.

    The other parameters are those of `ground_state`.
    """
    devices.checked(device)
    settings = EigenSettings(
        solver="relaxation", max_bond=max_bond, tol=tol, state_tol=state_tol, max_sweeps=max_sweeps, seed=seed,
        method=method, theta=0.0, vectors=vectors, balance=True, k=k,
    )  # fmt: skip
    space = LiouvilleSpace.of(L, charge, difference)
    sector = space.hamiltonian.sector
    if has_steady_state := densities.identity(sector) is not None:
        space.check_unique()
    if (count := sector.dimension(cap=settings.k + 1) - has_steady_state) < settings.k:
        raise ValueError(f"k={k} is more than the sector has decaying modes: {count}")
    if chosen_method(settings, space.hamiltonian) == EXACT and has_few_large_sites(L):
        solver = partial(ModesOfLargeSites, space.hamiltonian, settings, has_steady_state)
        return run(solver, space.hamiltonian, settings, progress, callback, checkpoint, device)
    setup = Setup.on(space.hamiltonian, settings, p0, is_transposed=True)

    steady = [setup.operator.frame.value(0)] if has_steady_state else []
    new_pool = partial(Pool, setup.operator, setup.tolerances, settings.k, None, passed_over=steady)
    search = chosen_search(setup, new_pool, lambda x: DecaySearch(x, settings.max_bond, setup.start, _trace(setup)))
    return run(partial(EigenSolver, setup, search), setup.hamiltonian, settings, progress, callback, checkpoint, device)


def _trace(setup: Setup) -> list[State]:
    """Return the identity, which the transpose of L annihilates, in the solver's frame; if it is in the sector."""
    vectors = [np.eye(round(site.dim**0.5)).ravel() for site in setup.hamiltonian.chain.sites]
    if kept := setup.hamiltonian.kept_states:
        vectors = [vector[states] for vector, states in zip(vectors, kept)]
    if gauge := setup.operator.frame.gauge:
        vectors = [vector * np.exp(logs[vector != 0].min(initial=0) - logs) for vector, logs in zip(vectors, gauge)]
    return [state] if (state := densities.projected_product(vectors, setup.operator.sector)) else []
