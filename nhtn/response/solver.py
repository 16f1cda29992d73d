"""What `correlation` and `greens_function` share: their input, their state, and how each attempt gets finer."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator
from quimb.tensor import TensorNetwork

from ..eigen.result import Result
from ..files.container import Tree
from ..networks import measures
from ..networks.state import comparable
from ..operators import Operator, checks
from ..operators.hamiltonian import Hamiltonian
from ..operators.sector import Sector
from ..runs.checkpoint import Checkpoint
from ..runs.curve import Curve, curve_of
from ..runs.history import Sweep
from ..runs.methods import chosen_method
from ..runs.settings import EXACT, Settings
from ..steady.mixed_state import MixedState
from . import verdict
from .exact import ExactPart, ExactPropagation
from .of_eigenstate import EigenResponse
from .of_steady_state import SteadyResponse
from .operators import Operators
from .problem import Part, Response
from .propagation import Precision, Propagation, SweptPropagation
from .signal import Signal
from .verdict import LEAST_ERROR, Errors

State = Result | MixedState
# Attempt n lowers a target error by at least the n-th power of the first number, and by at most the second.
_TIGHTER, _MOST_TIGHTER, _MOST_ATTEMPTS = 8.0, 1e4, 5
# To limit the run time, steps never aim for less than this share of `tol`.
_FINEST_STEPS = 1e-4


def posed(state: Any, A: Any, B: Any, C: Any, kind: str, is_in_time: bool) -> Callable[[Any], Response]:
    """Check what a user has given, and return the function that makes the problem for a version of the state."""
    if not isinstance(state, State):
        lost = "has lost its generator: pass the result itself, and not its state or its MPO"
        reason = lost if isinstance(state, TensorNetwork) else f"is a {type(state).__name__}"
        raise TypeError(f"state must be a Result, a SteadyState or a ThermalState, but this one {reason}")
    if state._settings.solver == "relaxation":
        raise TypeError("state is a decaying mode from relaxation, which has no response: pass the steady state")
    checks.choice("kind", kind, ("biorthogonal", "right"))
    if isinstance(state, Result):
        return functools.partial(
            EigenResponse, operators=Operators(A, B, C, state._space), kind=kind, is_in_time=is_in_time
        )
    if kind == "right":
        raise ValueError('kind="right" is for an eigenstate, and a density matrix has only one kind: leave it out')
    space = Hamiltonian(state.chain, Sector(state.chain.sites, None), Operator(state.chain, {}))
    return functools.partial(SteadyResponse, operators=Operators(A, B, C, space))


class ResponseSolver:
    """A `ResponseSolver` holds the `response` of the best version of the state so far.

    An attempt aims for `precision`, and first refines the state if its error is above `state_goal`.
    """

    def __init__(
        self, pose: Callable[[Any], Response], state: State, kind: str, points: np.ndarray, settings: Settings,
        saved: Checkpoint | None,
    ) -> None:  # fmt: skip
        self._pose, self._kind, self.points, self.settings = pose, kind, points, settings
        self.response, self.exact = pose(state), functools.cache(ExactPart)
        if saved:
            self._take_state(saved)
        self.method = chosen_method(settings, self.response.largest_space, saved)
        self.precision, self.state_goal, self.attempt = Precision(1.0, 1.0), 1.0, 0
        self.is_state_final = False

    def _take(self, response: Response) -> None:
        """Go on with another version of the state, and forget the matrices of the last."""
        self.response, self.exact = response, functools.cache(ExactPart)

    def aim_for(self, allowed: float, gain: float) -> None:
        """Set the goals of a first attempt, in which an error of the source counts `gain` times in a value."""
        response, self.attempt = self.response, 1
        self.state_goal = verdict.STATE_SHARE * allowed / (gain * response.scale + 1e-300)
        cutoff = allowed / (gain * response.observed_size * response.source_norm + 1e-300)
        # A gauge raises the far tail of a vector, where the cutoff matters and the steps do not.
        self.precision = Precision(max(cutoff, self.settings.tol / 10), max(cutoff, LEAST_ERROR))

    def refine(self, number: int, rng: Generator) -> Sweep | None:
        """Refine the state if the goal calls for that, and return a record of it."""
        response = self.response
        if self.is_state_final or response.error <= self.state_goal:
            return None
        goal = max(self.state_goal, LEAST_ERROR)
        better = self._pose(response.refined(goal, self.method, self.settings.max_bond, rng))
        if better.error < response.error:
            self._take(response := better)
        if response.error > self.state_goal:
            # Nothing is gained by evolving the source more exactly than it is known.
            slack = min(response.error / goal * verdict.STATE_SHARE, 1 / self.precision.cutoff)
            self.is_state_final, self.precision = True, Precision(*(x * max(slack, 1) for x in self.precision))
        energy = response.state.energy if isinstance(response.state, Result) else 0j
        return Sweep(number, "refine", energy, response.error, 0.0, response.ket.state.bond, 0.0)

    def can_refine(self, error: float, allowed: float, margin: float = 1.0) -> bool:
        """Lower the goal for the state if the `error` that it causes is too large, and return whether that may help."""
        goal = self.response.error * verdict.STATE_SHARE * allowed / (margin * error + 1e-300)
        if self.is_state_final or error <= verdict.MOST_STATE_SHARE * allowed or not goal >= LEAST_ERROR:
            return False
        self.state_goal = goal
        return True

    def can_improve(self, errors: Errors, allowed: float, is_full: bool, margin: float = 1.0) -> bool:
        """Set finer goals for whatever is to blame for `errors`, and return whether another attempt may help.

        The errors may yet grow by the factor `margin`.
        """
        if self.attempt >= _MOST_ATTEMPTS:
            return False
        least, (steps, cutoff) = _TIGHTER**self.attempt, self.precision
        own, state = float(errors.seen + errors.lost), float(errors.state)
        # No state helps where a full bond causes the larger error.
        refines = not (is_full and own > state) and self.can_refine(state, allowed, max(margin, least / _TIGHTER))
        room = max(allowed / 2, 0 if refines else state)
        if tightens := own > room and self.method != EXACT and not is_full and cutoff > LEAST_ERROR:
            factor = min(max(2 * margin * own / room, least), _MOST_TIGHTER)
            steps = max(steps / factor, _FINEST_STEPS * self.settings.tol) if errors.seen > room / 2 else steps
            self.precision = Precision(steps, max(cutoff / factor, LEAST_ERROR))
        self.attempt += refines or tightens
        return refines or tightens

    def new_signal(self, sign: int, duration: float, has_probe: bool, rng: Generator) -> Signal:
        """Return the signal at time zero, to be evolved forward or backward for about `duration`."""

        def propagation(part: Part) -> Propagation:
            if self.method == EXACT:
                return ExactPropagation(self.exact(part), sign, duration, has_probe, rng)
            return SweptPropagation(part, sign, self.settings.max_bond, has_probe, rng)

        response = self.response
        bras = None if response.bra_parts is None else [*map(propagation, response.bra_parts)]
        return Signal(response, [*map(propagation, response.parts)], bras, self.precision)

    def cause(self, errors: Errors, full_at: int, otherwise: str) -> str:
        """Return in words why `errors` are too large. `full_at` is any limit that a bond has reached."""
        own = errors.seen + errors.lost + errors.remainder
        if errors.state > own and self.is_state_final and self.response.error > 1e3 * LEAST_ERROR:
            return verdict.STATE_TOO_ROUGH
        return self.settings.advice_on_bond(full_at) if full_at else otherwise

    def curve(self, axis: str, values: np.ndarray, errors: np.ndarray, causes: Sequence[str]) -> Curve:
        """Return the curve, given a row of `values` for each point in order."""
        response, points = self.response, self.points
        shaped = values.reshape(*points.shape, *response.operators.observed.shape or ()), errors.reshape(points.shape)
        curve = curve_of(axis, points, *shaped, causes, self.method, response.space, self.settings)
        if not response.doubt:
            return curve
        words = response.doubt if curve.converged else f"{response.doubt} {curve.verdict}"
        return replace(curve, converged=False, verdict=words)

    def progress(self) -> Tree:
        goals = np.array([*self.precision, self.state_goal, self.attempt, self.is_state_final])
        figures = {"kind": self._kind, "operators": self.response.operators.fingerprint(), "goals": goals}
        return figures | {"state": self.response.state._tree()}

    def _take_state(self, saved: Checkpoint) -> None:
        """Go on with the state as the checkpoint has refined it, or refuse a checkpoint of another problem."""
        response, figures = self.response, saved.progress
        if figures["kind"] != self._kind:
            raise saved.refusal("kind")
        ours, theirs = response.operators.fingerprint(), figures["operators"]
        if ours.shape != theirs.shape or not np.allclose(ours, theirs, rtol=1e-9, atol=1e-12 * np.abs(ours).max()):
            raise saved.refusal("A, B or C")
        earlier = self._pose(replace(response.state, **response.state._fields_from(figures["state"])))
        apart = measures.distance(*comparable(earlier.ket.state, response.ket.state))
        if apart > min(10 * (earlier.error + response.error) + 1e-9, 0.7):
            raise saved.refusal("the state")
        self._take(earlier)

    def restore_goals(self, figures: Tree) -> None:
        *precision, self.state_goal, attempt, is_final = figures["goals"].tolist()
        self.precision, self.attempt, self.is_state_final = Precision(*precision), int(attempt), bool(is_final)
