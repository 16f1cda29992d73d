"""A result file that also holds the progress of its run, so that the same call can go on from it."""

from __future__ import annotations

import cmath
import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..files import container
from ..files.container import Tree
from ..operators import Operator
from ..operators.hamiltonian import Hamiltonian
from ..operators.mpo import Mpo
from ..transforms.balance import gauged_mpo
from ..transforms.frame import Frame
from ..transforms.liouville import Liouvillian, has_few_large_sites
from ..transforms.two_sided import TwoSided
from . import loading
from .settings import Settings


@dataclass(frozen=True)
class Checkpoint:
    """A `Checkpoint` holds the `outcomes` and the `progress` of an earlier call on the same problem.

    `has_same_limits` is true if that call had the same settings as this one, apart from `max_sweeps`.
    """

    path: Path
    outcomes: list[Any]
    progress: Tree
    has_same_limits: bool

    @classmethod
    def read(cls, path: Path, space: Hamiltonian, settings: Settings) -> Checkpoint | None:
        """Return the checkpoint at `path`, or None if there is none yet.

        Refuse a path that cannot be written, or that holds anything but a checkpoint of this problem.
        """
        container.check_writable(path)
        container.remove_drafts(path)
        if not path.exists() or path.stat().st_size == 0:
            return None
        outcomes, progress = loading.read(path)
        if progress is None:
            raise ValueError(f"{path} is a saved result, not a checkpoint: pass it as p0, and use another path")
        earlier, earlier_space = outcomes[0]._settings, outcomes[0]._space
        saved = cls(path, outcomes, progress, replace(earlier, max_sweeps=settings.max_sweeps) == settings)
        if settings.solver != earlier.solver:
            raise saved.refusal("the solver")
        if space.dims != earlier_space.dims or not _same_operator(space, earlier_space):
            raise saved.refusal("H")
        if difference := settings.difference(space, earlier, earlier_space):
            raise saved.refusal(difference)
        return saved

    def refusal(self, difference: str) -> ValueError:
        """Return the error for a checkpoint of another problem. `difference` names what differs."""
        return ValueError(
            f"{self.path} is the checkpoint of a different problem ({difference} differs): use another path"
        )


def _same_operator(a: Hamiltonian, b: Hamiltonian) -> bool:
    """Return whether two operators agree up to the rounding of another machine or release.

    Those may also choose another basis on the bonds of an MPO, so its arrays need not agree.
    """
    if a.operator and b.operator:
        return same_terms(a.operator, b.operator)
    if isinstance(a, Liouvillian) and isinstance(b, Liouvillian):
        if isinstance(a.generator, TwoSided) and isinstance(b.generator, TwoSided):
            return _same_operator(a.generator.hamiltonian, b.generator.hamiltonian)
        ours, theirs = ([side.generator.H, *side.generator.jumps] for side in (a, b))
        # Other jumps may still make the same generator.
        if len(ours) == len(theirs) and all(map(same_terms, ours, theirs)):
            return True
        if has_few_large_sites(a.generator):
            return False
    if a.mpo.constant == b.mpo.constant and all(map(np.array_equal, a.mpo.arrays, b.mpo.arrays)):
        return True
    # A hop that is lost in the norm can still decide the spectrum, and shows once balanced.
    gauges = (Frame.of(side.mpo, side.sector).balanced(math.pi).gauge for side in (a, b))
    return _are_close(a.mpo, b.mpo) and all(_are_close(gauged_mpo(a.mpo, x), gauged_mpo(b.mpo, x)) for x in gauges if x)


def same_terms(a: Operator, b: Operator) -> bool:
    terms = a._terms.keys() | b._terms.keys()
    ours, theirs = ([side._terms.get(term, 0) for term in terms] for side in (a, b))
    return np.allclose(ours, theirs, rtol=1e-13, atol=0)


def _are_close(a: Mpo, b: Mpo) -> bool:
    a, b = a.centred(), b.centred()
    allowed = 1e-12 * a.norm()
    return (a - b).norm() <= allowed and cmath.isclose(a.constant, b.constant, rel_tol=1e-13, abs_tol=allowed)
