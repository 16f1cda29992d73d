"""A Lindbladian as the drift K = −iH − Σ J†J/2 of a pure state, and the jumps that interrupt it."""

from __future__ import annotations

from dataclasses import replace
from functools import cache, cached_property
from typing import Any

import numpy as np
from quimb.tensor import MatrixProductState

from ...blocks.mpo_tensor import MpoTensor
from ...networks.exchange import from_quimb
from ...networks.vectors import graded_parts
from ...operators import Operator
from ...operators.build import mpo_from_terms
from ...operators.hamiltonian import Hamiltonian
from ...operators.sector import Sector
from ...runs.limits import check_duration
from ...runs.methods import chosen_method
from ...runs.settings import EXACT, Settings
from ...transforms import Lindbladian
from ..coefficients import evaluated
from ..driven import drive_of, fixed_like
from ..observed import Observed
from ..start import pure_start


class Unravelling:
    """An `Unravelling` holds the drift as the operator of `space`, or as its `drive`, and the `start` in that space.

    A jump is the sum of its pieces, times their coefficients. `pieces` lists those of all jumps, and `owners` says
    which jump each belongs to. Sweeps use a charge if K conserves it and each jump changes it by one amount. The
    matrix uses it only if no jump changes it.
    """

    def __init__(
        self,
        L: Lindbladian,
        start: MatrixProductState,
        times: np.ndarray,
        observe: Any,
        charge: Any,
        settings: Settings,
    ) -> None:
        self.L, self.times, self.settings, self.fixed = L, times, settings, fixed_like(L)
        self.pieces = [piece for jump in L._jump_pieces for piece in jump]
        self.owners = np.repeat(np.arange(len(L.jumps)), [len(jump) for jump in L._jump_pieces])
        self.drive = drive_of(L, times, settings.tol, has_jumps=False) if L._is_driven else None
        if self.drive and self.drive.failure:
            raise self.drive.failure
        self.space, first, _ = pure_start(Hamiltonian.of(self.fixed._drift, charge), start)
        self.start, whole = first(settings.max_bond), replace(self.space, sector=Sector(L.chain.sites, None))
        self.mpo_tensors = cache(self._mpo_tensors)
        changes = [set[int]() for _ in L.jumps]
        for owner, piece in zip(self.owners, self.pieces):
            changes[owner] |= self._changes(piece.operator)
        kept = self.space if all(x <= {0} for x in changes) else whole
        self.method = chosen_method(settings, kept)
        check_duration("times", times[-1], kept)
        space = kept if self.method == EXACT else self.space if all(len(x) <= 1 for x in changes) else whole
        if space is not self.space:
            self.space, self.start = space, from_quimb(start, space.sector, "start")
        self.observed = Observed(observe, self.space, self.start)

    def _parts(self, operator: Operator) -> list[list[MpoTensor]]:
        mpo = mpo_from_terms(operator._terms, operator.chain.sites)
        return [mpo_tensors for mpo_tensors, _ in graded_parts(mpo, self.space.sector.legs)]

    def _changes(self, operator: Operator) -> set[int]:
        """Return the amounts by which the operator changes the charge."""
        if self.space.sector.charge is None:
            return {0}
        return {int(mpo_tensors[-1].legs[2].charges[0]) for mpo_tensors in self._parts(operator)}

    def _mpo_tensors(self, piece: int) -> list[MpoTensor]:
        return next(iter(self._parts(self.pieces[piece].operator)), [])

    def coefficients(self, time: float) -> np.ndarray:
        """Return the coefficient of each piece."""
        at = np.array([time])
        return np.array([evaluated(x.name, x.coefficient, at)[0] if x.coefficient else 1 for x in self.pieces], complex)

    @cached_property
    def pairs(self) -> np.ndarray:
        """The pairs (a, b) are those of the pieces of one jump, whose products Jₐ†J_b make up J†J."""
        return np.argwhere(self.owners[:, None] == self.owners).T

    def rates(self, time: float, squares: np.ndarray) -> np.ndarray:
        """Return <J†J> for each jump, given the values of the products of its `pairs`."""
        coefficients, (first, second) = self.coefficients(time), self.pairs
        terms = (coefficients[first].conj() * coefficients[second] * squares).real
        return np.bincount(self.owners[first], terms, len(self.L.jumps)).clip(0)
