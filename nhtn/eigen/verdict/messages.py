"""The verdict in words: what fell short, why, and what to try."""

from __future__ import annotations

from dataclasses import dataclass

from ..settings import EigenSettings
from .errors import HEALTHY_OVERLAP, PairFigures
from .evidence import Tally
from .order import PROMISED_FACTOR

# Without balancing, an overlap below this is already worth gauging away.
UNBALANCED_OVERLAP = 0.03
# Discarded weight above this is truncation's doing, and not rounding's.
LEAST_TRUNCATION = 1e-24
# A last step of ε below this many couplings is down to truncation, and not to the loop.
SETTLED_STEP = 1e-3

TOO_CLOSE_TO_CALL = (
    "Another level is too close to it in the order to tell which is first: raise max_bond, or loosen tol."
)
LOOK_ALIKES = (
    "Several levels around it have much the same right vector, as near an exceptional point, and more may hide among "
    "them: compare several seeds, or check a shorter chain."
)
CHECK_UNDECIDED = (
    "The sparse solver could not rule out a level further out, as where many tie: try a shorter chain, or several "
    'seeds with method="mps".'
)
SEARCH_UNFINISHED = "The search for other levels did not finish."
NO_SEARCH = "It is too uncertain to be ranked against other levels."


def doubt_of_search(tally: Tally, are_ruled_out: bool) -> str:
    reason = f"Of {tally.starts} independent starts, {tally.arrived} ended on it"
    if not are_ruled_out:
        reason += ", and the levels that differ from it by a few particles could not all be ruled out"
    advice = (
        'Compare several seeds, give a p0 near the level that you expect, or use method="exact" on a shorter chain.'
    )
    if tally.is_near_a_point:
        advice += " If the point is near the edge, ask for the first k levels in its direction."
    return f"{reason}, as happens across a band, inside the spectrum and in glassy chains. {advice}"


def doubt_of_loop(value: complex, eps: complex) -> str:
    if abs(value - eps) < SETTLED_STEP:
        return ""
    return "ε has not settled, and on a real H it never leaves the real axis: use ground_state, or a start."


def doubt_of_energy(pair: PairFigures, eps: complex, tol: float, nearest: complex) -> str:
    """Say so if the residual at a given `eps` is explained by its distance from the level at `nearest`."""
    if pair.overlap < HEALTHY_OVERLAP or abs(pair.value - eps) * pair.overlap < max(pair.residual / 2, tol):
        return ""
    return f"The given energy is not an eigenvalue; one seems to lie near {nearest:.10g}: try gvmps(start=...)."


@dataclass(frozen=True)
class Symptoms:
    """A verdict is made from `Symptoms`. Energies are in the user's units.

    `state_error` is that of the vectors that were asked for, and `pair_error` that of the two in the solver's frame.
    `discarded_at_limit` is the weight lost by a vector whose bond is at its limit, the least of which is `bond_limit`.
    """

    energy_error: float
    tol: float
    rounding: float
    state_error: float | None
    pair_error: float
    overlap: float
    discarded_at_limit: float
    bond_limit: int
    is_gauged: bool
    is_out_of_sweeps: bool
    is_coalesced: bool
    tie_width: float
    doubt: str
    is_unconfirmed: bool

    @property
    def is_energy_short(self) -> bool:
        return not self.energy_error <= self.tol


def verdict(symptoms: Symptoms, settings: EigenSettings) -> tuple[bool, str]:
    """Return whether the result is converged, and that in words."""
    state_error, state_tol = symptoms.state_error, settings.state_tol
    is_state_short = state_error is not None and not state_error <= state_tol
    if not (symptoms.is_energy_short or is_state_short or symptoms.is_unconfirmed):
        merged = "; it coalesces with another level, as at an exceptional point"
        tied = f"; other levels tie with it to within {symptoms.tie_width:.0e}, and one may be ahead by about that"
        return True, "converged" + (merged if symptoms.is_coalesced else "") + (tied if symptoms.tie_width else "")
    subject = "As an eigenvalue, the energy" if symptoms.is_unconfirmed else "The energy"
    parts = [_status(subject, symptoms.is_energy_short, symptoms.energy_error, "tol", symptoms.tol)]
    if state_error is not None:
        parts.append(_status("the state", is_state_short, state_error, "state_tol", state_tol))
    opening = ["It is not confirmed that this is the level asked for."] if symptoms.is_unconfirmed else []
    is_short = symptoms.is_energy_short or is_state_short
    return False, " ".join([*opening, f"{' and '.join(parts)}.", *_causes(symptoms, settings, is_short)])


def _status(what: str, is_short: bool, error: float, keyword: str, tol: float) -> str:
    return f"{what} {'fell short' if is_short else 'is converged'} (error about {error:.1e}, {keyword}={tol:.1e})"


def _causes(symptoms: Symptoms, settings: EigenSettings, is_short: bool) -> list[str]:
    causes = []
    if symptoms.is_out_of_sweeps:
        causes.append(f"The sweeps were used up: raise max_sweeps={settings.max_sweeps}, or go on with p0=result.")
    if symptoms.doubt:
        causes.append(symptoms.doubt)
    if not is_short:
        return causes
    if symptoms.discarded_at_limit > LEAST_TRUNCATION:
        causes.append(settings.advice_on_bond(symptoms.bond_limit))
    if symptoms.is_coalesced:
        causes.append("Two levels coalesce, as at an exceptional point: loosen tol, or move a parameter off it.")
    if symptoms.overlap < (HEALTHY_OVERLAP if settings.balance else UNBALANCED_OVERLAP):
        advice = "loosen tol, or shorten the chain" if settings.balance else "use ground_state with balance=True"
        causes.append(
            f"The left–right overlap is near zero ({symptoms.overlap:.0e}), as at an exceptional point or in a skin "
            f"effect, and magnifies every error: {advice}."
        )
    is_magnified = (symptoms.state_error or 0) > PROMISED_FACTOR * symptoms.pair_error
    if not symptoms.is_energy_short and symptoms.is_gauged and is_magnified:
        causes.append(
            "A skin effect, or an exceptional point, magnifies the state's errors in your frame, and so it needs a "
            "larger bond than the energy does. The energy and biorthogonal expectation values do not suffer from it: "
            "if they are enough, use vectors='none'."
        )
    if symptoms.is_energy_short and symptoms.rounding > symptoms.tol / 2:
        causes.append("Rounding alone comes near tol: loosen it.")
    return causes or [
        "The sweeps stalled, as they do between nearly degenerate levels: loosen the tolerances, "
        "or try another seed or p0."
    ]
