"""The two-site sweep, which DMRG, TDVP and every solver go through."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from ..blocks import BlockArray
from ..blocks.devices import beside, is_on_card
from ..blocks.threads import single_threaded_blas
from ..krylov import LocalSolver
from ..networks.block_mpo import BlockMpo
from ..networks.measures import finite, matrix_element
from ..networks.state import State, normalized
from ..operators.memory import SMALLER_STATES, fits_in_memory, naming_shortage
from ..transforms.balance import Gauge
from .many_frames import ManyFramesProblem
from .two_site import Deflation, Truncation, TwoSiteProblem

# Any local solver holds at least this many two-site vectors. A cgroup kills a process that has no room for them.
_LEAST_VECTORS = 24


class Sweeper:
    """A `Sweeper` holds a state and the environments of an operator in it, from one sweep to the next.

    The operator need not be Hermitian. Sweeps add the penalty of `deflation` to it, and keep the state accurate after
    each of the `gauges` too. `discarded` is the weight that the last sweep lost, summed over the bonds. A linear
    equation sets its right-hand side as the `source`, before the first sweep.
    """

    def __init__(self, operator: BlockMpo, state: State, gauges: Sequence[Gauge] = ()) -> None:
        self.operator, self.gauges, self.deflation, self.discarded = operator, gauges, Deflation(), 0.0
        self.source: State | None = None
        self._state = state
        self._problem: TwoSiteProblem | None = None

    @property
    def state(self) -> State:
        return self._state

    def start_from(self, end: int) -> None:
        """Make the next sweep start from site `end`, which is the first or the last."""
        if (state := self._state).centre != end:
            self._state = normalized(state.tensors) if end else normalized(state.mirrored().tensors).mirrored()
            self._problem = None

    def prepare(self) -> None:
        """Bring the centre to an end of the chain, and build the environments, unless that is done."""
        self.start_from((len(self._state) - 1) * bool(self._state.centre))
        self._problem = self._problem or self._new_problem()

    def sweep(
        self,
        solver: LocalSolver,
        truncation: Truncation,
        rng: np.random.Generator | None = None,
        between: LocalSolver | None = None,
        watched: Callable[[range], Iterable[int]] = iter,
        keeps_bonds: bool = False,
    ) -> list[complex]:
        """Update each pair of sites with `solver`, starting from the end at which the last sweep stopped.

        Return the number that each local solve gave. Noise is drawn from `rng`. `between` acts on the site that two
        pairs share, as in TDVP, and `watched` may wrap the loop in a progress bar. If it `keeps_bonds`, this is a
        one-site sweep: `solver` acts on single sites, apart from the pairs at the two ends.
        """
        length, values, discarded = len(self._state), [], 0.0
        between = solver if keeps_bonds else between
        with single_threaded_blas(), naming_shortage("a sweep"):
            self.prepare()
            # An interrupted sweep leaves no half-updated environments behind.
            problem, self._problem = self._problem, None
            assert problem
            problem.deflate(self.deflation)
            problem.follow(self.source)
            for i in watched(range(max(length - 1, 1))):
                if keeps_bonds and 0 < i < length - 2:
                    problem.shift(i)
                else:
                    pair = _with_noise(problem.merged(i), truncation.noise, rng)
                    if not is_on_card(pair.data):
                        fits_in_memory(_LEAST_VECTORS * pair.data.nbytes, "a local solve", SMALLER_STATES)
                    value, pair = problem.solve(i, pair, solver)
                    discarded += problem.split(i, pair, truncation)
                    values.append(finite(value))
                if between and i + 2 < length:
                    values.append(finite(problem.solve_centre(i + 1, between)))
            self._state, self._problem, self.discarded = problem.turn(), problem, discarded
        return values

    def mean(self) -> complex:
        """Return <state|operator|state>. After a sweep, the environments hold nearly all of it."""
        return self._problem.mean() if self._problem else matrix_element(self._state, self.operator, self._state)

    def _new_problem(self) -> TwoSiteProblem:
        if self.gauges:
            return ManyFramesProblem(self.operator, self._state, self.gauges)
        return TwoSiteProblem(self.operator, self._state)


def _with_noise(pair: BlockArray, noise: float, rng: np.random.Generator | None) -> BlockArray:
    """Add a random vector of norm `noise` to the pair.

    A Krylov space never leaves an invariant subspace, such as a hidden sector, unless its start does.
    """
    if not noise:
        return pair
    assert rng, "a sweep with noise needs a generator"
    kick = rng.random(len(pair.data)) - 0.5
    return pair.with_data(pair.data + beside(noise / kick.dot(kick) ** 0.5 * kick, pair.data))
