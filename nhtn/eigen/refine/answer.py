"""What a solver can say of one level at some moment."""

from __future__ import annotations

from dataclasses import dataclass

from ...runs.settings import MPS
from .eigenpair import Eigenpair
from .vector import SweptVector


@dataclass(frozen=True)
class Answer:
    """An `Answer` holds one level as a solver knows it so far, with its errors.

    `value` and `value_error` are in the solver's frame. The error is the eigenvalue's own, whichever level it is.
    `vectors` holds the right vector and then the left one, as far as they were asked for, in the user's frame: each
    with its estimated error. `pair_error` is that of the two vectors in the solver's frame. Levels that were taken to
    tie with this one may lie up to `tie_width` ahead.
    """

    pair: Eigenpair
    value: complex
    value_error: float
    vectors: list[tuple[SweptVector, float]]
    pair_error: float
    doubt: str = ""
    coalesced: bool = False
    search: str | None = None
    tie_width: float = 0.0
    method: str = MPS

    @property
    def state_error(self) -> float:
        return max((error for _, error in self.vectors), default=self.pair_error)
