"""A Hamiltonian in its frame, with everything that sweeps need from it."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..blocks import pack
from ..networks.block_mpo import BlockMpo
from ..operators import checks
from ..operators.hamiltonian import Hamiltonian
from ..operators.mpo import Mpo
from ..operators.sector import Sector
from ..operators.symmetry import channel_charges, site_charges
from ..results.settings import Settings
from ..transforms.frame import Frame
from ..transforms.hermitianize import Companion, hermitian_part

EPS = float(np.finfo(float).eps)


class Side:
    """The operator whose right eigenvector is sought: A for a right vector of A, and A† for a left one."""

    def __init__(self, mpo: Mpo, sector: Sector, is_left: bool) -> None:
        self.mpo, self._sector, self.is_left = mpo, sector, is_left
        self._latest: tuple[complex, BlockMpo] | None = None

    def own(self, value: complex) -> complex:
        """This side's eigenvalue, for the eigenvalue `value` of A."""
        return value.conjugate() if self.is_left else value

    @cached_property
    def operator(self) -> BlockMpo:
        return BlockMpo(self.mpo, self._sector)

    @cached_property
    def hermitian_part(self) -> BlockMpo:
        return BlockMpo(hermitian_part(self.mpo), self._sector)

    @cached_property
    def _companions(self) -> Companion:
        return Companion(self.mpo)

    def companion(self, value: complex) -> BlockMpo:
        if self._latest is None or self._latest[0] != value:
            self._latest = value, BlockMpo(self._companions.at(self.own(value)), self._sector)
        return self._latest[1]


class Problem:
    """Solvers work on the operator A of `frame`; values, residuals and `tol` are in its units."""

    def __init__(self, hamiltonian: Hamiltonian, settings: Settings) -> None:
        _check_memory(hamiltonian, settings.max_bond)
        self.hamiltonian, self.settings, self.sector = hamiltonian, settings, hamiltonian.sector
        self.frame = Frame.of(hamiltonian.mpo, self.sector, settings.theta, settings.balance)
        self.length = len(hamiltonian.chain)
        self.right = Side(self.frame.mpo, self.sector, is_left=False)
        # A large constant in H limits the digits that its energy can hold.
        self.offset_rounding = 2 * EPS * abs(self.frame.offset) / self.frame.unit
        self.tol = max(1e-8, 4 * self.offset_rounding) if settings.tol is None else settings.tol / self.frame.unit
        self.least_residual = 2e-14 * math.sqrt(self.length)
        self.rng = np.random.default_rng(settings.seed)
        self._sectors: dict[tuple[int, ...], Problem] = {}

    @property
    def one_sided(self) -> bool:
        """Whether left vectors follow from right ones for free."""
        return self.frame.hermitian or self.frame.symmetric

    @cached_property
    def left(self) -> Side:
        return Side(self.frame.mpo.dag(), self.sector, is_left=True)

    @cached_property
    def unbalanced(self) -> Problem:
        return Problem(self.hamiltonian, replace(self.settings, balance=False))

    @cached_property
    def conserves_unused_charge(self) -> bool:
        """Whether no charge was given although H conserves that of its sites."""
        try:
            charges = [pack(local) for local in site_charges(self.sector.sites)]
        except ValueError:
            return False
        return self.sector.charge is None and channel_charges(self.frame.mpo, charges) is not None

    def within(self, charge: Sequence[int]) -> Problem:
        """The same operator in the same frame, in a sector of that unused charge."""
        if (key := tuple(charge)) not in self._sectors:
            sector = Sector(self.sector.sites, key)
            narrow = self._sectors[key] = copy.copy(self)
            narrow.sector, narrow.right = sector, Side(self.frame.mpo, sector, is_left=False)
        self._sectors[key].rng = self.rng
        return self._sectors[key]

    def reseed(self, sweep: int) -> None:
        """Every sweep draws from its own stream, so that a resumed run needs no generator state."""
        if self.settings.seed is not None:
            self.rng = np.random.default_rng([self.settings.seed, sweep])


def _check_memory(hamiltonian: Hamiltonian, max_bond: int) -> None:
    logs = np.cumsum(np.log(hamiltonian.mpo.dims))
    largest = math.log(hamiltonian.sector.dimension(cap=min(max_bond, 2**53)))
    bonds = np.exp(np.minimum(np.minimum(logs, logs[-1] - logs), largest))
    dim, stored = max(hamiltonian.mpo.dims), 1 if hamiltonian.sector.charge is None else 0.25
    # Environments and a few states on every bond, and a Krylov space on one.
    entries = (hamiltonian.mpo.max_bond + 2 * dim) * np.sum(bonds**2) + 24 * (dim * bonds.max()) ** 2
    checks.fits_in_memory(8 * stored * entries, f"max_bond={max_bond}", "lower max_bond")
