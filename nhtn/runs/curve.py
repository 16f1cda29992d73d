"""The result of a solver that gives values along an axis."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..operators import Chain
from ..transforms.liouville import Liouvillian
from .outcome import Outcome
from .settings import EXACT


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Curve(Outcome, kind="nhtn curve"):
    """A `Curve` holds values at some times, points or fields, and how far to trust each.

    Attributes
    ----------
    points : array
        The times, points or fields, as they were given.
    values : array
        Its first axis is that of `points`, and the others are the nesting of the operators.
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
            (self._axis, f"{len(self.points)} points, from {self.points[0]:g} to {self.points[-1]:g}"),
            ("values", f"of shape {self.values.shape}"),
            ("error", f"{self.error.max():.1e} at most"),
            ("chain", repr(self.chain)),
            ("run", f"{self._settings.solver}, {'by the matrix of the sector' if self.method == EXACT else work}"),
        ]


def is_within(values: np.ndarray, errors: np.ndarray, tol: float) -> np.ndarray:
    """Return at each point whether the error is within `tol`, times the largest value there if that is above one."""
    return errors <= tol * np.abs(values).reshape(len(values), -1).max(axis=1, initial=1)


def verdict(
    axis: str, points: np.ndarray, values: np.ndarray, errors: np.ndarray, causes: list[str], tol: float
) -> tuple[bool, str]:
    """Return whether all points are within `tol`, and the verdict in words. `causes` has a sentence for each point."""
    if not len(short := np.flatnonzero(~is_within(values, errors, tol))):
        return True, "converged"
    worst = short[errors[short].argmax()]
    where = f"error about {errors[worst]:.1e} at {axis} = {points[worst]:g}, tol={tol:.1e}"
    reasons = " ".join(dict.fromkeys(causes[i] for i in short))
    return False, f"{len(short)} of {len(points)} points fell short ({where}); `trusted` marks the others. {reasons}"
