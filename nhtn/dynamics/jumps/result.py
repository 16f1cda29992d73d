"""What `trajectories` returns."""

from __future__ import annotations

import json
import math
from collections.abc import KeysView
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...files import codecs
from ...files.container import Tree, listed, numbered
from ...operators import Chain
from ...runs.outcome import Outcome
from ...runs.settings import EXACT
from ...transforms.liouville import Liouvillian


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Trajectories(Outcome, kind="nhtn trajectories"):
    """`Trajectories` holds what was observed in each one. ``run[name]`` is the mean, with time as its first axis.

    Attributes
    ----------
    times : array
    count : int
        The number of trajectories.
    samples : dict of arrays
        For each name, the values with the trajectory as the first axis, and time as the second.
    standard_error : dict of arrays
        For each name, the statistical error of the mean, in its shape. It is infinite for a single trajectory.
    jumps : list
        For each trajectory a list of (time, index), with the index of the jump as L was given them.
    error : array
        At each time, the estimated bias from steps and truncation, for any operator of norm one on one site and for
        what was observed. More trajectories do not lower it.
    converged : bool
        Whether that is within `tol`. It says nothing of the standard error.
    verdict : str
        In words, what fell short, why, and what to try.
    method : {"mps", "exact"}
        Whether sweeps took the steps, or the matrix of the sector did.
    history : list of Sweep
        A record per trajectory.
    """

    times: np.ndarray
    error: np.ndarray
    samples: dict[str, np.ndarray]
    jumps: list[list[tuple[float, int]]]
    _space: Liouvillian

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self.samples:
            raise KeyError(f"{name!r} was not observed; this run has {list(self.samples) or 'nothing: pass observe='}")
        return self.samples[name].mean(axis=0)

    def keys(self) -> KeysView[str]:
        """Return the names of what was observed."""
        return self.samples.keys()

    @property
    def count(self) -> int:
        return len(self.jumps)

    @cached_property
    def standard_error(self) -> dict[str, np.ndarray]:
        if self.count == 1:
            return {name: np.full(x.shape[1:], math.inf) for name, x in self.samples.items()}
        return {name: x.std(axis=0, ddof=1) / math.sqrt(self.count) for name, x in self.samples.items()}

    @property
    def chain(self) -> Chain:
        """The chain provides the operators from which to build observables."""
        return self._space.generator.chain

    def _tree(self) -> Tree:
        # A name may hold characters that HDF5 does not allow.
        samples = {"names": json.dumps(list(self.samples)), "samples": numbered(self.samples.values())}
        return super()._tree() | samples | {"jumps": codecs.encode_arrays([np.reshape(x, (-1, 2)) for x in self.jumps])}

    @classmethod
    def _fields_from(cls, tree: Tree) -> dict[str, Any]:
        samples = dict(zip(json.loads(tree["names"]), listed(tree["samples"])))
        return super()._fields_from(
            tree | {"samples": samples, "jumps": [*map(as_list, codecs.decode_arrays(tree["jumps"]))]}
        )

    def _rows(self) -> list[tuple[str, str]]:
        spreads = ", ".join(f"{name} ± {x.max(initial=0):.1e}" for name, x in self.standard_error.items())
        how = "by the matrix of the sector" if self.method == EXACT else f"bond {max(x.bond for x in self.history)}"
        return [
            ("times", f"{len(self.times)}, from {self.times[0]:g} to {self.times[-1]:g}"),
            ("observed", f"{spreads} (standard errors, at most)" if spreads else "nothing"),
            ("error", f"{self.error.max():.1e} from steps and truncation"),
            ("chain", repr(self.chain)),
            ("run", f"{self.count} trajectories of {np.mean([*map(len, self.jumps)]):.3g} jumps, {how}"),
        ]


def as_list(jumps: np.ndarray) -> list[tuple[float, int]]:
    return [(time, int(index)) for time, index in jumps.tolist()]
