"""One level of the pool, from its rough solve to its verdict."""

from __future__ import annotations

from collections.abc import Sequence

from ...networks import measures
from ...networks.state import State
from ...transforms.framed import FramedOperator
from ..progress import SavedLevel
from ..refine.eigenpair import Eigenpair
from ..refine.refinement import Refinement
from ..verdict import errors, order
from ..verdict.errors import Gap


class Level:
    """A `Level` is an eigenpair with as much refinement as its place calls for. `number` names it within a search.

    Until then its value has the error `rough_error`, which no sweep could improve if it `is_diagonalised`.
    """

    def __init__(self, number: int, pair: Eigenpair, rough_error: float, is_diagonalised: bool = False) -> None:
        self.number, self.pair, self.refinement = number, pair, Refinement(pair)
        self.rough_error, self._is_diagonalised = rough_error, is_diagonalised

    @classmethod
    def restored(cls, operator: FramedOperator, saved: SavedLevel, max_bond: int) -> Level:
        figures = (saved.series.get(name, [0])[0] for name in ("rough_error", "is_diagonalised"))
        level = cls(saved.series["start"][0], Eigenpair.restored(operator, saved, max_bond), *figures)
        level.refinement = Refinement.restored(level.pair, saved)
        return level

    def saved(self) -> SavedLevel:
        figures = {"start": self.number, "rough_error": self.rough_error, "is_diagonalised": self._is_diagonalised}
        return self.refinement.saved(**{name: [figure] for name, figure in figures.items()})

    @property
    def is_refined(self) -> bool:
        return bool(self.pair.residuals)

    @property
    def is_exact(self) -> bool:
        return self._is_diagonalised and not self.is_refined

    @property
    def is_settled(self) -> bool:
        """A settled state is close enough to an eigenvector to count as one."""
        return self.pair.residual <= order.SETTLED

    @property
    def has_failed_to_settle(self) -> bool:
        return not self.is_settled and (len(self.pair.residuals) >= order.PATIENCE or self.pair.has_stalled())

    @property
    def can_be_deflated(self) -> bool:
        """This tells whether its left vector is as accurate as deflation needs, or as it will get."""
        is_known = self.is_refined and (self.is_settled or self.has_failed_to_settle)
        return self.pair.operator.is_one_sided or is_known or self.is_exact

    @property
    def rough_residual(self) -> float:
        """The residual at the bond of a rough solve grows with the entanglement."""
        return self.pair.right.residuals[0]

    @property
    def blur(self) -> float:
        """This is how far further sweeps may move the value, going by the vectors alone and not by their overlap."""
        return self.pair.residual + self.pair.drift if self.is_refined else self.rough_error

    def value_error(self, gaps: Sequence[Gap]) -> float:
        if self.is_refined:
            return errors.value_error(self.pair.figures, gaps)
        return self.rough_error + errors.rounding(self.pair.figures)

    def weight_in(self, other: Level) -> float:
        return abs(measures.overlap(self.pair.right.state, other.pair.right.state)) ** 2

    def makes_up(self, state: State, share: float) -> bool:
        """Return whether this level is at least that share of `state`.

        The right vectors of different levels can be all but parallel. So once the left vector is known, which is blind
        to the others, it has to see as much of the state as the right one does.
        """
        right, left = self.pair.right.state, self.pair.left_state
        if abs(amplitude := measures.overlap(right, state)) ** 2 <= share:
            return False
        if not self.can_be_deflated:
            return True
        expected = amplitude * measures.overlap(left, right)
        return abs(measures.overlap(left, state) - expected) ** 2 < (1 - share) * abs(expected) ** 2
