"""What every solver returns: a verdict and a history, which can be printed, saved and loaded."""

from __future__ import annotations

import dataclasses
import html
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

from quimb.tensor import MatrixProductOperator, MatrixProductState

from ..files import container, runs
from ..files.container import Tree
from ..files.runs import SavedRun
from ..operators import Chain
from ..operators.hamiltonian import Hamiltonian
from .history import Sweep, as_table, from_table
from .settings import EXACT, MPS, Settings

# This maps the kind that a file declares to the class that loads it.
KINDS: dict[str, type[Outcome]] = {}
# A file holds these once, however many outcomes it has.
_OF_THE_RUN = "history", "_space", "_settings"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Outcome:
    """An `Outcome` is the base of every solver's result, and holds its verdict and history.

    A subclass adds its own fields, and names its `kind` of file: ``class Mine(Outcome, kind="mine")``. Fields that are
    numbers, strings, arrays or states are saved as they are. For others, override `_tree` and `_fields_from`. The
    driver fills in `history`.
    """

    converged: bool
    verdict: str
    _space: Hamiltonian
    _settings: Settings
    method: str = MPS
    history: list[Any] = field(default_factory=list)

    _kind: ClassVar[str]
    _settings_class: ClassVar[type[Settings]] = Settings
    _record_class: ClassVar[Any] = Sweep

    def __init_subclass__(cls, kind: str | None = None) -> None:
        if kind:
            cls._kind, KINDS[kind] = kind, cls

    @property
    def chain(self) -> Chain:
        """The chain provides the operators from which to build observables."""
        return self._space.chain

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write an HDF5 file that `nhtn.load` reads. A file already at `path` stays until the new one is whole."""
        runs.write(container.resolve(path), to_saved([self]))

    @classmethod
    def _own_fields(cls) -> list[str]:
        """Return the names of the fields that a file holds for each outcome separately."""
        return [entry.name for entry in dataclasses.fields(cls) if entry.name not in _OF_THE_RUN]

    def _tree(self) -> Tree:
        """Return this outcome's own fields as a file holds them."""
        return {name.lstrip("_"): getattr(self, name) for name in self._own_fields()}

    @classmethod
    def _fields_from(cls, tree: Tree) -> dict[str, Any]:
        """Return the constructor's arguments from a saved tree, which undoes `_tree`."""
        return {name: tree[name.lstrip("_")] for name in cls._own_fields()}

    @classmethod
    def _from_saved(cls, run: SavedRun) -> list[Self]:
        names = [entry.name for entry in dataclasses.fields(cls._settings_class)]
        settings = cls._settings_class(**{name: run.settings[name] for name in names if name in run.settings})
        history = from_table(cls._record_class, run.history)
        return [
            cls(**cls._fields_from(tree), history=list(history), _space=run.space, _settings=settings)
            for tree in run.results
        ]

    def _network(self) -> MatrixProductState | MatrixProductOperator:
        """Return the state that another run can start from."""
        raise TypeError(f"a {type(self).__name__} holds no state to start from")

    def _rows(self) -> list[tuple[str, str]]:
        """Return the labelled lines that are printed above the verdict."""
        return [(name, str(getattr(self, name))) for name in self._own_fields()[3:] if name[0] != "_"]

    def _run(self, work: str, bond: int) -> tuple[str, str]:
        """Return the printed line that says how it was solved. `work` is "sweeps" or "steps"."""
        how = "by the matrix of the sector" if self.method == EXACT else f"{len(self.history)} {work}"
        return "run", f"{self._settings.solver}, {how}, bond {bond}"

    def _table(self) -> list[tuple[str, str]]:
        return [*self._rows(), ("verdict", self.verdict if self.converged else f"NOT CONVERGED. {self.verdict}")]

    def __repr__(self) -> str:
        return "\n".join(f"{name:8} {text}" for name, text in self._table())

    def _repr_html_(self) -> str:
        cells = (
            f'<tr><th>{name}</th><td style="text-align:left">{html.escape(text)}</td></tr>'
            for name, text in self._table()
        )
        return f"<table>{''.join(cells)}</table>"


def to_saved(outcomes: Sequence[Outcome], progress: Tree | None = None) -> SavedRun:
    """Return what a file holds of these outcomes, which must come from one run."""
    first, trees = outcomes[0], [outcome._tree() for outcome in outcomes]
    settings, history = dataclasses.asdict(first._settings), as_table(first.history)
    return SavedRun(first._kind, settings, first._space, history, trees, progress)


def network_of(start: Any, name: str) -> MatrixProductState | MatrixProductOperator:
    """Return the quimb network of what a user gives as a start."""
    if isinstance(start, Outcome):
        return start._network()
    if not isinstance(start, MatrixProductState | MatrixProductOperator):
        raise TypeError(
            f"{name} must be a quimb MPS, such as nhtn.product_state(...), a result, or a steady state, "
            f"not {type(start).__name__}"
        )
    return start
