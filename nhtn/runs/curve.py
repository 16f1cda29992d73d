"""The result of a solver that gives values along an axis."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..operators import Chain
from ..operators.hamiltonian import Hamiltonian
from ..transforms.liouville import Liouvillian
from .outcome import Outcome
from .settings import EXACT, Settings

NOT_REACHED = "The run has not reached them yet."


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Curve(Outcome, kind="nhtn curve"):
    """A `Curve` holds values at some times, points or fields, and how far to trust each.

    Attributes
    ----------
    points : array
        The times, points or fields, as they were given.
    values : array
        It has the axes of `points`, and then those of the nesting of the operators.
    error : array
        At each point, the estimated error of any of its values. It is infinite where a run has not got to yet.
    trusted : array of bool
        Where `error` is within `tol`, which is relative to values above one.
    converged : bool
        Whether all points can be trusted.
    verdict : str
        In words, which points fell short, why, and what to try.
    method : {"mps", "exact"}
        Whether sweeps found it, or the matrix of the sector did.
    history : list of Sweep
        A record per sweep.
    """

    points: np.ndarray
    values: np.ndarray
    error: np.ndarray
    _axis: str

    @property
    def trusted(self) -> np.ndarray:
        return is_within(self.values, self.error, self._settings.tol)

    @property
    def chain(self) -> Chain:
        """The chain provides the operators from which to build observables."""
        return (self._space.generator if isinstance(self._space, Liouvillian) else self._space).chain

    def _rows(self) -> list[tuple[str, str]]:
        work = f"{len(self.history)} sweeps, bond {max((x.bond for x in self.history), default=0)}"
        return [
            (self._axis, f"{self.points.size} points, from {self.points.flat[0]:g} to {self.points.flat[-1]:g}"),
            ("values", f"of shape {self.values.shape}"),
            ("error", f"{self.error.max():.1e} at most"),
            ("chain", repr(self.chain)),
            ("run", f"{self._settings.solver}, {'by the matrix of the sector' if self.method == EXACT else work}"),
        ]


def curve_of(
    axis: str, points: np.ndarray, values: np.ndarray, errors: np.ndarray, causes: Sequence[str], method: str,
    space: Hamiltonian, settings: Settings,
) -> Curve:  # fmt: skip
    """Return the curve with its verdict. `causes` has a sentence for each point, in case that falls short."""
    converged, verdict = True, "converged"
    if len(short := np.flatnonzero(~is_within(values, errors, settings.tol))):
        worst = short[errors.flat[short].argmax()]
        where = f"error about {errors.flat[worst]:.1e} at {axis} = {points.flat[worst]:g}, tol={settings.tol:.1e}"
        reasons = " ".join(dict.fromkeys(causes[i] for i in short.tolist()))
        converged = False
        verdict = f"{len(short)} of {points.size} points fell short ({where}); `trusted` marks the others. {reasons}"
    return Curve(
        points=points, values=values, error=errors, converged=converged, verdict=verdict, method=method, _axis=axis,
        _space=space, _settings=settings,
    )  # fmt: skip


def is_within(values: np.ndarray, errors: np.ndarray, tol: float) -> np.ndarray:
    """Return at each point whether the error is within `tol`, times the largest value there if that is above one."""
    return errors <= allowed_errors(values.reshape(*errors.shape, -1), tol)


def allowed_errors(values: np.ndarray, tol: float) -> np.ndarray:
    """Return the error that `tol` allows in each row of `values`."""
    return tol * np.nan_to_num(np.abs(values), posinf=0).max(axis=-1, initial=1)
