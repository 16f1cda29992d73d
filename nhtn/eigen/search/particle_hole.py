"""Starts that move particles in a level, and come with a predicted eigenvalue."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from ..verdict import evidence, order
from .level import Level
from .pool import Pool
from .predictions import Forecast, Option, Predictions
from .starts import NOWHERE, PARTICLE_HOLE, Start

# A start is compared with this many known levels, the nearest in value, before it is solved.
_COMPARED = 8


class ParticleHoleStarts:
    """Each method proposes the next start for its purpose, or None."""

    def __init__(self, pool: Pool) -> None:
        self._pool = pool
        self._predictions: dict[Level, Predictions] = {}

    def predictions(self, level: Level) -> Predictions:
        if level in self._predictions and not self._predictions[level].is_current():
            del self._predictions[level]
            for start in self._from([level]):
                start.source = NOWHERE
        if level not in self._predictions:
            self._predictions[level] = Predictions(level, self._pool)
        return self._predictions[level]

    @property
    def _to_beat(self) -> float:
        return self._pool.border - self._pool.tolerances.value

    def _from(self, levels: Sequence[Level]) -> list[Start]:
        numbers = {level.number for level in levels}
        return [start for start in self._pool.starts if start.kind == PARTICLE_HOLE and start.source in numbers]

    def _forecast(self, level: Level) -> Forecast:
        return self.predictions(level).forecast(self._from([level]))

    def _untried(self, levels: Sequence[Level]) -> list[Option]:
        return sorted((x for level in levels for x in self._forecast(level).untried), key=lambda option: option.key)

    def best(self, least: int) -> Start | None:
        """Propose the best of the wanted levels' excitations until `least` have led away from them, and after that any
        that should beat the last of them even in its worst case."""
        pool = self._pool

        def options() -> list[Option]:
            known = {NOWHERE, *(level.number for level in pool.wanted)}
            is_short = sum(start.level not in known for start in self._from(pool.wanted)) < least
            return [x for x in self._untried(pool.wanted) if is_short or 2 * x.key - x.best_case < self._to_beat]

        return self._within_budget(options)

    def not_ruled_out(self) -> Start | None:
        """Propose one that could beat the last wanted level, as far as predictions have been seen to err."""
        return self._within_budget(self._open_options)

    def _open_options(self) -> list[Option]:
        forecasts = [self._forecast(level) for level in self._pool.wanted]
        options = [x for forecast in forecasts for x in forecast.untried if x.best_case < self._to_beat]
        # The error of predictions has to be measured, unless too many lose their overlap for that.
        if 0 < (missing := self._missing(forecasts)) <= evidence.LEAST_EXCITATIONS:
            options += [x for forecast in forecasts for x in forecast.untried[:1]]
        return sorted(options, key=lambda option: option.key) if missing <= evidence.LEAST_EXCITATIONS else []

    def _missing(self, group: list[Forecast]) -> int:
        return evidence.missing_excitations(sum(x.measured for x in group), sum(len(x.lost) for x in group))

    def are_ruled_out(self) -> bool:
        """Return whether every excitation that could beat the last wanted level has been followed, and has failed."""
        forecasts = [self._forecast(level) for level in self._pool.wanted]
        # No distance is negative, so that any other level could only tie.
        if self._pool.point is not None and self._to_beat <= 0:
            return True
        if self._open_options() or (self._missing(forecasts) > 0 and any(x.untried or x.lost for x in forecasts)):
            return False
        # In a direction, most that lose their overlap break bound particles apart, and cost more than was predicted.
        lost = (x.best_case if self._pool.point is not None else x.predicted.real for f in forecasts for x in f.lost)
        return min([*lost, *(forecast.unlisted for forecast in forecasts)]) >= self._to_beat

    def improving(self, level: Level) -> Start | None:
        """Propose a step of the local search from a level that is not wanted."""

        def options() -> list[Option]:
            best = self._untried([level])[:1] if len(self._from([level])) < evidence.LEAST_EXCITATIONS else []
            return [option for option in best if option.best_case < self._pool.key(level.pair.value)]

        return self._first_new(options)

    def _within_budget(self, options: Callable[[], list[Option]]) -> Start | None:
        pool = self._pool
        most = evidence.most_excitations(pool.is_variational, pool.k)
        return self._first_new(lambda: options() if len(self._from(pool.wanted)) < most else [])

    def _first_new(self, options: Callable[[], list[Option]]) -> Start | None:
        """Return the start of the first option. Those that vanish or are known levels are recorded without a sweep."""
        pool = self._pool
        while found := options():
            source, predicted = found[0].source, found[0].predicted
            state = self.predictions(source).excitations.state(found[0].modes)
            nearest = sorted(pool.levels, key=lambda level: abs(level.pair.value - predicted))[:_COMPARED]
            shares = {level: order.IDENTICAL if level is source else order.SAME_LEVEL for level in nearest}
            known = next((level for level, share in shares.items() if state and level.makes_up(state, share)), None)
            if state and not known:
                return Start(PARTICLE_HOLE, state, self._to_deflate(found[0]), source.number, predicted)
            level = known.number if known else NOWHERE
            pool.add(Start(PARTICLE_HOLE, source=source.number, predicted=predicted, level=level, error=0.0), None)
        return None

    def _to_deflate(self, option: Option) -> tuple[int, ...]:
        """Sweeps that descend are sure to slide back to a wanted level, and others may."""
        pool, source = self._pool, option.source
        if pool.is_variational:
            return tuple(level.number for level in pool.levels[: pool.k - (source not in pool.wanted)])
        # A source that is about to be left behind is not worth its left vector.
        is_worth_it = source.can_be_deflated or option.key >= pool.key(source.pair.value)
        known = (x for x in pool.wanted if (is_worth_it if x is source else x.can_be_deflated))
        return tuple(level.number for level in known if source in pool.wanted and not level.has_failed_to_settle)
