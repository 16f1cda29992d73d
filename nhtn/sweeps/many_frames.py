"""The two-site problem of a state that has to be right after each of several gauges too.

A gauge magnifies the tails that plain sweeps drop, or leave to rounding. Here the local solver weighs every entry by
its largest weight in any frame, and truncation keeps what any frame needs.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..blocks import BlockArray, metrics, ops
from ..blocks.metrics import Metric, PairNorm
from ..krylov import LocalSolver
from ..networks.block_mpo import BlockMpo
from ..networks.state import State
from ..transforms.balance import Gauge
from .two_site import MIN_BOND, Truncation, TwoSiteProblem


def metrics_along(tensors: Sequence[BlockArray], gauge: Gauge) -> list[Metric]:
    """Return the metric of `gauge` on every bond, from the left. The last holds the log of the gauged state's norm."""
    found = [Metric.unit()]
    for tensor, local in zip(tensors, gauge):
        found.append(ops.carried(found[-1], tensor, local))
    return found


class _Frame:
    """A `_Frame` holds a gauge, read in the direction of the sweep, and stacks of metrics that enclose the pair."""

    def __init__(self, gauge: Gauge, from_far_end: Sequence[BlockArray]) -> None:
        self.gauge, whole = gauge, metrics_along(from_far_end, gauge[::-1])
        self.behind, self.ahead, self.log = [Metric.unit()], whole[:-2], float(whole[-1].logs[0])

    def norm(self, i: int) -> PairNorm:
        return PairNorm(self.behind[-1], self.gauge[i], self.gauge[i + 1], self.ahead[-1], self.log)

    def advance(self, i: int, isometry: BlockArray) -> None:
        self.behind.append(ops.carried(self.behind[-1], isometry, self.gauge[i]))
        self.ahead.pop()

    def turn(self) -> None:
        self.gauge, self.behind, self.ahead = self.gauge[::-1], self.ahead, self.behind


class ManyFramesProblem(TwoSiteProblem):
    """A `ManyFramesProblem` is a `TwoSiteProblem` that keeps the state accurate after each of the `gauges` too.

    The chain must have two sites or more. Noise would drown the tails, so sweeps must bring none.
    """

    def __init__(self, operator: BlockMpo, state: State, gauges: Sequence[Gauge]) -> None:
        super().__init__(operator, state)
        self._frames = [_Frame(gauge[::-1] if self.is_mirrored else gauge, self._ends[1]) for gauge in gauges]

    def solve(self, i: int, pair: BlockArray, solver: LocalSolver) -> tuple[complex, BlockArray]:
        scales = metrics.importance(pair.unfuse(1), [frame.norm(i) for frame in self._frames])
        value, scaled = solver(self.at(i, pair, scales=scales), pair.data * scales)
        vector = scaled / scales
        vector /= np.abs(vector).max()
        return value, pair.with_data(vector / np.linalg.norm(vector))

    def split(self, i: int, pair: BlockArray, truncation: Truncation) -> float:
        norms = [frame.norm(i) for frame in self._frames]
        found = ops.split_in_norms(pair.unfuse(1), norms, truncation.max_bond, truncation.cutoff, MIN_BOND)
        self._move_on(i, found.isometry, found.rest)
        for frame, log in zip(self._frames, found.logs):
            frame.log = log
            if i + 2 < len(self.tensors):
                frame.advance(i, found.isometry)
        return found.discarded

    def turn(self) -> State:
        for frame in self._frames:
            frame.turn()
        return super().turn()
