"""A quench by TDVP, at two precisions side by side."""

from __future__ import annotations

import cmath
import copy
import math
from collections.abc import Iterable

import numpy as np
from numpy.random import Generator

from ..files.container import Tree
from ..networks import measures
from ..networks.state import State, truncated
from ..runs.settings import Settings
from ..steady import verdict as steady
from ..sweeps.tdvp import TDVP
from ..sweeps.two_site import Truncation
from ..transforms.frame import Frame
from . import verdict as dynamics
from .generator import DrivenGenerator, TimeGenerator
from .observed import Values
from .perturbation import INTERVAL, Perturbation, randomly_changed, weighted_sum
from .precision import step_for, truncations_for
from .quench import Quench

# The next attempt lowers the target error by a factor between the first two numbers, but never below the third.
_TIGHTER, _MOST_TIGHTER, _LOWEST_TARGET = 8.0, 1e4, 1e-14
# Where a discarded part has grown this much more than the state, a lower cutoff is tried before shorter steps.
_GREAT_GROWTH = 100.0
# To limit the run time, no attempt has steps more than this many times shorter than the first.
_SLOWEST = 20.0


class SweptQuench:
    """A `SweptQuench` is an `Integrator` with two TDVP runs: `fine`, and `coarse` to compare it with.

    `fine` is meant to reach `target_error`, and its steps are `step_factor` times as long as that calls for. What both
    runs would miss is measured separately: the growth of what they discard, the projection error of long terms at a
    full bond, what both cut off the start or the trace, and the weak long-range couplings that they leave out.
    """

    def __init__(self, quench: Quench, settings: Settings) -> None:
        self._quench, self._settings, space = quench, settings, quench.space
        if quench.drive:
            self._generator: TimeGenerator = DrivenGenerator(quench.drive, space, quench.is_hermitian)
        else:
            self._generator = TimeGenerator(
                Frame.of(space.mpo, space.sector), space.sector, 1 if quench.is_open else -1j
            )
        self._unit = self._generator.unit
        # Neither a unitary evolution nor that of a Lindbladian lets an error grow.
        self._may_magnify = not (quench.keeps_trace or self._generator.is_unitary)
        self._failed_at = 0.0
        self._begin(settings.tol, 1.0)

    def _begin(self, target_error: float, step_factor: float) -> None:
        """Start both runs at time zero."""
        quench, self.max_bond = self._quench, self._settings.max_bond
        self.target_error, self.step_factor = target_error, step_factor
        self.time, self.is_full, self._amplified = 0.0, False, 0.0
        states = [truncated(quench.start(x.max_bond), x.max_bond, x.cutoff) for x in self._truncations()]
        cuts = (measures.distance(state, quench.start(self.max_bond)) for state in states)
        self.error = dynamics.shared(*cuts)
        # What truncation takes off the start's trace is an error too, so it is not normalised away.
        logs = (-quench.log_size(quench.start(x.max_bond)) for x in self._truncations())
        self._resume(states, logs)
        self._discarded, self._projection_error, self._left_out, self._source_time = [0.0, 0.0], 0.0, 0.0, 0.0
        self._perturbation = self._first_perturbation() if self._may_magnify else None
        self._compare()

    def _resume(self, states: Iterable[State], logs: Iterable[float]) -> None:
        operators = (self._generator.operator(self.time, x) for x in self._truncations())
        self.fine, self.coarse = map(TDVP, operators, states, logs)

    @property
    def _step(self) -> float:
        return step_for(self.target_error, self.step_factor)

    def _truncations(self) -> tuple[Truncation, Truncation]:
        return truncations_for(min(self.target_error, 1e-3), self._step, self.max_bond)

    @property
    def _log_discarded(self) -> float:
        """A part of the state can be discarded whole if the logarithm of its norm is below this."""
        return self.fine.log_norm + math.log(max(self._truncations()[0].cutoff, self.fine.discarded * self.is_full)) / 2

    def _first_perturbation(self) -> Perturbation:
        sector = self._quench.space.sector
        change = randomly_changed(self.fine.state, sector, np.random.default_rng(0))
        return Perturbation(self._generator, sector, change, self._log_discarded, 0.0)

    def _perturbed(self) -> State | None:
        """Return the state plus the amplified error φ, or None while φ is too small to matter."""
        fine, perturbation = self.fine, self._perturbation
        if not perturbation or perturbation.log_norm - fine.log_norm < math.log(self.error / 2 + 1e-300):
            return None
        return weighted_sum(fine.state, fine.log_norm, perturbation.state, perturbation.log_norm)[0]

    def _follow_perturbation(self, is_at_goal: bool, rng: Generator) -> None:
        """Evolve φ to the present and count its effect, at observed times and when a source term is due."""
        time = self.time * self._unit
        is_due = time >= self._source_time + INTERVAL
        if not (self._perturbation and (is_due or is_at_goal)):
            return
        self._perturbation.advance_to(time)
        if perturbed := self._perturbed():
            self._count_amplified(steady.difference(*map(self._quench.matrices, (self.fine.state, perturbed))))
        if is_due:
            self._perturbation = self._perturbation.with_source(self.fine.state, self._log_discarded, rng)
            self._source_time = time

    def _count_amplified(self, difference: float) -> None:
        self._amplified = steady.bounded(self._amplified, difference)
        self.error = steady.bounded(self.error, self._amplified)

    def _compare(self) -> None:
        """Update `error` from the reduced matrices of the two runs."""
        self.is_full |= self.fine.state.bond >= self.max_bond
        self._count_difference(
            steady.difference(*(self._quench.matrices(tdvp.state) for tdvp in (self.fine, self.coarse)))
        )

    def _count_difference(self, difference: float) -> None:
        """Raise `error` to what this `difference` between the runs implies, or to an error that both share."""
        # With a bond of one there is no coarser run.
        has_no_comparison = self.max_bond == 1 and self.time > 0 and self._quench.space.mpo.max_bond > 2
        logs = [self._log_norm(tdvp) for tdvp in (self.fine, self.coarse)] if self._quench.is_open else [0.0, 0.0]
        traces = logs if self._quench.keeps_trace else [0.0, 0.0]
        # Where the trace changes, its logarithm per site is a value like the others.
        difference = max(difference, 0 if self._quench.keeps_trace else abs(logs[0] - logs[1]) / len(self.fine.state))
        seen = dynamics.error(difference, self.is_full, self._discarded)
        if self.is_full and self._quench.is_open:
            seen = max(seen, dynamics.of_full_bond(self._discarded[0], len(self.fine.state)))
        self.error = steady.bounded(
            self.error, steady.WORST * has_no_comparison, seen, self._projection_error, dynamics.shared(*traces)
        )

    def step_toward(self, goal: float, rng: Generator) -> None:
        generator = self._generator
        span = generator.span(self.time, goal, self._step, self.target_error * self.step_factor**4)
        self.max_bond = generator.affordable_bond(self.fine.state, self.time, self._truncations()[0])
        # A value changes by up to twice as much as the vector.
        self._left_out += 2 * generator.left_out(self.time, span, self._truncations()[0])
        for tdvp, truncation, sweeps in zip((self.fine, self.coarse), self._truncations(), (4, 2)):
            if not self.time:
                tdvp.expand_subspace(truncation)
            self._discarded[tdvp is self.coarse] += generator.advance(tdvp, self.time, span, sweeps, truncation)
        if self.fine.state.bond >= self.max_bond:
            self._projection_error += span * self._unit * self.fine.projection_error()
        self.time = goal if span >= goal - self.time else self.time + span
        # Both runs lose whatever lies below the finer one's cutoff.
        below_cutoff = math.sqrt(self._truncations()[0].cutoff) + self._left_out
        self.error = steady.bounded(self.error, below_cutoff + self._quench.drive_error(self.time))
        self._compare()
        self._follow_perturbation(self.time == goal, rng)

    def observed(self) -> Values:
        observed = self._quench.observed
        values = observed.values(self._with_phase(self.fine.state))
        self._count_difference(observed.difference(values, observed.values(self._with_phase(self.coarse.state))))
        if values and (perturbed := self._perturbed()):
            self._count_amplified(observed.difference(values, observed.values(self._with_phase(perturbed))))
        return values

    def _with_phase(self, state: State) -> State:
        """Return the state with the phase of the start, and that which the constant in H gives it."""
        return state.times(self._quench.phase * cmath.exp(1j * self._generator.offset(0, self.time).imag))

    def next_attempt(self, tol: float) -> SweptQuench | None:
        if self.error <= tol or self._failed_at == math.inf:
            return None
        has_gained, self._failed_at = self.time > self._failed_at, self.time
        slowness, is_gaining = (tol / self.target_error) ** 0.25, has_gained and self._is_truncated
        growth = math.exp(min(self._perturbation.log_norm - self._log_discarded, 100)) if self._perturbation else 1.0
        if self._amplified == self.error or (has_gained and growth > _GREAT_GROWTH):
            # The cutoff is to blame. Steps scale as step_factor · target_error^¼, so this leaves them as they are.
            factor = min(max(growth, _TIGHTER), _MOST_TIGHTER)
            change, is_futile = factor**0.25, False
        else:
            # Errors grow at least in proportion to the time.
            to_go = min(self._quench.times[-1] / self.time, 10) if self.time else 1
            factor = min(max(2 * self.error / tol * to_go, _TIGHTER), _MOST_TIGHTER)
            # Where truncation dominates the error, steps shrink only as the lower target error itself calls for.
            change = 1.0 if is_gaining else factor**-0.25
            is_futile = slowness > 0.6 * _SLOWEST * self.step_factor and not is_gaining
        if self.is_full or is_futile or self.target_error <= _LOWEST_TARGET:
            # No finer attempt would help, so the run goes on to its end with the steps of the first attempt.
            self._failed_at, self.step_factor = math.inf, slowness
            return None
        target_error, attempt = max(self.target_error / factor, _LOWEST_TARGET), copy.copy(self)
        step_factor = min(self.step_factor * change, self.step_factor * (self.target_error / target_error) ** 0.25)
        attempt._begin(target_error, max(step_factor, (tol / target_error) ** 0.25 / _SLOWEST))
        return attempt

    @property
    def _is_truncated(self) -> bool:
        """It is true once the cutoff has come into play. Until then, the steps alone make the error."""
        return self.fine.discarded > 1e-3 * self._truncations()[0].cutoff

    @property
    def truncation(self) -> tuple[int, float]:
        return self.fine.state.bond, self.fine.discarded

    def _log_norm(self, tdvp: TDVP) -> float:
        """Return the logarithm of the norm or the trace of one run, with the factor from the constant in H."""
        return tdvp.log_norm + self._generator.offset(0, self.time).real + self._quench.log_size(tdvp.state)

    @property
    def log_norm(self) -> float:
        return self._log_norm(self.fine)

    def state(self) -> tuple[State, float]:
        return self._with_phase(self.fine.state), 0.0

    def cause(self, tol: float) -> str:
        if self.is_full:
            return self._settings.advice_on_bond(self.max_bond)
        return dynamics.TAILS_GROW if self._amplified > tol else dynamics.FINER_DID_NOT_HELP

    def progress(self) -> Tree:
        figures = {name: getattr(self, name) for name in ("target_error", "step_factor", "time", "error", "is_full")}
        figures |= {"fine": self.fine.state, "coarse": self.coarse.state}
        figures |= {
            "failed_at": self._failed_at,
            "projected": self._projection_error,
            "left_out": self._left_out,
            "discarded": np.array(self._discarded),
        }
        figures["log_norms"] = np.array([self.fine.log_norm, self.coarse.log_norm])
        if perturbation := self._perturbation:
            own = {"state": perturbation.state, "log_norm": perturbation.log_norm, "time": perturbation.time}
            figures["perturbation"] = own | {"fed_at": self._source_time, "regrown": self._amplified}
        return figures

    def restore(self, figures: Tree) -> bool:
        self._begin(figures["target_error"], figures["step_factor"])
        self.time, self.error, self.is_full = figures["time"], figures["error"], figures["is_full"]
        self._failed_at, self._discarded = figures["failed_at"], figures["discarded"].tolist()
        self._projection_error, self._left_out = figures.get("projected", 0.0), figures.get("left_out", 0.0)
        self._resume((figures["fine"], figures["coarse"]), figures["log_norms"])
        if own := figures.get("perturbation"):
            sector, self._source_time, self._amplified = self._quench.space.sector, own["fed_at"], own["regrown"]
            self._perturbation = Perturbation(self._generator, sector, own["state"], own["log_norm"], own["time"])
        return "projected" in figures or self._check_afterwards()

    def _check_afterwards(self) -> bool:
        """Make the checks that a checkpoint of format version 2 lacks, and return whether it passes them.

        Such a run has only compared `fine` with `coarse`. If the other errors exceed `tol`, it starts again.
        """
        self._projection_error = self.is_full * self.time * self._unit * self.fine.projection_error()
        self._follow_perturbation(True, np.random.default_rng(0))
        if is_sound := steady.bounded(self._projection_error, self._amplified) <= (tol := self._settings.tol):
            self._compare()
        else:
            self._failed_at = 0.0
            self._begin(tol, 1.0)
        return is_sound
