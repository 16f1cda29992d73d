"""How far a response may be from the truth, and what to say of it.

An error δ in a vector changes a value by about ‖A‖ ‖δ‖, times what the evolution or the resolvent makes of δ.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

# A first attempt gives the state this share of the allowed error. It is refined once it takes more than the second.
STATE_SHARE, MOST_STATE_SHARE = 0.2, 0.45
# A state with this error may hold a slow mode or a pole that its vector shows nothing of.
UNKNOWN_STATE = 0.9
# A pole may have too little weight in the source to show, and yet be so near that it decides the value. So a random
# vector goes through the same resolvent, and no value counts until at most this share of that is left unresolved.
UNRESOLVED = 5e-3
# No vector is held better than this.
LEAST_ERROR = 1e-14

UNCONFIRMED_LEVEL = "The search has not confirmed the state's level, so this may be the response of another one."
STATE_TOO_ROUGH = (
    "The state is not accurate enough, and refining it did not help enough: solve it again with a larger max_bond or a "
    "smaller tol, or loosen tol."
)
ERRORS_GROW = "Gain, uneven loss or a skin effect magnifies errors that no cutoff avoids: loosen tol, or stop earlier."
NEAR_A_POLE = "A point may be too near a pole: move it further from the spectrum, or loosen tol."


class Errors(NamedTuple):
    """`Errors` holds the parts of a value's error, at one time or point or at many.

    `seen` is what a comparison or a residual shows, and `lost` what lies below the cutoffs of all runs. `state` comes
    from the state, and `remainder` from the times that a transform has left out.
    """

    seen: np.ndarray
    lost: np.ndarray
    state: np.ndarray
    remainder: np.ndarray

    @property
    def total(self) -> np.ndarray:
        """A NaN counts as infinite, where a comparison would pass over it."""
        return np.nan_to_num(np.sum(self, axis=0), nan=np.inf, posinf=np.inf)

    def at(self, index: int | np.ndarray) -> Errors:
        return Errors(*(part[index] for part in self))
