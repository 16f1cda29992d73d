"""The particle–hole excitations of one level, with predicted values that learn from those already followed."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...networks.measures import overlap
from ..excitations.modes import Excitations, Mode
from ..excitations.particle_hole import best_particle_holes
from ..verdict import forecast, order
from ..verdict.evidence import LEAST_OVERLAP
from .level import Level
from .pool import Pool
from .starts import Start

# In a direction, one particle after another leads to the outermost level. To come near a point, several must move.
_MOST_PAIRS, _MOST_PAIRS_TOWARD_POINT = 2, 6
# So many excitations are listed; or, where sweeps descend and only the best few are followed, so many for each level.
_LISTED, _LISTED_IF_VARIATIONAL = 400, 40


class Option(NamedTuple):
    """This excitation of `source` is expected to end at `key` in the order, and might at `best_case`."""

    key: float
    best_case: float
    predicted: complex
    source: Level
    modes: tuple[Mode, ...]


class Forecast(NamedTuple):
    """The `untried` options are in order. Those that have `lost` their overlap ended on some other level than their
    own. `measured` counts those that told the error of their prediction, and unlisted ones might reach `unlisted`."""

    untried: list[Option]
    lost: list[Option]
    measured: int
    unlisted: float


class Predictions:
    def __init__(self, level: Level, pool: Pool) -> None:
        pair, side, point = level.pair, level.pair.right.side, pool.point
        self._level, self._pool, self._state = level, pool, pair.right.state
        self.excitations = Excitations(side.parts, side.sector, self._state)
        goal, most = (None, _MOST_PAIRS) if point is None else (point - pair.value, _MOST_PAIRS_TOWARD_POINT)
        count = min(_LISTED_IF_VARIATIONAL * pool.k, _LISTED) if pool.is_variational else _LISTED
        self._listed = listed = best_particle_holes(self.excitations, goal, count, most)
        self.values, self._is_cut = pair.value + np.array([x.cost for x in listed], complex), len(listed) == count
        columns = {mode: i for i, mode in enumerate(dict.fromkeys(mode for x in listed for mode in x.modes))}
        self._table = np.zeros((len(listed), len(columns)))
        self._table.flat[[i * len(columns) + columns[mode] for i, x in enumerate(listed) for mode in x.modes]] = 1
        self._latest: tuple[object, Forecast] | None = None

    def is_current(self) -> bool:
        """Return whether its source is still the same level, which refinement may have changed."""
        return abs(overlap(self._state, self._level.pair.right.state)) ** 2 > order.SAME_LEVEL

    def forecast(self, tried: Sequence[Start]) -> Forecast:
        pool, is_untried, lost = self._pool, np.ones(len(self._listed), bool), []
        misses: dict[Level, tuple[int, complex]] = {}
        # Starts hold only their predictions, which may differ a little after a resume.
        for start in tried[: len(self._listed)]:
            row = int(np.where(is_untried, np.abs(self.values - start.predicted), np.inf).argmin())
            is_untried[row] = False
            if start.overlap < LEAST_OVERLAP:
                lost.append(row)
            elif (end := pool.numbered(start.level)) and end is not self._level:
                # One that slid to a level that another predicts better says nothing about its own.
                miss = row, end.pair.value - self.values[row]
                misses[end] = min(miss, misses.get(end, miss), key=lambda x: abs(x[1]))
        # A search asks several times in each sweep, and mostly nothing has been learned since.
        if not self._latest or self._latest[0] != (record := (len(tried), lost, list(misses.values()))):
            record = len(tried), lost, list(misses.values())
            options = self._options([row for row, _ in misses.values()], np.array([x for _, x in misses.values()]))
            untried = sorted((options[row] for row in np.flatnonzero(is_untried)), key=lambda option: option.key)
            gain = max((pool.key(option.predicted) - option.best_case for option in untried), default=0.0)
            unlisted = pool.key(self.values[-1]) - gain if self._is_cut else np.inf
            self._latest = record, Forecast(untried, [options[row] for row in lost], len(misses), unlisted)
        return self._latest[1]

    def _options(self, rows: list[int], misses: np.ndarray) -> list[Option]:
        pool = self._pool
        shifts, allowances = forecast.forecast(self._table[rows], misses, self._table)
        best_cases = forecast.best_case(expected := self.values + shifts, allowances, pool.point)
        if pool.point is None:
            gains = forecast.most_gained(self._table[rows], misses, self._table)
            best_cases = np.maximum(best_cases, self.values.real - gains)
        figures = zip(map(pool.key, expected.tolist()), best_cases.tolist(), self.values.tolist())
        return [Option(*own, self._level, x.modes) for own, x in zip(figures, self._listed)]
