"""A folder with one small file per finished point, so that a killed process cannot damage the other points."""

import hashlib
import json
from typing import Any

import numpy as np

from ..files import container
from ..runs.point import Outcome
from .grid import Grid, Index

KIND = "nhtn scan point"


class Store:
    def __init__(self, path: Any, grid: Grid) -> None:
        self._folder, self._grid = container.resolve(path), grid
        if self._folder.exists() and not self._folder.is_dir():
            raise NotADirectoryError(f"the store {self._folder} must be a folder, but a file has that name")
        self._folder.mkdir(parents=True, exist_ok=True)
        container.check_writable(self._folder / "point")

    def read(self) -> dict[Index, Outcome]:
        """Return the outcomes of the stored points that lie on the grid."""
        outcomes = {}
        for path in sorted(self._folder.glob("point-*.h5")):
            tree = container.read(path, KIND)
            labels = {name: x if isinstance(x, str) else complex(*x) for name, x in json.loads(tree["point"]).items()}
            if labels.keys() != self._grid.axes.keys():
                raise ValueError(
                    f"the store {self._folder} holds a different scan, over {sorted(labels)} and not "
                    f"{sorted(self._grid.axes)}: use another folder"
                )
            if (index := self._grid.locate(labels)) is not None:
                values = map(np.asarray, container.listed(tree["values"]))
                outcomes[index] = Outcome(dict(zip(json.loads(tree["names"]), values)), tree["warning"])
        return outcomes

    def write(self, index: Index, outcome: Outcome) -> None:
        labels = {name: x if isinstance(x, str) else [x.real, x.imag] for name, x in self._grid.labels(index).items()}
        key = json.dumps(labels, sort_keys=True)
        tree = {
            "point": key,
            "names": json.dumps(list(outcome.values)),
            "values": container.numbered(outcome.values.values()),
            "warning": outcome.warning,
        }
        container.write(self._folder / f"point-{hashlib.sha256(key.encode()).hexdigest()[:20]}.h5", KIND, tree)
