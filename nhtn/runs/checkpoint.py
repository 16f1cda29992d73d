"""A result file that also holds the progress of its run, so that the same call can go on from it."""

from __future__ import annotations

import cmath
import math
import os
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ..files import container, reading
from ..files.records import SavedProcess, SavedRun
from ..operators import Operator
from ..operators.hamiltonian import Hamiltonian
from ..operators.mpo import Mpo
from ..transforms.balance import gauged_mpo
from ..transforms.frame import Frame
from ..transforms.liouville import Liouvillian, has_few_large_sites, ket_charge
from .settings import Settings

Saved = TypeVar("Saved", SavedRun, SavedProcess)

# These define the problem. The other settings only say how far to take it, and may change between calls.
_DEFINING = {
    "theta": "the direction",
    "k": "k",
    "target": "the given energy",
    "balance": "balance",
    "step": "step",
}


class Checkpoint:
    def __init__(self, path: str | os.PathLike[str], hamiltonian: Hamiltonian, settings: Settings) -> None:
        self.path, self._hamiltonian, self._settings = container.resolve(path), hamiltonian, settings
        container.check_writable(self.path)

    def read(self, kind: type[Saved]) -> Saved | None:
        container.remove_drafts(self.path)
        if not self.path.exists() or self.path.stat().st_size == 0:
            return None
        saved = reading.read(self.path)
        if saved.progress is None:
            raise ValueError(f"{self.path} is a saved result, not a checkpoint: pass it as p0, and use another path")
        hamiltonian = saved.hamiltonian if isinstance(saved, SavedRun) else saved.space
        self.refuse(self._difference(hamiltonian, Settings(**saved.settings)))
        assert isinstance(saved, kind)
        return saved

    def refuse(self, difference: str | None) -> None:
        if difference:
            raise ValueError(
                f"{self.path} is the checkpoint of a different problem ({difference} differs): use another path"
            )

    def has_same_limits(self, saved: SavedRun | SavedProcess) -> bool:
        """Whether it was asked for what is asked for now, apart from the number of sweeps."""
        return replace(Settings(**saved.settings), max_sweeps=self._settings.max_sweeps) == self._settings

    def _difference(self, hamiltonian: Hamiltonian, settings: Settings) -> str | None:
        if self._settings.solver != settings.solver:
            return "the solver"
        if self._hamiltonian.dims != hamiltonian.dims or not _same_operator(self._hamiltonian, hamiltonian):
            return "H"
        if settings.solver == "steady_state":
            # Which charges of ket minus bra it uses is the solver's own choice, and with them the doubled sites.
            return None if ket_charge(self._hamiltonian) == ket_charge(hamiltonian) else "the charge"
        if not self._hamiltonian.sector.is_same(hamiltonian.sector):
            return "the charge"
        if self._hamiltonian.chain != hamiltonian.chain:
            return "H"
        return next(
            (words for name, words in _DEFINING.items() if getattr(self._settings, name) != getattr(settings, name)),
            None,
        )


def _same_operator(a: Hamiltonian, b: Hamiltonian) -> bool:
    """Up to the rounding of another machine or release, which may also choose other channels for an MPO."""
    if a.operator and b.operator:
        return _same_terms(a.operator, b.operator)
    if isinstance(a, Liouvillian) and isinstance(b, Liouvillian):
        ours, theirs = ([side.generator.H, *side.generator.jumps] for side in (a, b))
        # Other jumps may still make the same generator.
        if len(ours) == len(theirs) and all(map(_same_terms, ours, theirs)):
            return True
        if has_few_large_sites(a.generator):
            return False
    if a.mpo.constant == b.mpo.constant and all(map(np.array_equal, a.mpo.arrays, b.mpo.arrays)):
        return True
    # A hop that is lost in the norm can still decide the spectrum, and shows once balanced.
    gauges = (Frame.of(side.mpo, side.sector).balanced(math.pi).gauge for side in (a, b))
    return _are_close(a.mpo, b.mpo) and all(_are_close(gauged_mpo(a.mpo, x), gauged_mpo(b.mpo, x)) for x in gauges if x)


def _same_terms(a: Operator, b: Operator) -> bool:
    terms = a._terms.keys() | b._terms.keys()
    ours, theirs = ([side._terms.get(term, 0) for term in terms] for side in (a, b))
    return np.allclose(ours, theirs, rtol=1e-13, atol=0)


def _are_close(a: Mpo, b: Mpo) -> bool:
    a, b = a.centred(), b.centred()
    allowed = 1e-12 * a.norm()
    return (a - b).norm() <= allowed and cmath.isclose(a.constant, b.constant, rel_tol=1e-13, abs_tol=allowed)
