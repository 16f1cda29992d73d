"""A Hamiltonian in its frame, as the block MPOs that sweeps take."""

from __future__ import annotations

import cmath
import math
from dataclasses import dataclass, replace
from functools import cached_property

from quimb.tensor import MatrixProductOperator

from ..networks.block_mpo import BlockMpo
from ..operators import Chain
from ..operators.exchange import hermitian_to_quimb
from ..operators.mpo import Mpo
from ..operators.sector import Sector
from .approximations import Approximations
from .balance import depth, gauged_mpo
from .frame import Frame
from .hermitianize import Companion


class Side:
    """A `Side` is the operator whose right eigenvector is sought: A for a right vector of A, and A† for a left one."""

    def __init__(self, mpo: Mpo, sector: Sector, is_left: bool, is_hermitian: bool) -> None:
        self.mpo, self.sector, self.is_left, self.is_hermitian = mpo, sector, is_left, is_hermitian
        self.approximations = Approximations(mpo, sector)
        self._latest: tuple[complex, MatrixProductOperator] | None = None

    def own(self, value: complex) -> complex:
        """Return this side's eigenvalue, for the eigenvalue `value` of A."""
        return value.conjugate() if self.is_left else value

    @property
    def operator(self) -> BlockMpo:
        return self.approximations.exact.operator

    @cached_property
    def parts(self) -> list[Mpo]:
        """The parts are the Hermitian one and any anti-Hermitian one, of the rough approximation that a start needs."""
        if self.is_hermitian:
            return [self.approximations.rough.mpo]
        return [self.approximations.rough_part(0.5, sign * 0.5) for sign in (1, -1)]

    def hermitian_part(self, angle: float = 0.0) -> BlockMpo:
        """Return the Hermitian part of e^{i·angle} times the rough approximation."""
        half = cmath.exp(1j * angle) / 2
        return BlockMpo(self.approximations.rough_part(half, half.conjugate()) if angle else self.parts[0], self.sector)

    @cached_property
    def companions(self) -> Companion:
        return Companion(self.mpo)

    def companion(self, value: complex) -> MatrixProductOperator:
        """Return the companion, as `Hermitianize.mpo` would, at this side's eigenvalue for the `value` of A."""
        if self._latest is None or self._latest[0] != value:
            self._latest = value, self.for_quimb(self.companions.at(self.own(value)))
        return self._latest[1]

    def for_quimb(self, hermitian: Mpo) -> MatrixProductOperator:
        return hermitian_to_quimb(hermitian, Chain(self.sector.sites), self.sector)


@dataclass(frozen=True, eq=False)
class FramedOperator:
    """A `FramedOperator` is the operator A that `frame` makes of `source`, in `sector`.

    Values and residuals are in the units of A. `plain` is the frame without a gauge.
    """

    source: Mpo
    frame: Frame
    plain: Frame
    sector: Sector

    @classmethod
    def of(cls, mpo: Mpo, sector: Sector, theta: float = math.pi, balance: bool = False) -> FramedOperator:
        plain = Frame.of(mpo, sector, theta)
        return cls(mpo, plain.balanced(theta) if balance else plain, plain, sector)

    @property
    def length(self) -> int:
        return len(self.source)

    @property
    def is_one_sided(self) -> bool:
        """This is true if A is Hermitian or symmetric, so that left vectors follow from right ones."""
        return self.frame.hermitian or self.frame.symmetric

    @cached_property
    def right(self) -> Side:
        return Side(self.frame.mpo, self.sector, False, self.frame.hermitian)

    @cached_property
    def left(self) -> Side:
        return Side(self.frame.mpo.dag(), self.sector, True, self.frame.hermitian)

    @cached_property
    def unbalanced(self) -> FramedOperator:
        """This is the same operator in the `plain` frame, whose vectors are in the user's basis."""
        return replace(self, frame=self.plain) if self.frame.gauge else self

    @cached_property
    def middle(self) -> float:
        """This share of the gauge takes a balanced vector halfway to its shape in the user's basis."""
        return 1 - depth(self.plain.mpo.scaled(self.plain.unit / self.frame.unit), self.frame.mpo) / 2

    def halfway(self, is_left: bool) -> Side:
        """Return the right or left side in the gauge at `middle`. Its eigenvalues are unchanged."""
        side, share = (self.left, self.middle) if is_left else (self.right, -self.middle)
        return Side(gauged_mpo(side.mpo, [share * x for x in self.frame.gauge or []]), self.sector, is_left, False)

    def unbalanced_value(self, value: complex) -> complex:
        """Return the eigenvalue of `unbalanced` that belongs to the eigenvalue `value` of A."""
        ours, theirs = self.frame, self.plain
        return complex((ours.offset - theirs.offset + ours.factor * value) / theirs.factor)

    def rotated_toward(self, outward: complex) -> FramedOperator:
        """Return A times ±1 or ±i (only ±1 if Hermitian), whichever turns `outward` nearest to the negative reals."""
        frame = self.frame
        turn = min((1, -1) if frame.hermitian else (1, -1, 1j, -1j), key=lambda turn: (turn * outward).real)
        return replace(self, frame=replace(frame, mpo=frame.mpo.scaled(turn), factor=frame.factor / turn))

    def within(self, sector: Sector) -> FramedOperator:
        """Return A in the same frame but in `sector`, of a charge that it conserves.

        If both sectors have a charge, or neither has, they are taken to be the same.
        """
        return self if (sector.charge is None) == (self.sector.charge is None) else replace(self, sector=sector)
