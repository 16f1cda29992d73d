"""What a solver reports after each sweep."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Sweep:
    """One entry of `Result.history`: one pass along the chain, of every vector that still needed one.

    Attributes
    ----------
    sweep : int
        Its number, from 1.
    stage : str
        ``"start"``, ``"scout"``, ``"refine"``, ``"map"``, ``"gvmps"`` or ``"hvmps"``.
    energy, energy_error : complex, float
        The estimate so far. For `spectrum`, that of the first level.
    residual : float
        ‖(H − energy)|state>‖ in the frame that the solver works in; `eta` is its square.
    bond : int
        The largest bond of the state.
    discarded : float
        The weight that truncation discarded, summed over the bonds.
    seconds : float
        How long the sweep took.
    """

    sweep: int
    stage: str
    energy: complex
    energy_error: float
    residual: float
    bond: int
    discarded: float
    seconds: float = field(default=0.0, compare=False)

    @property
    def eta(self) -> float:
        return self.residual**2
