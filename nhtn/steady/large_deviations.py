"""Full counting statistics: the leading eigenvalue of the tilted generator (Garrahan and Lesanovsky, 2010)."""

from __future__ import annotations

import functools
import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from ..blocks import devices
from ..blocks.threads import single_threaded_blas
from ..exact.perron import perron_root
from ..files.container import Tree
from ..operators import checks
from ..operators.basis import Basis
from ..runs.checkpoint import Checkpoint
from ..runs.curve import NOT_REACHED, Curve, curve_of
from ..runs.driver import Callback, Path, run
from ..runs.history import Sweep
from ..runs.methods import chosen_method
from ..runs.settings import AUTO, DEFAULT_MAX_BOND, EXACT, Settings
from ..transforms import Lindbladian
from ..transforms.liouville import LiouvilleSpace, Liouvillian
from ..transforms.vectorized import Vectorized
from .leading_level import LeadingLevel

# Beyond this |s · count|, one jump's weight drowns all other terms in rounding.
_MOST_TILT = 30.0
_ROUNDING, _STALLED = "Rounding allows no better: loosen tol.", 'The sparse solver stalled: use method="mps".'


def large_deviations(
    L: Lindbladian,
    counts: ArrayLike,
    s: ArrayLike,
    tol: float = 1e-6,
    *,
    charge: Any = None,
    method: str = AUTO,
    max_bond: int = DEFAULT_MAX_BOND,
    seed: int | None = 0,
    progress: bool | None = None,
    callback: Callback = None,
    checkpoint: Path = None,
    device: str = devices.CPU,
) -> Curve:
    """Return θ(s) = lim ln <exp(sQ)> / t, where each jump adds its entry of `counts` to Q.

    Its derivatives at s = 0 are the cumulants of Q per unit of time. If starts differ in θ, this is the largest.

    Parameters
    ----------
    counts : sequence of float
        One for each of the jumps that L was given.
    s : sequence of float
        The counting fields.
    tol : float
        The error allowed in θ, relative to values above one.

    The other parameters are those of `steady_state`.
    """
    devices.checked(device)
    settings = Settings(solver="large_deviations", tol=tol, max_bond=max_bond, seed=seed, method=method)
    fields = checks.axis("s", s)
    if not isinstance(L, Lindbladian):
        raise TypeError(f"L must be an nhtn.Lindbladian, as in nhtn.Lindbladian(H, jumps), not {type(L).__name__}")
    L._check_fixed()
    kept = _counts_of_jumps(L, counts)
    if (tilt := np.abs(np.outer(fields, kept)).max(initial=0)) > _MOST_TILT:
        raise ValueError(f"s times a count must be within ±{_MOST_TILT:g}, but reaches {tilt:g}")
    with single_threaded_blas():
        space = _space_of_all_fields(L, kept, charge)
    counting = functools.partial(Counting, space, kept, fields, settings)
    return run(counting, space, settings, progress, callback, checkpoint, device)[0]


def _counts_of_jumps(L: Lindbladian, counts: ArrayLike) -> np.ndarray:
    """Return the counts of `L.jumps`, which leaves out any zero among the jumps that were given."""
    given = checks.axis("counts", counts)
    if len(given) not in (len(L._given), len(L.jumps)):
        raise ValueError(f"counts must have one entry for each of the {len(L._given)} jumps, not {len(given)}")
    return given[L._kept] if len(given) == len(L._given) else given


def _space_of_all_fields(L: Lindbladian, counts: np.ndarray, charge: Any) -> Liouvillian:
    """Return L in a sector that the tilt keeps too.

    Jumps may conserve a charge only together, as σˣ and σʸ at equal rates do. Unrelated rates for different counts
    break whatever some field would.
    """
    rates = np.sqrt(2.0 + np.unique(counts, return_inverse=True)[1])
    space = LiouvilleSpace.of(Lindbladian(L.H, [rate**0.5 * jump for rate, jump in zip(rates, L.jumps)]), charge)
    space.check_unique()
    return replace(space.hamiltonian, generator=L)


class Counting:
    """`Counting` is the solver behind `large_deviations`. It takes the fields in turn, each by itself."""

    def __init__(
        self, space: Liouvillian, counts: np.ndarray, fields: np.ndarray, settings: Settings, saved: Checkpoint | None
    ) -> None:
        self._space, self._counts, self._fields, self._settings = space, counts, fields, settings
        self._method = chosen_method(settings, space, saved)
        self._rows: list[tuple[float, float, str]] = []
        self._level: LeadingLevel | None = None
        if saved:
            self._restore(saved)

    @property
    def _weights(self) -> np.ndarray:
        """These weights of the jumps make the tilted generator of the present field."""
        return np.exp(self._fields[len(self._rows)] * self._counts)

    @cached_property
    def _vectorized(self) -> Vectorized:
        return Vectorized(self._space.generator, Basis.of(self._space.sector))

    def sweep(self, number: int, rng: Generator) -> Sweep | None:
        if len(self._rows) == len(self._fields):
            return None
        if self._method == EXACT:
            value, error, residual = perron_root(self._vectorized, self._vectorized.tilted(self._weights))
            cause = _ROUNDING if error < math.inf else _STALLED
            self._rows.append((value, error, cause))
            return Sweep(number, "steady", complex(value), error, residual, 0, 0.0)
        level = self._level = self._level or LeadingLevel(self._space, self._weights, self._settings)
        record = level.sweep(number, rng)
        if level.is_finished:
            self._rows, self._level = [*self._rows, (level.value, level.error, level.cause)], None
        return record

    def outcomes(self, is_out_of_sweeps: bool) -> list[Curve]:
        rows = self._rows + [(math.nan, math.inf, NOT_REACHED)] * (len(self._fields) - len(self._rows))
        values, errors, causes = map(np.array, zip(*rows))
        return [curve_of("s", self._fields, values, errors, causes.tolist(), self._method, self._space, self._settings)]

    def progress(self) -> Tree:
        causes = "".join(f"{cause}\n" for *_, cause in self._rows)
        return {"counts": self._counts, "causes": causes, "level": self._level and self._level.figures()}

    def _restore(self, saved: Checkpoint) -> None:
        """Keep the finished fields. More may follow them, but other counts or fields make another problem."""
        (earlier,), figures = saved.outcomes, saved.progress
        if not np.array_equal(figures["counts"], self._counts):
            raise saved.refusal("counts")
        if not np.array_equal(earlier.points, self._fields[: len(earlier.points)]):
            raise saved.refusal("s")
        if saved.has_same_limits:
            self._rows = list(zip(earlier.values, earlier.error, figures["causes"].splitlines()))
            if "level" in figures:
                self._level = LeadingLevel(self._space, self._weights, self._settings).restore(figures["level"])
