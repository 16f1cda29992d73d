"""The public function `trajectories`."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import ExitStack, closing
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike
from quimb.tensor import MatrixProductState

from ...blocks import devices
from ...blocks.threads import single_threaded_blas
from ...files import codecs
from ...files.container import Tree
from ...networks import measures
from ...networks.conversion import from_blocks
from ...networks.state import random_state
from ...operators import Chain, Site, checks
from ...operators.sector import Sector
from ...runs.checkpoint import Checkpoint, same_terms
from ...runs.cluster import check_client
from ...runs.driver import Callback, Path, run
from ...runs.history import Sweep
from ...runs.outcome import network_of
from ...runs.settings import AUTO, DEFAULT_MAX_BOND, Settings
from ...transforms import Lindbladian
from ...transforms.liouville import Liouvillian
from .. import verdict as dynamics
from ..drive import is_same_drive
from ..observed import is_same
from .problem import Unravelling
from .result import Trajectories, as_list
from .sampling import Record, Sampler
from .workers import Job, pickled, records


def trajectories(
    L: Lindbladian,
    start: Any,
    times: ArrayLike,
    observe: Mapping[str, Any] | None = None,
    count: int = 500,
    tol: float = 1e-4,
    client: Any = None,
    *,
    charge: Any = None,
    method: str = AUTO,
    max_bond: int = DEFAULT_MAX_BOND,
    seed: int | None = 0,
    progress: bool | None = None,
    callback: Callback = None,
    checkpoint: Path = None,
    device: str = devices.CPU,
) -> Trajectories:
    """Evolve pure states with quantum jumps, whose average is exp(Lt) of the start.

    Trajectory k depends only on `seed` and k, wherever it runs. The result gives the standard error of each mean, and
    apart from that the error of steps and truncation, which comes with a `ConvergenceWarning` if it exceeds `tol`.

    Parameters
    ----------
    L : Lindbladian
        It may depend on time.
    start : quimb MatrixProductState, Result or Evolution
        A pure state.
    observe : dict
        As in `evolve`. A function gets the pure state of each trajectory.
    count : int
        The number of trajectories.
    tol : float
        The error allowed from steps and truncation. There is no use in setting it far below the standard error.
    client : dask.distributed.Client, optional
        Any Dask cluster. By default a long run uses the cores of this machine, if the extra ``scan`` is installed.
    method : {"auto", "mps", "exact"}
        Sweeps, or the sparse matrix of all states that jumps can reach. By default the matrix, up to 100,000 states.
    checkpoint : path, optional
        A file that keeps every finished trajectory. A call with a larger `count` goes on from them.

    The other parameters are those of `evolve`.
    """
    devices.checked(device)
    settings = Settings(solver="trajectories", tol=tol, max_bond=max_bond, seed=seed, method=method)
    grid, count, network = checks.times(times), checks.integer("count", count, least=1), network_of(start, "start")
    if not isinstance(L, Lindbladian):
        raise TypeError(f"L must be an nhtn.Lindbladian, as in nhtn.Lindbladian(H, jumps), not {type(L).__name__}")
    if not isinstance(network, MatrixProductState):
        raise TypeError("start must be a pure state, since trajectories are: for a density matrix, use nhtn.evolve")
    check_client(client)
    arguments = L, from_blocks(network), grid, observe, charge, settings
    with single_threaded_blas():
        problem = Unravelling(*arguments)
    doubled = Chain([Site(site.dim**2) for site in L.chain.sites])
    space = Liouvillian(doubled, Sector(doubled.sites, None), None, generator=problem.fixed)
    with ExitStack() as stack:

        def begin(saved: Checkpoint | None) -> Averaging:
            averaging = Averaging(problem, space, count, saved)
            job, numbers = (
                Job(arguments, averaging.entropy, device),
                [k for k in range(count) if k not in averaging.records],
            )
            if client is not None:
                pickled(job)
            averaging.source = stack.enter_context(closing(records(averaging.sampler, job, numbers, client)))
            return averaging

        return run(begin, space, settings, progress, callback, checkpoint, device)[0]


class Averaging:
    """`Averaging` is the solver behind `trajectories`. Each sweep takes one trajectory from `source` into `records`."""

    source: Any

    def __init__(self, problem: Unravelling, space: Liouvillian, count: int, saved: Checkpoint | None) -> None:
        self._problem, self._space, self._count, seed = problem, space, count, problem.settings.seed
        fresh = int(np.random.default_rng().integers(2**62)) if seed is None else seed
        self.entropy = int(saved.progress["entropy"]) if saved else fresh
        self.sampler, self.records = Sampler(problem, self.entropy), dict[int, Record]()
        # The start is recognised by its overlaps with fixed random states.
        probes = (random_state(problem.space.sector, 3, np.random.default_rng(k)) for k in range(3))
        overlaps = np.array([measures.overlap(probe, problem.start) for probe in probes])
        self._start = np.append(overlaps / (size := np.linalg.norm(overlaps) + 1e-300), math.log(size))
        self._operators = problem.observed.fingerprint()
        if saved:
            self._restore(saved)

    def sweep(self, number: int, rng: Generator) -> Sweep | None:
        for k, record in self.source:
            self.records[k] = record
            return Sweep(number, "trajectory", complex(k), float(record["error"][-1]), 0.0, int(record["bond"][0]), 0.0)
        return None

    def outcomes(self, is_out_of_sweeps: bool) -> list[Trajectories]:
        problem, found = self._problem, [self.records[k] for k in sorted(self.records) if k < self._count]
        values, errors, ratios = (np.array([x[name] for x in found]) for name in ("values", "error", "log_ratio"))
        # Trajectories that are drawn a little too often bias the mean by the covariance of that with their values.
        spreads = np.abs(values - values.mean(axis=0)) / np.abs(values.mean(axis=0)).clip(1)
        weighted = (np.abs(ratios - ratios.mean(axis=0))[..., None] * spreads).mean(axis=0).max(axis=1, initial=0)
        error, observed = np.maximum(errors.mean(axis=0), np.nan_to_num(weighted)), problem.observed
        columns = np.split(values, np.cumsum([len(observed.unknown()[name]) for name in observed.names]), axis=2)
        full_at = max(int(x["bond"][1]) for x in found)
        cause = (
            problem.settings.advice_on_bond(full_at)
            if full_at
            else "Smaller steps and cutoffs did not help enough: loosen tol."
        )
        converged, verdict = dynamics.verdict(problem.times, error, cause, problem.settings.tol)
        if len(found) < self._count:
            converged, verdict = False, f"Only {len(found)} of {self._count} trajectories have ended."
        result = Trajectories(
            times=problem.times, error=error, jumps=[as_list(x["jumps"]) for x in found], converged=converged,
            samples={name: observed.arranged(name, x, True) for name, x in zip(observed.names, columns)},
            verdict=verdict, method=problem.method, _space=self._space, _settings=problem.settings,
        )  # fmt: skip
        return [result]

    def progress(self) -> Tree:
        names, drive = next(iter(self.records.values())), self._problem.drive
        columns = {name: codecs.encode_arrays([x[name] for x in self.records.values()]) for name in names}
        figures = {"entropy": str(self.entropy), "start": self._start, "operators": self._operators}
        return figures | {
            "numbers": np.array(list(self.records)),
            "records": columns,
            "drive": drive and drive.figures(),
        }

    def _restore(self, saved: Checkpoint) -> None:
        """Keep the finished trajectories. Since they are never done again, other limits make another problem too."""
        (earlier,), figures, problem = saved.outcomes, saved.progress, self._problem
        ours, theirs = problem.fixed.jumps, earlier._space.generator.jumps
        differences = {
            "tol, max_bond, method or seed": not saved.has_same_limits,
            "a jump": len(ours) != len(theirs) or not all(map(same_terms, ours, theirs)),
            "the drive": not is_same_drive(problem.drive, figures.get("drive")),
            "times": not np.array_equal(earlier.times, problem.times),
            "the start": not is_same(figures["start"], self._start),
            "observe": list(earlier.keys()) != problem.observed.names
            or not is_same(figures["operators"], self._operators),
        }
        if difference := next((name for name, differs in differences.items() if differs), None):
            raise saved.refusal(difference)
        columns = {name: codecs.decode_arrays(column) for name, column in figures["records"].items()}
        self.records = {
            k: {name: x[i] for name, x in columns.items()} for i, k in enumerate(figures["numbers"].tolist())
        }
        if problem.observed.functions:
            # A function is recognised by what it gives along a whole trajectory.
            again, before = self.sampler.record(min(self.records))["values"], self.records[min(self.records)]["values"]
            tol = 10 * problem.settings.tol
            if again.shape != before.shape or not np.allclose(again, before, tol, tol, equal_nan=True):
                raise saved.refusal("observe")
