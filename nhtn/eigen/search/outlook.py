"""The moves from one level, with predictions that learn from those already followed."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...networks.measures import overlap
from ...networks.state import State
from ..excitations.modes import Excitations, Mode
from ..excitations.particle_hole import best_particle_holes
from ..verdict import forecast
from ..verdict.evidence import HELD, SAME_LEVEL
from .candidate import Candidate
from .ranking import Ranking
from .starts import Attempt

# In a direction, one particle after another leads to the outermost level. To come near a point, several must move.
_MOST_PAIRS, _MOST_PAIRS_TOWARD_POINT = 2, 6
# Moves that are listed; and for each wanted level where sweeps descend, so that only the best few are followed.
_LISTED, _LISTED_IF_HERMITIAN = 400, 40


class Option(NamedTuple):
    """A move. `key` is where it is expected to end in the order, and `best_case` where it might."""

    key: float
    best_case: float
    predicted: complex
    source: Candidate
    modes: tuple[Mode, ...]


class Record(NamedTuple):
    """The moves by their place in the list: `untried`, `slipped` past their levels on the way to a point, and
    `measured`, with the `misses` of their predictions."""

    untried: list[int]
    slipped: list[int]
    measured: list[int]
    misses: np.ndarray


class Outlook:
    def __init__(self, level: Candidate, ranking: Ranking) -> None:
        pair, side, point = level.pair, level.pair.right.side, ranking.point
        self._level, self._ranking, self._state = level, ranking, pair.right.state
        self.excitations = Excitations(side.parts, side.sector, self._state)
        goal, most = (None, _MOST_PAIRS) if point is None else (point - pair.value, _MOST_PAIRS_TOWARD_POINT)
        self._room = min(_LISTED_IF_HERMITIAN * ranking.k, _LISTED) if ranking.descends else _LISTED
        self._moves = best_particle_holes(self.excitations, goal, self._room, most)
        self._predicted = pair.value + np.array([move.cost for move in self._moves], complex)
        columns = {mode: i for i, mode in enumerate(dict.fromkeys(mode for move in self._moves for mode in move.modes))}
        self._table = np.zeros((len(self._moves), len(columns)))
        self._table.flat[[i * len(columns) + columns[x] for i, move in enumerate(self._moves) for x in move.modes]] = 1
        self._learned: tuple[list[int], list[complex]] | None = None
        self._options: list[Option] = []

    def is_current(self) -> bool:
        """Refinement may have taken its source to another level."""
        state = self._level.pair.right.state
        return state is self._state or abs(overlap(self._state, state)) ** 2 > SAME_LEVEL

    def count_before(self, key: float) -> int:
        return sum(self._ranking.key(value) < key for value in self._predicted.tolist())

    def state(self, option: Option) -> State | None:
        return self.excitations.state(option.modes)

    def record(self, tried: Sequence[Attempt]) -> Record:
        """In a direction most slips are those of moves that break bound particles apart, and count as misses."""
        ranking, is_untried, slipped = self._ranking, np.ones(len(self._moves), bool), []
        outcomes: dict[Candidate, tuple[int, complex]] = {}
        # The log holds only the predictions, which may differ a little after a resume.
        for attempt in tried[: len(self._moves)]:
            row = int(np.where(is_untried, np.abs(self._predicted - attempt.predicted), np.inf).argmin())
            is_untried[row] = False
            if attempt.kept < HELD and ranking.point is not None:
                slipped.append(row)
            elif (end := ranking.numbered(attempt.level)) and end is not self._level:
                # A move that slid on to a level that another one predicts better says nothing about its own.
                options = (row, end.pair.value - self._predicted[row]), *([outcomes[end]] if end in outcomes else [])
                outcomes[end] = min(options, key=lambda outcome: abs(outcome[1]))
        rows, misses = [row for row, _ in outcomes.values()], np.array([miss for _, miss in outcomes.values()])
        return Record(np.flatnonzero(is_untried).tolist(), slipped, rows, misses)

    def options(self, tried: Sequence[Attempt], are_slipped: bool = False) -> list[Option]:
        """The untried moves, or else those that have slipped."""
        untried, slipped, rows, misses = self.record(tried)
        # A search asks several times in each sweep, and mostly nothing has been learned since.
        if (learned := (rows, misses.tolist())) != self._learned:
            self._learned, self._options = learned, self._forecast(rows, misses)
        return [self._options[i] for i in (slipped if are_slipped else untried)]

    def _forecast(self, rows: list[int], misses: np.ndarray) -> list[Option]:
        ranking = self._ranking
        shifts, allowances = forecast.forecast(self._table[rows], misses, self._table)
        expected = self._predicted + shifts
        best_cases = forecast.best_case(expected, allowances, ranking.point)
        if ranking.point is None:
            gains = forecast.most_gained(self._table[rows], misses, self._table)
            best_cases = np.maximum(best_cases, self._predicted.real - gains)
        figures = zip(map(ranking.key, expected.tolist()), best_cases.tolist(), self._predicted.tolist())
        return [Option(*own, self._level, move.modes) for own, move in zip(figures, self._moves)]

    def reaches_past(self, options: Sequence[Option]) -> bool:
        """Whether moves that are not even listed could be among those that `options` cannot rule out."""
        ranking = self._ranking
        gain = max((ranking.key(option.predicted) - option.best_case for option in options), default=0.0)
        return len(self._moves) == self._room and ranking.key(self._predicted[-1]) - gain < ranking.border
