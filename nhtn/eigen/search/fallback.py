"""One way of finding the levels after another."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

from numpy.random import Generator

from ...exact.levels import NoLevelsError
from ...operators.memory import TooLargeError
from ..progress import Progress
from ..refine.answer import Answer
from ..refine.eigenpair import Eigenpair
from ..solving import Algorithm
from ..verdict.evidence import UNCONFIRMED
from .phases import SCOUT, Phases


class Fallback:
    """The `second` way is tried where the `first` confirms nothing. If it does no better, the first answer stands.

    A checkpoint holds both, with the tables of the second under the prefix `name`.
    """

    def __init__(self, first: Algorithm, second: Callable[[], Phases], name: str) -> None:
        self._first, self._make, self._name = first, second, name
        self._has_begun = self._has_failed = False

    @cached_property
    def _second(self) -> Phases:
        return self._make()

    def _working(self) -> Algorithm:
        if not self._has_begun and self._first.is_finished():
            self._has_begun = any(answer.search == UNCONFIRMED for answer in self._first.answers())
        return self._second if self._has_begun else self._first

    def _best(self) -> Algorithm:
        has_won = self._has_begun and not self._has_failed and self._second.evidence()[0] not in ("", UNCONFIRMED)
        return self._second if has_won else self._first

    def is_finished(self) -> bool:
        return self._has_failed or self._working().is_finished()

    def sweep(self, rng: Generator) -> str:
        try:
            return self._working().sweep(rng)
        except (NoLevelsError, TooLargeError):
            if not self._has_begun:
                raise
            self._has_failed = True
            return SCOUT

    def estimate(self) -> tuple[Eigenpair, complex, float]:
        return self._best().estimate()

    def answers(self) -> list[Answer]:
        return self._best().answers()

    def progress(self) -> Progress:
        first = self._first.progress()
        if not self._has_begun or self._has_failed:
            return first
        second = self._second.progress()
        tables = {f"{self._name} {name}": table for name, table in second.tables.items()}
        tables[self._name] = {"first_level": [len(first.levels)]}
        return Progress(first.levels + second.levels, first.tables | tables)

    def restore(self, progress: Progress) -> None:
        if own := progress.tables.get(self._name):
            (count,), prefix, self._has_begun = own["first_level"], f"{self._name} ", True
            tables = {name.removeprefix(prefix): x for name, x in progress.tables.items() if name.startswith(prefix)}
            self._second.restore(Progress(progress.levels[count:], tables))
            progress = replace(progress, levels=progress.levels[:count])
        self._first.restore(progress)

    def reopen(self) -> None:
        """The first way gets another chance, unless the second has won."""
        self._has_begun = self._best() is not self._first
        self._best().reopen()
